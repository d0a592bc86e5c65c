// Shows merge conflicts side by side, and collects the resolutions.
import { ApiError, request } from "../api.js";
import { h, uniqueId } from "../dom.js";
import { findType, labelOf } from "../session.js";
import { attributeControl } from "./controls.js";
import { plainValue } from "./diff.js";
import { ask } from "./widgets.js";

/** @typedef {{type: string, id: string, field: string | null, base: any, target: any, source: any, targetRevision: string}} Conflict */

const CONTEXT = 200;

/** `text`, with the stretch where it differs from `other` marked, and what lies far from that left out. @param {string} text @param {string} other */
function marked(text, other) {
  const [own, theirs] = [text, other].map((it) => it.split(/(?<=\s)/));
  let [start, end] = [0, 0];
  while (start < own.length && own[start] === theirs[start]) start++;
  while (end < Math.min(own.length, theirs.length) - start && own.at(-1 - end) === theirs.at(-1 - end)) end++;
  const [before, middle, after] = [
    own.slice(0, start),
    own.slice(start, own.length - end),
    own.slice(own.length - end),
  ].map((it) => it.join(""));
  return [
    before.length > CONTEXT && "…",
    before.slice(-CONTEXT),
    h("mark", {}, middle),
    after.slice(0, CONTEXT),
    after.length > CONTEXT && "…",
  ];
}

/** @param {Conflict} conflict @param {string[]} labels Of the target and of the source. */
function conflictChoice(conflict, labels) {
  const { type, id, field, target, source, targetRevision } = conflict;
  const name = uniqueId();
  const texts =
    field === null
      ? [`Leave it ${target}.`, `Go ahead: the branch has ${source} it.`]
      : [target, source].map(plainValue);
  const radios = ["target", "source", "own"].map((value) => h("input", { type: "radio", name, value, required: true }));
  const side = (/** @type {number} */ index) =>
    h(
      "div",
      { class: "side" },
      h("label", {}, radios[index], labels[index]),
      h("div", { class: "prose", tabindex: 0 }, field === null ? texts[index] : marked(texts[index], texts[1 - index])),
    );

  const definition = findType(type)?.fields.find((it) => it.name === field && it.kind !== "relationship");
  const own = definition && attributeControl(definition, source);
  own?.input.setAttribute("aria-label", `Your own ${labelOf(field ?? "").toLowerCase()}`);
  const editor = h("div", { hidden: true }, own?.element);
  const element = h(
    "fieldset",
    { class: "conflict", onchange: () => (editor.hidden = !radios[2].checked) },
    h(
      "legend",
      {},
      field === null ? `It was ${target} after the branch touched it` : `${labelOf(field)}: both sides changed it`,
    ),
    h("div", { class: "sides" }, side(0), side(1)),
    own && [h("label", {}, radios[2], "Write my own"), editor],
  );
  const read = () => {
    const chosen = radios.find((radio) => radio.checked)?.value;
    if (!chosen) {
      radios[0].focus();
      throw new Error("Choose a side for each conflict first.");
    }
    const value = field === null ? chosen : chosen === "own" ? own?.read() : chosen === "target" ? target : source;
    return { type, id, field, value, targetRevision };
  };
  return { element, read };
}

/** @param {Conflict[]} conflicts @param {string[]} labels Of the target and of the source. */
export function conflictChoices(conflicts, labels) {
  return conflicts.map((conflict) => ({ conflict, ...conflictChoice(conflict, labels) }));
}

/**
 * Sends an action that merges, and asks about its conflicts until there are none or the user gives up.
 * @param {string[]} path @param {string[]} labels @param {{etag?: string, resolutions?: unknown[]}} options
 * @returns {Promise<boolean>} Whether it went through.
 */
export async function sendMerging(path, labels, { etag, resolutions = [] } = {}) {
  try {
    await request("POST", path, {}, { etag, body: { meta: { resolutions } } });
    return true;
  } catch (error) {
    if (!(error instanceof ApiError) || error.problems[0].code !== "merge-conflict") throw error;
    const choices = conflictChoices(
      error.problems.map((problem) => problem.meta),
      labels,
    );
    const body = choices.map(({ conflict, element }) => [
      h("p", { class: "hint" }, `${labelOf(conflict.type)} · ${conflict.id}`),
      element,
    ]);
    let answers = resolutions;
    const collect = () => (answers = [...choices.map((choice) => choice.read()), ...resolutions]);
    return (
      (await ask("Resolve conflicts", body, "Continue", collect, { wide: true })) &&
      sendMerging(path, labels, { etag, resolutions: answers })
    );
  }
}
