// Who is signed in, what they may do, and the content types that they see.
import { ApiError, get, token } from "./api.js";

/**
 * @typedef {{name: string, kind: string, list: boolean, required: boolean, indexed?: boolean, oneOf?: any[],
 *   to?: string[], pin?: boolean, inverse?: string | null, label?: string, description?: string, default?: any,
 *   format?: string, search?: string, accept?: string[], maxBytes?: number, localized?: boolean,
 *   read?: string, write?: string}} Field
 * @typedef {{name: string, readable: string, fields: Field[], previewUrl: string | null, path: string | null, label?: string,
 *   description?: string, title?: string, review?: boolean}} Type
 * @typedef {import("./api.js").Resource} Resource
 */

export const ROLES = ["reader", "previewer", "editor", "publisher", "admin"];

/**
 * @type {{me: {name: string, role: string, isPreview: boolean, isPerson: boolean} | null, types: Type[],
 *   imageStyles: Record<string, {width?: number, height?: number, fit: string}>, locales: string[],
 *   secret: string | null}} `secret` is the one that the rest was read with.
 */
export const session = { me: null, types: [], imageStyles: {}, locales: [], secret: null };

export async function loadSession() {
  const secret = token.get();
  const [entry, types] = await Promise.all([[], ["system", "types"]].map((path) => get(path, { locale: null })));
  Object.assign(session, { me: entry.meta.me, secret });
  session.imageStyles = types.meta?.imageStyles ?? {};
  session.locales = types.meta?.locales?.map((/** @type {{tag: string}} */ it) => it.tag) ?? [];
  session.types = types.data.map((/** @type {Resource} */ { id, attributes }) => ({ name: id, ...attributes }));
}

/** Drops the secret that has stopped working, unless another tab has signed in since. @param {string | null} secret */
export function endSession(secret = session.secret) {
  if (token.get() === secret) token.clear();
  Object.assign(session, { me: null, secret: null });
}

/** Whether the user has a role that reaches drafts, for a type if one is given. @param {string} role @param {Type} [type] */
export function can(role, type) {
  const { me } = session;
  const hasRole = me !== null && !me.isPreview && ROLES.indexOf(me.role) >= ROLES.indexOf(role);
  return hasRole && (!type || type.readable === "drafts");
}

/** @param {Type} type */
export function hasHistory(type) {
  return type.readable !== "latest";
}

/** @param {string} name */
export function findType(name) {
  return session.types.find((type) => type.name === name);
}

/** @param {string} name */
export function typeNamed(name) {
  const type = findType(name);
  if (!type) throw new ApiError(404, [{ detail: `There is no type “${name}” that you may read.` }]);
  return type;
}

/** The attribute that names a type's resources. @param {Type} type */
export function titleField({ fields, title }) {
  const texts = fields.filter((field) => ["string", "text"].includes(field.kind) && !field.list);
  const named = texts.find((field) => ["title", "name", "label"].includes(field.name));
  return fields.find((field) => field.name === title) ?? named ?? texts.find((field) => field.required) ?? texts[0];
}

/** @param {{type: string, id: string, attributes?: any}} resource */
export function titleOf({ type, id, attributes }) {
  const known = findType(type);
  const title = known && attributes?.[titleField(known)?.name];
  if (typeof title !== "string" || !title.trim()) return /^[0-9a-f-]{36}$/.test(id) ? `Untitled ${id.slice(-4)}` : id;
  return title.length > 140 ? `${title.slice(0, 140)}…` : title;
}

/** The sparse fieldset with just a type's title. @param {Type} type */
export function titleOnly(type) {
  return { [`fields[${type.name}]`]: titleField(type)?.name ?? "" };
}

/** `pythonVersion` becomes "Python version". @param {string} name */
export function labelOf(name) {
  const words = name
    .replace(/([a-z])([A-Z])/g, "$1 $2")
    .replace(/[-_]+/g, " ")
    .toLowerCase();
  return words.charAt(0).toUpperCase() + words.slice(1);
}

/** What a type or a field is called on the screen. @param {{name: string, label?: string}} it */
export function captionOf({ name, label }) {
  return label ?? labelOf(name);
}

/** The caption of a type, or of one of its fields, where only names are at hand. @param {string} typeName @param {string} [field] */
export function captionFor(typeName, field) {
  const type = findType(typeName);
  return captionOf((field ? type?.fields.find((it) => it.name === field) : type) ?? { name: field ?? typeName });
}

export function searchedTypes() {
  return session.types.filter((type) => type.fields.some((field) => field.search));
}
