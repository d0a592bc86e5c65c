// Shows what a branch does to one resource.
import { fill, h } from "../dom.js";
import { link } from "../route.js";
import { captionFor, labelOf } from "../session.js";
import { fieldDiffs } from "./diff.js";
import { languageName, toLocale } from "./languages.js";
import { titleElement } from "./titles.js";
import { badge } from "./widgets.js";

/** @typedef {{type: string, id: string, locale?: string, change: string, fields: any, conflicts: import("./conflicts.js").Conflict[]}} Change */

/** Past this many, changes start folded. */
export const UNFOLDED = 20;

/** @param {string} branch @param {Change} change @param {HTMLElement[]} conflicts @param {boolean} isOpen */
export function changeCard(branch, { type, id, locale, change, fields }, conflicts, isOpen) {
  const marks = [
    badge(labelOf(change), change === "deleted" ? "danger" : change === "created" ? "live" : "plain"),
    conflicts.length > 0 && badge("Conflict", "danger"),
  ];
  const body = h("div");
  const open = h(
    "p",
    { class: "field-diff" },
    h(
      "a",
      { href: link([change === "deleted" ? "history" : "edit", type, id], { branch, at: null, ...toLocale(locale) }) },
      "Open this resource",
    ),
  );
  const drawBody = () => body.hasChildNodes() || fill(body, conflicts, fieldDiffs(fields, type), open);
  if (isOpen) drawBody();
  const summary = h(
    "summary",
    {},
    h("h2", {}, titleElement(type, id, `onBranch:${branch}`)),
    h("span", { class: "hint" }, captionFor(type), locale && ` · ${languageName(locale)}`),
    marks,
  );
  return h("details", { class: "card change", open: isOpen, ontoggle: drawBody }, summary, body);
}
