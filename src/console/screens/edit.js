// Loads one resource, and lays its form out.
import { ApiError, get, hasStatus } from "../api.js";
import { h } from "../dom.js";
import { watchForSaves } from "../parts/colleagues.js";
import { Draft, readQuery } from "../parts/draft.js";
import { Editor, keptFor } from "../parts/editor.js";
import { localeFor } from "../parts/languages.js";
import { offer } from "../parts/offers.js";
import { readOriginal, sideBySide } from "../parts/original.js";
import { emptyState, labelled } from "../parts/widgets.js";
import { guard, link, mayEdit, versionFor } from "../route.js";
import { hasHistory, session, titleOnly, typeNamed } from "../session.js";

/**
 * @typedef {import("../session.js").Type} Type
 * @typedef {import("../api.js").Reply} Reply
 */

/** Inverse relationships are not included, since one can be very long. This gets the titles of the short ones. @param {Type} type @param {import("../api.js").Resource} resource */
async function referrersOf(type, { id, relationships }) {
  const listed = type.fields.filter(({ name, inverse }) => inverse && relationships[name].data?.length);
  const query = (/** @type {string[]} */ [owner]) => ({
    resourceVersion: versionFor(type),
    "page[size]": 100,
    ...titleOnly(typeNamed(owner)),
  });
  const replies = await Promise.all(listed.map(({ name, to = [] }) => get([type.name, id, name], query(to))));
  return replies.flatMap((reply) => reply.data);
}

/** @param {Type} type @param {string} id */
function notInView(type, id) {
  const toHistory = h("a", { class: "button", href: link(["history", type.name, id]) }, "Open its history");
  return [
    emptyState("Not in this view", "It may be deleted, on a branch, or not published at this time.", toHistory, "h1"),
    [undefined, ...session.locales].flatMap((tag) => keptFor(type, id, tag)).map((kept) => offer(type, kept, null)),
  ];
}

/** A translation, even a missing one, comes with its original. @param {Type} type @param {Reply | null} loaded */
async function draftOf(type, loaded) {
  const { locale, locales = [] } = loaded?.data.meta ?? {};
  const isMissing = locale !== localeFor(type) && mayEdit(type);
  if (!loaded || !session.locales.includes(locales[0]) || (locale === locales[0] && !isMissing))
    return new Draft(type, loaded);
  return new Draft(type, isMissing ? null : loaded, await readOriginal(type, loaded.data, readQuery(type), !isMissing));
}

/** @param {Type} type @param {string | null} id */
export async function editScreen(type, id) {
  if (id === null && !mayEdit(type)) throw new ApiError(403, [{ detail: "You cannot create anything in this view." }]);
  const hash = location.hash;
  let loaded = null;
  try {
    if (id !== null) loaded = await get([type.name, id], readQuery(type));
  } catch (error) {
    if (!hasStatus(error, 404) || !hasHistory(type)) throw error;
    return notInView(type, id ?? "");
  }
  if (loaded) loaded.included?.push(...(await referrersOf(type, loaded.data)));
  const editor = new Editor(await draftOf(type, loaded));
  await editor.loadContext();
  editor.draw();
  // The user may have moved on while this loaded, and that screen's guard must stay.
  if (hash === location.hash) {
    guard.isDirty = () => editor.draft.isDirty;
    guard.save = mayEdit(type) ? () => void editor.run(() => editor.save()) : null;
  }
  if (mayEdit(type)) watchForSaves(editor);
  const { form, original, locale = "" } = editor.draft;
  const aside = h(
    "div",
    { class: "stack" },
    mayEdit(type) && labelled("Summary of this save", editor.draft.summary),
    editor.side,
  );
  return h(
    "div",
    { oninput: () => editor.keepUnsaved() },
    editor.head,
    editor.notice,
    editor.news,
    editor.standing,
    h("div", { class: "editor" }, original ? sideBySide(type, form, locale, original) : form.element, aside),
  );
}
