// Shows the API's diffs, word by word.
import { h } from "../dom.js";
import { labelOf } from "../session.js";
import { textOf } from "./widgets.js";

/**
 * @typedef {{op: string, text: string}} Segment
 * @typedef {{before: any, after: any, hunks?: {afterLine: number, segments: Segment[]}[]}} FieldDiff
 */

/** @param {any} value @returns {value is import("../api.js").Identifier} */
function isIdentifier(value) {
  return (
    typeof value?.type === "string" &&
    typeof value.id === "string" &&
    Object.keys(value).every((key) => ["type", "id", "meta"].includes(key))
  );
}

/** A value or linkage as text. @param {any} value @returns {string} */
export function plainValue(value) {
  if (value == null) return "(not set)";
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (Array.isArray(value) && value.every((item) => typeof item === "string" || isIdentifier(item))) {
    return value.map(plainValue).join(", ") || "(none)";
  }
  if (!isIdentifier(value)) return textOf(value, 2);
  const { revision, ...meta } = value.meta ?? {};
  return [value.id, revision && `@ ${revision}`, Object.keys(meta).length && textOf(meta)].filter(Boolean).join(" ");
}

/** @param {Segment} segment */
function segment({ op, text }) {
  return op === "equal" ? text : h(op === "insert" ? "ins" : "del", {}, text);
}

/** @param {FieldDiff} field */
function changes({ before, after, hunks }) {
  if (hunks?.length) {
    return hunks.map(({ afterLine, segments }) => [
      afterLine > 1 && h("p", { class: "line-number" }, `Line ${afterLine}`),
      h("div", { class: "prose" }, segments.map(segment)),
    ]);
  }
  if (hunks && before && after) return h("p", { class: "hint" }, "Only the line ends changed.");
  const isSet = (/** @type {any} */ value) => value != null && value.length !== 0;
  const sides = [
    isSet(before) && h("del", {}, plainValue(before)),
    isSet(before) && isSet(after) && " → ",
    isSet(after) && h("ins", {}, plainValue(after)),
  ];
  return h("div", { class: "prose" }, sides.some(Boolean) ? sides : `${plainValue(before)} → ${plainValue(after)}`);
}

/** @param {Record<string, FieldDiff>} fields */
export function fieldDiffs(fields) {
  const sections = Object.entries(fields).map(([name, field]) =>
    h("div", { class: "field-diff" }, h("h3", {}, labelOf(name)), changes(field)),
  );
  return sections.length ? sections : h("p", { class: "field-diff hint" }, "The content is the same.");
}
