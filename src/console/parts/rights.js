// A role and its types, as users and tokens have them.
import { h } from "../dom.js";
import { ROLES, captionFor, labelOf, session } from "../session.js";
import { labelled, select } from "./widgets.js";

/** @typedef {{role: string, types: string[] | null}} Rights */

/** @type {Record<string, string>} */
const ADDS = {
  reader: "reads every published version",
  previewer: "also reads drafts",
  editor: "also writes drafts",
  publisher: "also approves and publishes",
  admin: "also manages access",
};

/** @param {Rights} rights */
export function describeRights({ role, types }) {
  return [labelOf(role), types && h("p", { class: "hint" }, types.map((it) => captionFor(it)).join(", "))];
}

/** @param {Rights} rights @param {boolean} isRoleFixed Whether the sign-on provider decides the role. */
export function rightsFields({ role, types }, isRoleFixed = false) {
  const options = ROLES.map((it) => /** @type {[string, string]} */ ([it, `${labelOf(it)}: ${ADDS[it]}`]));
  const choice = select(options, role, { disabled: isRoleFixed });
  const names = session.types.map((it) => it.name);
  const boxes = names.map((name) => h("input", { type: "checkbox", checked: types?.includes(name) }));
  const limit = h(
    "fieldset",
    { class: "choices" },
    h("legend", {}, "Only these types"),
    boxes.map((box, index) => h("label", {}, box, captionFor(names[index]))),
    h("p", { class: "hint" }, "With none ticked, the role holds for every type."),
  );
  /** @returns {Rights} */
  const read = () => {
    const ticked = names.filter((_, index) => boxes[index].checked);
    return { role: choice.value, types: ticked.length ? ticked : null };
  };
  return { element: [labelled("Role", choice, isRoleFixed && "The sign-on provider decides it."), limit], read };
}
