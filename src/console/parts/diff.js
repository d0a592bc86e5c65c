// Shows the API's diffs, word by word.
import { h } from "../dom.js";
import { captionFor } from "../session.js";
import { describeFile, isFile, picture } from "./pictures.js";
import { titleElement } from "./titles.js";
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
  if (isFile(value)) return describeFile(value);
  if (Array.isArray(value) && value.every((item) => typeof item === "string" || isIdentifier(item) || isFile(item))) {
    return value.map(plainValue).join(", ") || "(none)";
  }
  if (!isIdentifier(value)) return textOf(value, 2);
  const { revision, ...meta } = value.meta ?? {};
  return [value.id, revision && `@ ${revision}`, Object.keys(meta).length && textOf(meta)].filter(Boolean).join(" ");
}

/** Like `plainValue`, with titles in place of ids. @param {any} value @returns {import("../dom.js").Child} */
export function shownValue(value) {
  const items = [value].flat();
  if (!items.length || !items.every(isIdentifier)) return plainValue(value);
  return items.map((it, index) => [
    index > 0 && ", ",
    titleElement(it.type, it.id),
    plainValue(it).slice(it.id.length),
  ]);
}

/** The old files beside the new ones. @param {import("./pictures.js").FileValue[][]} sides */
function fileChanges(sides) {
  const key = (/** @type {import("./pictures.js").FileValue} */ file) => file.sha256 + describeFile(file);
  const own = sides.map((files, side) => files.filter((it) => !sides[1 - side].map(key).includes(key(it))));
  // Where only the order changed, all are shown.
  const columns = (own.flat().length ? own : sides).map((files, side) =>
    files.map((it) => h("figure", {}, picture(it, "whole", ""), h(side ? "ins" : "del", {}, describeFile(it)))),
  );
  return h(
    "div",
    { class: "sides file-change" },
    columns.map((figures) => figures.length > 0 && h("div", {}, figures)),
  );
}

/** @param {Segment} segment */
function segment({ op, text }) {
  return op === "equal" ? text : h(op === "insert" ? "ins" : "del", {}, text);
}

/** @param {FieldDiff} field */
export function changes({ before, after, hunks }) {
  const files = [before, after].map((value) => [value ?? []].flat());
  if (files.flat().length && files.flat().every(isFile)) return fileChanges(files);
  if (hunks?.length) {
    return hunks.map(({ afterLine, segments }) => [
      afterLine > 1 && h("p", { class: "line-number" }, `Line ${afterLine}`),
      h("div", { class: "prose" }, segments.map(segment)),
    ]);
  }
  if (hunks && before && after) return h("p", { class: "hint" }, "Only the line ends changed.");
  const isSet = (/** @type {any} */ value) => value != null && value.length !== 0;
  const sides = [
    isSet(before) && h("del", {}, shownValue(before)),
    isSet(before) && isSet(after) && " → ",
    isSet(after) && h("ins", {}, shownValue(after)),
  ];
  return h("div", { class: "prose" }, sides.some(Boolean) ? sides : `${plainValue(before)} → ${plainValue(after)}`);
}

/** @param {Record<string, FieldDiff>} fields @param {string} typeName */
export function fieldDiffs(fields, typeName) {
  const sections = Object.entries(fields).map(([name, field]) =>
    h("div", { class: "field-diff" }, h("h3", {}, captionFor(typeName, name)), changes(field)),
  );
  return sections.length ? sections : h("p", { class: "field-diff hint" }, "The content is the same.");
}
