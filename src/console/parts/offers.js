// Offers back the text that the browser has kept.
import { h } from "../dom.js";
import { forget } from "../kept.js";
import { link } from "../route.js";
import { captionFor } from "../session.js";
import { toLocale } from "./languages.js";
import { describeMembers } from "./picker.js";
import { ask, button, time } from "./widgets.js";

/** @typedef {import("../kept.js").KeptForm & {key: string}} Kept */

/** @param {import("../session.js").Type} type @param {Kept} kept */
function typedText(type, { states, summary }) {
  const isRelationship = (/** @type {string} */ name) =>
    type.fields.some((field) => field.name === name && field.kind === "relationship");
  const texts = Object.entries(states).map(([name, state]) => [
    name,
    isRelationship(name) ? describeMembers(state) : state,
  ]);
  if (summary) texts.push(["summary", summary]);
  return texts.map(([name, text]) =>
    h(
      "div",
      { class: "field-diff" },
      h("h3", {}, captionFor(type.name, name)),
      h("div", { class: "prose", tabindex: 0 }, text),
    ),
  );
}

/**
 * @param {import("../session.js").Type} type @param {Kept} kept
 * @param {(() => Promise<unknown>) | null} restore `null` where there is no form to put it in.
 */
export function offer(type, kept, restore) {
  const discard = async () => {
    const text = h("p", {}, "It has not been saved anywhere else.");
    if (await ask("Discard the kept text?", text, "Discard", () => forget(kept.key), { tone: "danger" }))
      element.remove();
  };
  const element = h(
    "div",
    { class: "notice offer" },
    h("p", {}, "This browser has kept unsaved text from ", time(kept.at), kept.branch && `, on ${kept.branch}`, "."),
    h(
      "div",
      { class: "actions" },
      restore && button("Put it back", restore, { class: "small" }),
      button("Discard it", discard, { class: "small" }),
    ),
    h("details", { open: !restore }, h("summary", {}, "The text"), typedText(type, kept)),
  );
  return element;
}

/** Leads from a list to the forms that have kept text, since their resources may be in no list. @param {Kept[]} forms */
export function keptLinks(forms) {
  const links = forms.map(({ type, id, base, title, locale, isTranslation }, index) => [
    index > 0 && ", ",
    h("a", { href: link(base || isTranslation ? ["edit", type, id] : ["new", type], toLocale(locale)) }, title),
  ]);
  return forms.length > 0 && h("p", { class: "notice" }, "This browser has kept unsaved text for: ", links);
}
