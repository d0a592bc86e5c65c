// A resource's form. It knows what the user has changed since the revision that it shows.
import { ApiError } from "../api.js";
import { fill, h, uniqueId } from "../dom.js";
import { can, captionOf, titleOf } from "../session.js";
import { attributeControl } from "./controls.js";
import { FileControl, isSavedAsSent } from "./file-control.js";
import { inLanguage } from "./languages.js";
import { keyOf, relationshipControl } from "./picker.js";
import { messageOf } from "./widgets.js";

/** @typedef {{data?: import("../api.js").Resource, included?: import("../api.js").Resource[]}} Loaded */

/** @param {import("../session.js").Field} field */
function mayChange({ inverse, write }) {
  return !inverse && (!write || can(write));
}

class Row {
  element = h("div", { class: "field" });
  error = h("p", { class: "error", id: uniqueId() });
  /** @type {Map<string, string>} Of the resources that a relationship names, by `keyOf`. */
  titles = new Map();

  /**
   * @param {import("../session.js").Field} field @param {boolean} isEditable @param {Loaded} loaded
   * @param {import("./markdown-editor.js").Attachments} attachments @param {string} [locale]
   */
  constructor(field, isEditable, loaded, attachments, locale) {
    this.language = field.localized && locale ? inLanguage(locale) : { dir: "auto" };
    this.field = field;
    this.attachments = attachments;
    this.isEditable = isEditable && mayChange(field);
    this.section = field.kind === "relationship" ? "relationships" : "attributes";
    if (["text", "json", "file"].includes(field.kind) || field.format) this.element.classList.add("wide");
    /** The value in the revision that the form shows, as JSON. */
    this.stored = this.textIn(loaded);
    this.control = this.draw(this.controlFor(loaded));
    /** @type {string | null} The control's state for that value. */
    this.savedState = this.control.state();
  }

  /** @param {Loaded} loaded */
  valueIn({ data }) {
    if (!data) return this.section === "relationships" && this.field.list ? [] : this.field.default;
    return this.section === "attributes"
      ? data?.attributes?.[this.field.name]
      : data?.relationships?.[this.field.name]?.data;
  }

  /** @param {Loaded} loaded */
  textIn(loaded) {
    return JSON.stringify(this.valueIn(loaded) ?? null);
  }

  /** Whether the loaded value is `text`, which was sent or stored. @param {Loaded} loaded @param {string} text */
  holds(loaded, text) {
    return this.field.kind === "file"
      ? isSavedAsSent(JSON.parse(text), this.valueIn(loaded))
      : this.textIn(loaded) === text;
  }

  /** @param {Loaded} loaded @returns {import("./controls.js").Control} */
  controlFor(loaded) {
    const { field, isEditable } = this;
    if (field.kind === "file") return new FileControl(field, this.valueIn(loaded), isEditable);
    if (this.section === "attributes")
      return attributeControl(field, this.valueIn(loaded), isEditable ? this.attachments : null);
    for (const it of [loaded.included ?? [], loaded.data ?? []].flat()) this.titles.set(keyOf(it), titleOf(it));
    return relationshipControl(this.field, this.valueIn(loaded), this.titles, this.isEditable);
  }

  /** @param {import("./controls.js").Control} control */
  draw(control) {
    const { field } = this;
    const [id, labelId] = [uniqueId(), uniqueId()];
    control.input.id = id;
    if (["string", "text"].includes(field.kind)) Object.assign(control.input, this.language);
    control.input.setAttribute("aria-labelledby", labelId);
    control.input.setAttribute("aria-describedby", this.error.id);
    if (!this.isEditable)
      control.input.toggleAttribute(control.input instanceof HTMLSelectElement ? "disabled" : "readonly");
    const notes = [
      field.required && "Required to publish",
      field.read && "Private",
      field.write && !can(field.write) && `Needs the ${field.write} role`,
      control.hint,
    ];
    const caption = h(
      "div",
      { class: "caption" },
      h("label", { for: id, id: labelId }, captionOf(field)),
      h("span", { class: "hint" }, notes.filter(Boolean).join(" · ")),
    );
    const description = field.description && h("p", { class: "hint" }, field.description);
    fill(this.element, caption, control.element, description, this.error);
    return control;
  }

  get isDirty() {
    return this.control.state() !== this.savedState;
  }

  /** Shows the loaded value, in place of what is there. @param {Loaded} loaded */
  show(loaded) {
    const hadFocus = this.element.contains(document.activeElement);
    this.stored = this.textIn(loaded);
    this.control = this.draw(this.controlFor(loaded));
    this.savedState = this.control.state();
    if (hadFocus) this.control.input.focus();
  }

  /** @param {string} message Empty for none. */
  showError(message) {
    fill(this.error, message);
    this.control.input.ariaInvalid = message ? "true" : null;
  }
}

export class ResourceForm {
  /**
   * @param {import("../session.js").Type} type @param {boolean} isEditable @param {Loaded} loaded @param {string} [locale]
   * @param {import("./pictures.js").FileValue[]} sharedFiles Those that a translation's text can show besides its own.
   */
  constructor(type, isEditable, loaded, locale, sharedFiles = []) {
    const takesPictures = (/** @type {string} */ kind) => kind.startsWith("image/") || kind.startsWith("*");
    // A picture in a private list would not show to everyone who reads the text.
    const gallery = type.fields.find(
      (it) => it.kind === "file" && it.list && !it.read && mayChange(it) && (it.accept?.some(takesPictures) ?? true),
    );
    const attach = gallery ? (/** @type {File} */ file) => this.attach(gallery, file) : null;
    const files = () => [...this.fileControls().flatMap((control) => control.files), ...sharedFiles];
    /** @type {Set<string>} Of the pictures that are being uploaded for a text. */
    this.comingNames = new Set();
    /** @type {Row[]} */
    this.rows = type.fields.map((field) => new Row(field, isEditable, loaded, { files, attach }, locale));
    this.element = h(
      "div",
      { class: "card fields" },
      this.rows.map((row) => row.element),
    );
  }

  fileControls() {
    return this.rows.flatMap(({ control }) => (control instanceof FileControl ? [control] : []));
  }

  /** Adds a picture under a name that Markdown can hold and no other file has. @param {import("../session.js").Field} gallery @param {File} file */
  async attach(gallery, file) {
    const controls = this.fileControls();
    const taken = new Set([...controls.flatMap((it) => it.files.map(({ filename }) => filename)), ...this.comingNames]);
    const plain = file.name
      .normalize()
      .replace(/[^\p{L}\p{N}._-]+/gu, "-")
      .slice(-60);
    let name = plain;
    for (let count = 2; taken.has(name); count++) name = plain.replace(/(\.\w+)?$/, `-${count}$&`);
    this.comingNames.add(name);
    const control = controls.find((it) => it.field === gallery);
    await control?.add(file, name).finally(() => this.comingNames.delete(name));
    return name;
  }

  get isDirty() {
    return this.rows.some((row) => row.isDirty);
  }

  /** The state of each changed control, by field. */
  typed() {
    return Object.fromEntries(
      this.rows.filter((row) => row.isDirty).map((row) => [row.field.name, row.control.state()]),
    );
  }

  /** @param {Record<string, string>} states What `typed` gave. */
  retype(states) {
    for (const { field, control } of this.rows) if (field.name in states) control.restore(states[field.name]);
  }

  /** Shows another revision, dropping what was typed. Returns the labels of the fields that differ. @param {Loaded} loaded */
  show(loaded) {
    const changed = this.rows.filter((row) => row.isDirty || row.stored !== row.textIn(loaded));
    changed.forEach((row) => row.show(loaded));
    return changed.filter((row) => row.isEditable).map((row) => captionOf(row.field));
  }

  /** Keeps what the controls hold, and counts it as changes to another revision. @param {Loaded} loaded */
  compareWith(loaded) {
    for (const row of this.rows) [row.stored, row.savedState] = [row.textIn(loaded), row.controlFor(loaded).state()];
  }

  /** The changed fields alone, so that the others keep their exact values, and what to call once they are saved. */
  changes() {
    /** @type {Record<string, Record<string, unknown>>} */
    const fields = { attributes: {}, relationships: {} };
    /** @type {import("../api.js").Problem[]} */
    const problems = [];
    const sent = this.rows.map((row) => ({ row, state: row.control.state(), text: row.stored }));
    for (const entry of sent.filter(({ row }) => row.isDirty)) {
      const { section, field, control } = entry.row;
      try {
        const value = control.read();
        entry.text = JSON.stringify(value);
        fields[section][field.name] = section === "attributes" ? value : { data: value };
      } catch (error) {
        problems.push({ detail: messageOf(error), source: { pointer: `/data/${section}/${field.name}` } });
      }
    }
    if (problems.length) throw new ApiError(422, problems);

    /** Moves the form on to the saved revision. Returns the labels of what was merged in, or `null` if it stays. */
    const markSaved = (/** @type {Loaded} */ saved) => {
      const merged = sent.filter(({ row, text }) => !row.holds(saved, text));
      // More was typed during the save, into a field that came back with someone else's edit. Showing that would
      // drop the typing, and moving on without it would drop their edit. So the next save merges again.
      if (merged.some(({ row, state }) => row.control.state() !== state)) {
        for (const { row, text } of sent) if (text !== row.stored) row.savedState = null;
        return null;
      }
      for (const { row, state, text } of sent) [row.savedState, row.stored] = [state, text];
      merged.forEach(({ row }) => row.show(saved));
      // Uploads have become stored files.
      for (const row of this.rows)
        if (row.field.kind === "file" && !row.isDirty && row.stored !== row.textIn(saved)) row.show(saved);
      return merged.filter(({ row }) => row.isEditable).map(({ row }) => captionOf(row.field));
    };
    return { fields, markSaved };
  }

  /** Shows each problem beside its field. Returns those that belong to none. @param {import("../api.js").Problem[]} problems */
  showProblems(problems) {
    const rowOf = (/** @type {import("../api.js").Problem} */ { source }) =>
      this.rows.find((row) => source?.pointer?.split("/")[3] === row.field.name);
    for (const row of this.rows)
      row.showError(
        problems
          .filter((it) => rowOf(it) === row)
          .map((it) => (it.code === "required" ? "This must be filled in before publishing." : it.detail))
          .join(" "),
      );
    this.rows.find((row) => row.error.textContent)?.control.input.focus();
    return problems.filter((problem) => !rowOf(problem));
  }
}
