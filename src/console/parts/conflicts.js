// Shows merge conflicts side by side, passage by passage, and collects the resolutions.
import { hasCode } from "../api.js";
import { h, uniqueId } from "../dom.js";
import { forget, keep, recall } from "../kept.js";
import { captionFor, captionOf, findType } from "../session.js";
import { attributeControl } from "./controls.js";
import { plainValue, shownValue } from "./diff.js";
import { languageName } from "./languages.js";
import { titleElement } from "./titles.js";
import { ask, button } from "./widgets.js";

/**
 * @typedef {{text: string} | {target: string, source: string}} Passage
 * @typedef {{type: string, id: string, locale?: string, field: string | null, target: any, source: any, targetRevision: string,
 *   passages?: Passage[]}} Conflict
 */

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
  return inContext(before, h("mark", {}, middle || "(nothing)"), after);
}

/** @param {string} before @param {import("../dom.js").Child} middle @param {string} after */
function inContext(before, middle, after) {
  const [start, end] = [before.slice(-CONTEXT), after.slice(0, CONTEXT)];
  return [start !== before && "…", start, middle, end, end !== after && "…"];
}

/**
 * One question: the target's value, the source's, or one of the user's own, which the browser keeps as it is typed.
 * @param {string} legend @param {string[]} labels @param {any[]} values @param {import("../dom.js").Child[]} shown
 * @param {import("../session.js").Field | undefined} field What an own value is typed as. @param {string} key
 */
function question(legend, labels, values, shown, field, key) {
  const name = uniqueId();
  const radios = [0, 1, 2].map(() => h("input", { type: "radio", name, required: true }));
  const side = (/** @type {number} */ index) =>
    h(
      "div",
      { class: "side" },
      h("label", {}, radios[index], labels[index]),
      h("div", { class: "prose", tabindex: 0 }, shown[index]),
    );
  const own = field && attributeControl(field, values[1]);
  own?.input.setAttribute("aria-label", `Your own ${captionOf(field ?? { name: "" }).toLowerCase()}`);
  const [against, kept] = [JSON.stringify(values[0]), recall(key)];
  if (own && kept?.against === against) {
    own.restore(kept.state);
    radios[2].checked = true;
  }
  const oninput = () => keep(key, { against, state: own?.state() });
  const editor = h("div", { hidden: !radios[2].checked, oninput }, own?.element);
  const element = h(
    "fieldset",
    { class: "conflict", onchange: () => (editor.hidden = !radios[2].checked) },
    h("legend", {}, legend),
    h("div", { class: "sides" }, side(0), side(1)),
    own && [h("label", {}, radios[2], "Write my own"), editor],
  );
  const read = () => {
    const chosen = radios.findIndex((radio) => radio.checked);
    if (chosen < 0) {
      radios[0].focus();
      throw new Error("Choose a side for each conflict first.");
    }
    return chosen === 2 ? own?.read() : values[chosen];
  };
  return { element, read, radios, key };
}

/** The questions of a conflict, and how their answers make its value. @param {Conflict} conflict @param {string[]} labels */
function questionsOf({ type, id, locale, field, target, source, passages }, labels) {
  const key = (/** @type {number} */ index) =>
    `answer ${JSON.stringify([type, id, field, index].concat(locale ?? []))}`;
  const only = (/** @type {ReturnType<question>} */ one) => ({ questions: [one], value: one.read });
  if (field === null) {
    const shown = [`Leave it ${target}.`, `Go ahead: the branch has ${source} it.`];
    const legend = `It was ${target} after the branch touched it`;
    return only(question(legend, labels, ["target", "source"], shown, undefined, key(0)));
  }
  const known = findType(type)?.fields.find((it) => it.name === field);
  const definition = known && !["relationship", "file"].includes(known.kind) ? known : undefined;
  const legend = `${captionFor(type, field)}: both sides changed`;
  if (!passages) {
    const [theirs, ours] = [target, source].map(plainValue);
    const shown =
      known?.kind === "relationship" ? [target, source].map(shownValue) : [marked(theirs, ours), marked(ours, theirs)];
    return only(question(`${legend} it`, labels, [target, source], shown, definition, key(0)));
  }
  const textAt = (/** @type {number} */ index) => /** @type {{text?: string}} */ (passages[index])?.text ?? "";
  const asked = passages.map((passage, index) => {
    if ("text" in passage) return null;
    const values = [passage.target, passage.source];
    const [before, after] = [
      textAt(index - 1)
        .split("\n")
        .at(-1) ?? "",
      textAt(index + 1).split("\n")[0],
    ];
    const shown = values.map((text) => inContext(before, h("mark", {}, text || "(nothing)"), after));
    return question(`${legend} this passage`, labels, values, shown, definition, key(index));
  });
  const value = () => asked.map((it, index) => (it ? (it.read() ?? "") : textAt(index))).join("");
  return { questions: asked.flatMap((it) => it ?? []), value };
}

/** @param {Conflict[]} conflicts @param {string[]} labels Of the target and of the source. */
export function conflictChoices(conflicts, labels) {
  return conflicts.map((conflict) => {
    const { type, id, locale, field, targetRevision } = conflict;
    const { questions, value } = questionsOf(conflict, labels);
    const forAll = labels.map((label, side) =>
      button(`${label} in all ${questions.length}`, () => questions.forEach((it) => it.radios[side].click()), {
        class: "small",
      }),
    );
    return {
      element: h(
        "div",
        { class: "questions" },
        questions.length > 2 && h("div", { class: "actions" }, forAll),
        questions.map((it) => it.element),
      ),
      read: () => ({ type, id, locale, field, value: value(), targetRevision }),
      /** Call it once the answers are stored. */
      forget: () => questions.forEach((it) => forget(it.key)),
    };
  });
}

/**
 * Sends a write that merges, and asks about its conflicts until there are none or the user gives up.
 * @param {(resolutions: unknown[]) => Promise<import("../api.js").Reply>} send @param {string[]} labels
 * @param {unknown[]} resolutions
 * @returns {Promise<import("../api.js").Reply | null>} `null` if the user gave up.
 */
export async function sendMerging(send, labels, resolutions = []) {
  try {
    return await send(resolutions);
  } catch (error) {
    if (!hasCode(error, "merge-conflict")) throw error;
    /** @type {Conflict[]} */
    const conflicts = error.problems.map((problem) => problem.meta);
    const choices = conflictChoices(conflicts, labels);
    const body = conflicts.map(({ type, id, locale }, index) => [
      (id !== conflicts[index - 1]?.id || locale !== conflicts[index - 1].locale) &&
        h(
          "p",
          { class: "hint" },
          `${captionFor(type)} · `,
          titleElement(type, id),
          locale && ` · ${languageName(locale)}`,
        ),
      choices[index].element,
    ]);
    let answers = resolutions;
    const collect = () => (answers = [...choices.map((choice) => choice.read()), ...resolutions]);
    if (!(await ask("Resolve conflicts", body, "Continue", collect, { wide: true }))) return null;
    const reply = await sendMerging(send, labels, answers);
    if (reply) choices.forEach((choice) => choice.forget());
    return reply;
  }
}
