// Finds the titles of resources that a reply names only by their ids.
import { get, hasStatus } from "../api.js";
import { h } from "../dom.js";
import { versionFor } from "../route.js";
import { findType, hasHistory, titleOf, titleOnly } from "../session.js";

/** @typedef {import("../session.js").Type} Type @typedef {import("../api.js").Resource} Resource */

const IDS_PER_REQUEST = 25;

/** Those of the resources that a version has, with their titles alone. @param {Type} type @param {string[]} ids @param {string} resourceVersion @param {string} [langCode] @returns {Promise<Resource[]>} */
export async function existing(type, ids, resourceVersion, langCode) {
  const found = [];
  for (let start = 0; start < ids.length; start += IDS_PER_REQUEST) {
    const values = ids.slice(start, start + IDS_PER_REQUEST).map((id, index) => [`filter[id][value][${index}]`, id]);
    const query = { resourceVersion, "filter[id][operator]": "IN", ...Object.fromEntries(values), ...titleOnly(type) };
    found.push(...(await get([type.name], { ...query, langCode })).data);
  }
  return found;
}

/** The newest revision, wherever it is. There is none after an erasure. @param {Type} type @param {string} id @param {string | null} locale @returns {Promise<Resource | undefined>} */
export async function newestRevision(type, id, locale = null) {
  try {
    return (await get([type.name, id, "version-history"], { "page[size]": 1, locale, ...titleOnly(type) })).data[0];
  } catch (error) {
    if (!hasStatus(error, 404) && !hasStatus(error, 410)) throw error;
  }
}

/** @type {{type: Type, id: string, version: string, element: HTMLElement}[]} */
const waiting = [];

async function fillWaiting() {
  const batch = waiting.splice(0);
  const sourceOf = (/** @type {typeof batch[0]} */ it) => `${it.type.name} ${it.version}`;
  for (const source of new Set(batch.map(sourceOf))) {
    const own = batch.filter((it) => sourceOf(it) === source);
    const { type, version } = own[0];
    const ids = [...new Set(own.map((it) => it.id))];
    const found = await existing(type, ids, version).catch(() => []);
    const fill = async (/** @type {string} */ id) => {
      const old = () => (hasHistory(type) ? newestRevision(type, id).catch(() => undefined) : undefined);
      const resource = found.find((it) => it.id === id) ?? (await old());
      for (const { element } of own.filter((it) => it.id === id)) {
        element.textContent = resource ? titleOf(resource) : id;
        element.ariaBusy = null;
      }
    };
    void Promise.all(ids.map(fill));
  }
}

/**
 * An element that soon holds the title, or the id if there is none. Those made together share requests.
 * @param {string} typeName @param {string} id @param {string} [version] The current view's, if not given.
 */
export function titleElement(typeName, id, version) {
  const type = findType(typeName);
  if (!type) return h("span", {}, id);
  const element = h("span", { "aria-busy": "true" }, "…");
  if (waiting.push({ type, id, version: version ?? versionFor(type), element }) === 1) queueMicrotask(fillWaiting);
  return element;
}
