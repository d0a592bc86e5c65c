// Keeps what has been typed and not saved in the browser, where it outlasts a reload, a failed save or an ended session.
import { apiUrl } from "./api.js";

/**
 * @typedef {object} KeptForm
 * @property {string} type
 * @property {string} id
 * @property {string | null} base The revision that the typing began from; `null` for a new resource.
 * @property {string | null} branch
 * @property {string} [locale]
 * @property {boolean} [isTranslation]
 * @property {string} title
 * @property {Record<string, string>} states Of the controls that were changed, by field.
 * @property {string} summary
 * @property {string} at
 */

const PREFIX = `stemma-unsaved ${apiUrl([]).pathname} `;

/** Returns whether the browser had room. @param {string} key @param {unknown} value */
export function keep(key, value) {
  try {
    localStorage.setItem(PREFIX + key, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}

/** @param {string} key */
export function recall(key) {
  return JSON.parse(localStorage.getItem(PREFIX + key) ?? "null");
}

/** @param {string} key */
export function forget(key) {
  localStorage.removeItem(PREFIX + key);
}

export function keptKeys() {
  return Object.keys(localStorage).flatMap((key) => (key.startsWith(PREFIX) ? key.slice(PREFIX.length) : []));
}

/** The kept forms of a type, newest first. @param {string} type @returns {(KeptForm & {key: string})[]} */
export function keptForms(type) {
  const forms = keptKeys()
    .filter((key) => key.startsWith("form "))
    .map((key) => ({ ...recall(key), key }));
  return forms.filter((form) => form.type === type).sort((a, b) => b.at.localeCompare(a.at));
}
