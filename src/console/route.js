// The URL of every screen, and the view (a language; working copies, a branch or the past) that goes with it.
import { can, hasHistory } from "./session.js";

/** @typedef {import("./api.js").Query} Query */

/** Set by a screen that holds unsaved work. @type {{isDirty: () => boolean, save: (() => void) | null}} */
export const guard = { isDirty: () => false, save: null };

export function currentRoute() {
  const [path, query] = location.hash.slice(1).split("?");
  const parts = path.split("/").filter(Boolean);
  try {
    return { parts: parts.map(decodeURIComponent), params: new URLSearchParams(query) };
  } catch {
    return { parts, params: new URLSearchParams(query) };
  }
}

export function currentView() {
  const { params } = currentRoute();
  return { branch: params.get("branch"), at: params.get("at"), locale: params.get("locale") };
}

/** A link that stays in the current view unless `query` says otherwise. @param {string[]} parts @param {Query} query */
export function link(parts, query = {}) {
  const entries = Object.entries({ ...currentView(), ...query }).filter(([, value]) => value != null && value !== "");
  const search = new URLSearchParams(entries.map(([name, value]) => [name, String(value)])).toString();
  return `#/${parts.map(encodeURIComponent).join("/")}${search && `?${search}`}`;
}

/** This screen, with some parameters changed. @param {Query} changes */
export function linkHere(changes) {
  const { parts, params } = currentRoute();
  return link(parts, { ...Object.fromEntries(params), ...changes });
}

/** Records a screen's own state in the URL, without drawing the screen again. @param {Query} changes */
export function remember(changes) {
  history.replaceState(null, "", linkHere(changes));
}

/** Opens a screen, or draws the current one again. @param {string} hash */
export function go(hash = location.hash) {
  if (hash === location.hash) dispatchEvent(new HashChangeEvent("hashchange", { oldURL: location.href }));
  else location.hash = hash;
}

export function mayLeave() {
  return !guard.isDirty() || confirm("Your changes are not saved. Leave them in this browser for later?");
}

/** The `resourceVersion` that a type is read at in the current view. @param {import("./session.js").Type} type */
export function versionFor(type) {
  const { branch, at } = currentView();
  if (at && hasHistory(type)) return `asOf:${at}`;
  if (!can("previewer", type)) return "rel:latest-version";
  return branch ? `onBranch:${branch}` : "rel:working-copy";
}

/** @param {import("./session.js").Type} type */
export function mayEdit(type) {
  return can("editor", type) && !currentView().at;
}
