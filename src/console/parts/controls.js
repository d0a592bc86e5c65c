// The form control for each kind of attribute.
import { h } from "../dom.js";
import { parseJson } from "../json.js";
import { markdownEditor } from "./markdown-editor.js";
import { withLineEnds, withOffset } from "./spelling.js";
import { localInput, select, textOf } from "./widgets.js";

/**
 * @typedef {import("../session.js").Field} Field
 * @typedef {object} Control
 * @property {HTMLElement} element
 * @property {HTMLElement} input What takes the label and the focus.
 * @property {() => string} state Changes when the user changes the control.
 * @property {(state: string) => void} restore Puts back what `state` gave.
 * @property {() => unknown} read The value to send. It throws if there is none.
 * @property {string} [hint]
 */

/** @param {Field} field @param {string} text */
function parseOne({ kind }, text) {
  if (["string", "text", "date", "datetime"].includes(kind)) return text;
  try {
    return parseJson(text);
  } catch (error) {
    const expected = { integer: "a whole number", number: "a number", boolean: "true or false" }[kind];
    throw new Error(
      expected ? `Enter ${expected}.` : `This is not valid JSON: ${/** @type {Error} */ (error).message}`,
    );
  }
}

/** @param {HTMLInputElement | HTMLTextAreaElement | HTMLSelectElement} input @param {(text: string) => unknown} parse @param {string} [hint] @returns {Control} */
function control(input, parse, hint) {
  const read = () => {
    if (input.validity.badInput) throw new Error("This is incomplete.");
    return input.value === "" ? null : parse(input.value);
  };
  const state = () => (input.validity.badInput ? "incomplete" : input.value);
  return { element: input, input, hint, read, state, restore: (text) => void (input.value = text) };
}

/** @param {string} text @param {number} least @param {boolean} isCode */
function textarea(text, least, isCode) {
  const rows = Math.min(24, Math.max(least, text.split("\n").length + Math.ceil(text.length / 160)));
  // Checking the spelling of a long text makes typing lag.
  return h("textarea", { rows, class: isCode && "code", spellcheck: String(!isCode && text.length < 20000) }, text);
}

/** @param {string} text @param {import("./markdown-editor.js").Attachments} attachments @returns {Control} */
function markdownControl(text, attachments) {
  const area = textarea(text, 6, false);
  const plain = control(area, (typed) => withLineEnds(typed, text), "Markdown");
  const { element, refresh } = markdownEditor(area, attachments);
  const restore = (/** @type {string} */ state) => {
    plain.restore(state);
    refresh();
  };
  return { ...plain, element, restore };
}

/**
 * @param {Field} field Of any kind but `file`. @param {any} value
 * @param {import("./markdown-editor.js").Attachments | null} attachments Without them, Markdown is plain text.
 * @returns {Control}
 */
export function attributeControl(field, value, attachments = null) {
  const { kind, list, oneOf } = field;
  const parse = (/** @type {string} */ text) => parseOne(field, text);
  const text = textOf(value);
  // One item on each line cannot show an empty item, or one with a line end.
  const isBeyondLines = list && [value].flat().some((item) => item === "" || /[\r\n]/.test(textOf(item)));
  if (kind === "json" || (list && kind === "text") || isBeyondLines) {
    const json = value == null ? "" : JSON.stringify(value, null, 2);
    return control(textarea(json, 3, true), (typed) => parseOne({ ...field, kind: "json" }, typed), "JSON");
  }
  if (list) {
    const lines = Array.isArray(value) ? value.map((item) => textOf(item)).join("\n") : text;
    const hint = oneOf?.length
      ? `One on each line, from: ${oneOf.map((it) => textOf(it)).join(", ")}`
      : "One on each line";
    return control(textarea(lines, 2, false), (typed) => typed.split("\n").filter(Boolean).map(parse), hint);
  }
  if (kind === "boolean" || oneOf?.length) {
    /** @type {Map<string, string>} */
    const options = new Map(
      kind === "boolean"
        ? [
            ["true", "Yes"],
            ["false", "No"],
          ]
        : oneOf?.map((it) => [textOf(it), textOf(it)]),
    );
    if (text && !options.has(text)) options.set(text, text);
    return control(select([["", "Not set"], ...options], text), parse);
  }
  if (field.format === "markdown" && attachments) return markdownControl(text, attachments);
  if (kind === "text" || /[\r\n]/.test(text))
    return control(textarea(text, 6, false), (typed) => parse(withLineEnds(typed, text)));
  // A stored value that no longer fits its field falls through to a plain input, which can show it.
  const isDate = !text || (/^\d{4}-\d\d-\d\d/.test(text) && !Number.isNaN(Date.parse(text)));
  if (kind === "date" && isDate && text.length <= 10) return control(h("input", { type: "date", value: text }), parse);
  if (kind === "datetime" && isDate) {
    const input = h("input", { type: "datetime-local", step: 1, value: text && localInput(new Date(text)) });
    return control(input, (typed) => withOffset(typed, text), "In your time zone");
  }
  return control(
    h("input", { type: "text", value: text, inputmode: ["integer", "number"].includes(kind) && "decimal" }),
    parse,
  );
}
