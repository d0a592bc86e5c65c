// Preview links, for a resource or a branch, and the dialog that hands a secret over.
import { apiUrl, createSystem } from "../api.js";
import { h } from "../dom.js";
import { toLocale } from "./languages.js";
import { ask, labelled, textOf, time, toast } from "./widgets.js";

/** @typedef {{branch: string} | {resourceType: string, resourceId: string, locale?: string}} Scope */

/** @typedef {import("../dom.js").Child} Child */

const DAY = 24 * 60 * 60 * 1000;
const PREVIEW_DAYS = 7;

/** As it stands in a URL, whether or not it had escapes. @param {string} path */
function escapePath(path) {
  try {
    path = decodeURIComponent(path);
  } catch {
    // Its percent signs are its own.
  }
  return encodeURIComponent(path).replaceAll("%2F", "/");
}

/** @param {Scope} scope @param {import("../session.js").Type} type @param {import("../api.js").Resource} resource What the link opens. */
export async function sharePreview(scope, type, resource) {
  if (type.path && type.previewUrl?.includes("{path}") && !resource.meta.path)
    throw new Error(`It has no page on the site yet. Fill in what ${type.path} needs, and save.`);
  const expiresAt = new Date(Date.now() + PREVIEW_DAYS * DAY).toISOString();
  const { data } = await createSystem("tokens", { role: "previewer", expiresAt, ...scope });
  const query = {
    resourceVersion: "branch" in scope ? `onBranch:${scope.branch}` : "rel:working-copy",
    previewToken: data.attributes.secret,
  };
  const { locale } = resource.meta;
  const values = { locale, ...resource.attributes, type: type.name, id: resource.id, ...query };
  const path = toLocale(locale).locale ? `/${locale}${resource.meta.path}` : resource.meta.path;
  const fill = (/** @type {string} */ _, /** @type {string} */ name, /** @type {number} */ at) => {
    if (name !== "path" || !type.path) return encodeURIComponent(textOf(values[name]));
    const isInQuery = type.previewUrl?.slice(0, at).includes("?");
    return isInQuery ? encodeURIComponent(escapePath(path ?? "")) : escapePath(path ?? "");
  };
  const onSite = type.previewUrl?.replace(/\{([\w-]+)\}/g, fill);
  const url = onSite ?? `${resource.links.self.href.split("?")[0]}${apiUrl([], { ...query, langCode: locale }).search}`;

  const hint = [
    `Anyone with it can read ${"branch" in scope ? "this branch" : "this resource's drafts"} until `,
    time(data.attributes.expiresAt),
    ".",
  ];
  const open = h("p", {}, h("a", { href: url, target: "_blank", rel: "noreferrer" }, "Open the preview"));
  await offerToCopy("Preview link", "Link", url, hint, open);
}

/**
 * Shows a secret, or a link that holds one.
 * @param {string} title @param {string} label @param {string} value @param {Child} hint @param {Child} more
 */
export async function offerToCopy(title, label, value, hint, more = null) {
  const input = h("input", { type: "text", readonly: true, value, onfocus: () => input.select() });
  const copy = async () => {
    // Browsers offer the clipboard only over HTTPS and on localhost.
    if (navigator.clipboard) return navigator.clipboard.writeText(value);
    input.focus();
    throw new Error("It is selected. Copy it with the keyboard.");
  };
  const body = [labelled(label, input, hint), more];
  if (await ask(title, body, `Copy ${label.toLowerCase()}`, copy)) toast(`${label} copied.`);
}
