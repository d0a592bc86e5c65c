// The languages of resources: their names, and how far each translation has come.
import { h } from "../dom.js";
import { currentView, link, versionFor } from "../route.js";
import { session } from "../session.js";
import { existing } from "./titles.js";

/** @typedef {import("../session.js").Type} Type @typedef {import("../api.js").Resource} Resource */

const NAMES = new Intl.DisplayNames(["en"], { type: "language" });
const RIGHT_TO_LEFT = /^(Arab|Hebr|Thaa|Nkoo|Adlm|Rohg|Syrc)$/;

/** @param {string} tag */
export function languageName(tag) {
  try {
    return NAMES.of(tag) ?? tag;
  } catch {
    return tag;
  }
}

/** The attributes for an element whose text is in that language. @param {string} tag */
export function inLanguage(tag) {
  try {
    return { lang: tag, dir: RIGHT_TO_LEFT.test(new Intl.Locale(tag).maximize().script ?? "") ? "rtl" : "ltr" };
  } catch {
    return { lang: tag, dir: "auto" };
  }
}

/** The language that the view asks for, if the type has translations. @param {Type} type */
export function localeFor(type) {
  return type.fields.some((field) => field.localized) ? (currentView().locale ?? session.locales[0]) : undefined;
}

/** What a link needs to open that language. The default one needs nothing. @param {string | null | undefined} tag */
export function toLocale(tag) {
  return { locale: tag === session.locales[0] ? null : tag };
}

/** @param {Resource | undefined} resource @returns {[string, string]} A word for its state, and a badge's tone. */
function stateOf(resource) {
  if (!resource) return ["missing", "missing"];
  if (resource.meta.translation?.outdated) return ["out of date", "danger"];
  return resource.meta.revision.isVersion ? ["", "live"] : ["pending", "draft"];
}

/** For each resource, a link to each language that says how it stands. @param {Type} type @param {Resource[]} resources */
export async function languageLinks(type, resources) {
  const inLocale = (/** @type {string} */ tag) => {
    const ids = resources.filter(({ meta }) => meta.locale !== tag && meta.locales.includes(tag)).map((it) => it.id);
    return existing(type, ids, versionFor(type), tag);
  };
  const known = [resources, ...(await Promise.all(session.locales.map(inLocale)))].flat();
  return resources.map(({ id }) => {
    const links = session.locales.map((tag) => {
      const [state, tone] = stateOf(known.find((it) => it.id === id && it.meta.locale === tag));
      const label = `${languageName(tag)}: ${state || "up to date"}`;
      const href = link(["edit", type.name, id], toLocale(tag));
      const text = `${tag} ${state}`.trim();
      return h("a", { class: `badge ${tone}`, href, title: label, "aria-label": `${text}, ${label}` }, text);
    });
    return h("span", { class: "languages" }, links);
  });
}
