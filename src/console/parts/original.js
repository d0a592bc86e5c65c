// The original beside a translation's form, with what has changed in it since it was translated.
import { get, hasStatus } from "../api.js";
import { h } from "../dom.js";
import { link } from "../route.js";
import { captionOf } from "../session.js";
import { changes, shownValue } from "./diff.js";
import { inLanguage, languageName, toLocale } from "./languages.js";
import { button } from "./widgets.js";

/**
 * @typedef {import("../session.js").Type} Type @typedef {import("../api.js").Reply} Reply
 * @typedef {{reply: Reply, changed: Record<string, import("./diff.js").FieldDiff>}} Original
 */

/**
 * @param {Type} type @param {import("../api.js").Resource} shown What the view has in the language of the form.
 * @param {import("../api.js").Query} query @param {boolean} isTranslated
 * @returns {Promise<Original>}
 */
export async function readOriginal(type, { id, meta }, query, isTranslated) {
  const langCode = meta.locales[0];
  const reply = await get([type.name, id], { ...query, langCode });
  if (!isTranslated || !meta.translation?.outdated) return { reply, changed: {} };
  const pair = { resourceVersion: `id:${reply.data.meta.revision.id}`, baseVersion: `id:${meta.translation.source}` };
  try {
    return { reply, changed: (await get([type.name, id, "diff"], { ...pair, langCode })).meta.fields };
  } catch (error) {
    // The source has been erased, so there is nothing to compare with.
    if (hasStatus(error, 404)) return { reply, changed: {} };
    throw error;
  }
}

/** @param {Type} type @param {import("./form.js").ResourceForm} form @param {string} locale @param {Original} original */
export function sideBySide(type, form, locale, { reply, changed }) {
  const { id, meta } = reply.data;
  const pairs = form.rows.map((row) => {
    const [caption, change] = [captionOf(row.field), changed[row.field.name]];
    const copy = () => {
      row.control.restore(row.controlFor(reply).state());
      row.element.dispatchEvent(new Event("input", { bubbles: true }));
    };
    const copier = button("Copy", copy, { class: "small quiet", "aria-label": `Copy the original's ${caption}` });
    const text = h("div", { class: "prose", tabindex: 0, ...inLanguage(meta.locale) }, shownValue(row.valueIn(reply)));
    const source = h(
      "div",
      { class: "original" },
      h("div", { class: "caption" }, h("span", {}, caption), row.isEditable && copier),
      text,
      change && h("div", { class: "field-diff" }, h("h3", {}, "Changed since it was translated"), changes(change)),
    );
    return [source, row.element];
  });
  const shared = type.fields.filter((it) => !it.localized && !it.inverse).map(captionOf);
  const toOriginal = h("a", { href: link(["edit", type.name, id], toLocale(meta.locale)) }, "the original");
  return h(
    "div",
    { class: "card fields translating" },
    [`${languageName(meta.locale)}, the original`, languageName(locale)].map((name) => h("h2", {}, name)),
    pairs,
    shared.length > 0 &&
      h("p", { class: "hint" }, "Shared by all languages, and edited in ", toOriginal, `: ${shared.join(", ")}.`),
  );
}
