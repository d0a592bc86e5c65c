// The work on one resource: its form, the revision that the typing began from, and how that gets saved or kept.
import { get, hasCode, hasStatus, newId, request } from "../api.js";
import { h } from "../dom.js";
import { forget, keep } from "../kept.js";
import { currentView, mayEdit, versionFor } from "../route.js";
import { findType, titleField, titleOf, titleOnly } from "../session.js";
import { sendMerging } from "./conflicts.js";
import { ResourceForm } from "./form.js";
import { localeFor } from "./languages.js";
import { revisionsOf } from "./resource.js";

/** @typedef {import("../session.js").Type} Type @typedef {import("../api.js").Reply} Reply */

/** Reads a resource with the titles of what it refers to. @param {Type} type */
export function readQuery(type) {
  const forward = type.fields.filter((field) => field.kind === "relationship" && !field.inverse);
  const targets = forward
    .flatMap((field) => field.to ?? [])
    .flatMap((name) => (name === type.name ? [] : (findType(name) ?? [])));
  return Object.assign(
    { resourceVersion: versionFor(type), include: forward.map((field) => field.name).join(",") },
    ...targets.map(titleOnly),
  );
}

export class Draft {
  summary = h("input", { type: "text", placeholder: "What changed, and why" });
  /** Where the browser keeps what is unsaved. Each form has its own, so that two tabs do not share one. */
  key = `form ${newId()}`;
  branch = currentView().branch;

  /** Whether the next save says that the translation follows the original as it is shown. */
  catchesUp = false;

  /**
   * @param {Type} type @param {Reply | null} current `null` for a new resource or translation.
   * @param {import("./original.js").Original} [original] For a translation.
   */
  constructor(type, current, original) {
    this.type = type;
    this.original = original;
    /** @type {string | undefined} */
    this.locale = current?.data.meta.locale ?? localeFor(type);
    this.query = { ...readQuery(type), langCode: this.locale };
    /** The resource as the view showed it when it was last read. */
    this.current = current;
    /** @type {string} A new resource has its id from the start, so that sending it twice cannot make two. */
    this.id = (current ?? original?.reply)?.data.id ?? newId();
    /** @type {string | null} The revision that the form shows, apart from what was typed. */
    this.base = current?.data.meta.revision.id ?? null;
    const fields = type.fields.filter((it) => !original || it.localized);
    const shared = type.fields.filter((it) => it.kind === "file" && !fields.includes(it));
    const sharedFiles = shared.flatMap(({ name }) => original?.reply.data.attributes[name] ?? []);
    this.form = new ResourceForm({ ...type, fields }, mayEdit(type), current ?? {}, this.locale, sharedFiles);
  }

  get path() {
    return [this.type.name, this.id];
  }

  get isDirty() {
    return this.form.isDirty || this.summary.value !== "" || this.catchesUp;
  }

  /** Keeps what is unsaved in the browser. Returns whether that had room. */
  keep() {
    if (!this.isDirty) {
      forget(this.key);
      return true;
    }
    const { id, base, branch, current, locale } = this;
    const states = this.form.typed();
    const title = current
      ? titleOf(current.data)
      : states[titleField(this.type)?.name]?.slice(0, 140) || "New resource";
    const summary = this.summary.value;
    const subject = { type: this.type.name, id, locale, isTranslation: Boolean(this.original) };
    return keep(this.key, { ...subject, base, branch, title, states, summary, at: new Date() });
  }

  /** Puts kept text back, over the revision that it was typed on. @param {import("../kept.js").KeptForm & {key: string}} kept */
  async restore(kept) {
    const base = kept.base === null ? null : await this.readRevision(kept.base);
    // Whatever is typed here now stays kept, under the old key.
    this.key = kept.key;
    this.id = kept.id;
    this.base = base?.data.meta.revision.id ?? null;
    this.form.show(base ?? {});
    this.form.retype(kept.states);
    this.summary.value = kept.summary;
  }

  /** One that has been erased gives way to the current one. @param {string} revision */
  readRevision(revision) {
    return get(this.path, { ...this.query, resourceVersion: `id:${revision}` }).catch((error) => {
      if (hasStatus(error, 404)) return this.current;
      throw error;
    });
  }

  /** Reads the resource again. Returns the labels of the fields that this changed in the form. */
  async refresh() {
    this.current = await get(this.path, this.query);
    if (this.form.isDirty) return [];
    this.base = this.current.data.meta.revision.id;
    return this.form.show(this.current);
  }

  /**
   * Saves the changes, merged with whatever others have saved since.
   * @returns {Promise<string[] | null>} The labels of what was merged in; `null` if the user gave up on a conflict.
   */
  async save() {
    const { fields, markSaved } = this.form.changes();
    const [summary, hasFields] = [this.summary.value, this.form.isDirty];
    const source = this.catchesUp || !this.base ? this.original?.reply.data.meta.revision.id : undefined;
    const meta = { revision: { summary: summary || null }, translation: source && { source } };
    const data = { type: this.type.name, id: this.id, ...fields, meta };
    let saved;
    if (this.base) {
      const query = { ...this.query, baseVersion: `id:${this.base}` };
      const send = (/** @type {unknown[]} */ resolutions) =>
        request("PATCH", this.path, query, { body: { data, meta: { resolutions } } });
      saved = await sendMerging(send, ["Keep theirs", "Use mine"]);
    } else if (this.original) {
      saved = await request("PATCH", this.path, this.query, { body: { data }, isNew: true }).catch((error) => {
        if (!hasStatus(error, 412)) throw error;
        return this.takeUpTranslation();
      });
    } else {
      try {
        saved = await request("POST", [this.type.name], this.query, { body: { data } });
      } catch (error) {
        if (!hasCode(error, "already-exists")) throw error;
        await this.takeUpCreated();
        return this.save();
      }
    }
    if (!saved) return null;
    this.current = saved;
    this.catchesUp = false;
    const merged = markSaved(saved);
    if (merged) this.base = saved.data.meta.revision.id;
    // Fields that changed nothing made no revision to hold the summary, so it is sent again by itself.
    if (summary && hasFields && saved.data.meta.revision.summary !== summary && !this.form.isDirty) await this.save();
    else if (this.summary.value === summary) this.summary.value = "";
    return merged ?? [];
  }

  /** The translation was begun elsewhere. What was typed here becomes an edit of it, for the user to confirm. @returns {Promise<never>} */
  async takeUpTranslation() {
    this.current = await get(this.path, this.query);
    const typed = this.form.typed();
    this.base = this.current.data.meta.revision.id;
    this.form.show(this.current);
    this.form.retype(typed);
    const author = this.current.data.meta.revision.author;
    throw new Error(
      `${author} has begun this translation too. Save again to put your text in place of theirs, which stays in the history.`,
    );
  }

  /** An earlier create went through, and its reply was lost. The form's content becomes an edit of that. */
  async takeUpCreated() {
    const first = (await revisionsOf(this.type, this.id, () => false)).at(-1)?.id ?? null;
    if (!first) throw new Error("This resource has been erased.");
    this.form.compareWith((await this.readRevision(first)) ?? {});
    this.base = first;
  }
}
