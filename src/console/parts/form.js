// A resource's form. It knows what the user has changed, and keeps that when someone else saves first.
import { ApiError } from "../api.js";
import { fill, h, uniqueId } from "../dom.js";
import { labelOf, titleOf } from "../session.js";
import { attributeControl } from "./controls.js";
import { plainValue } from "./diff.js";
import { keyOf, relationshipControl } from "./picker.js";
import { button, messageOf } from "./widgets.js";

/** @typedef {{data?: import("../api.js").Resource, included?: import("../api.js").Resource[]}} Loaded */

class Row {
  element = h("div", { class: "field" });
  error = h("p", { class: "error", id: uniqueId() });
  rival = h("div", { class: "rival", hidden: true });

  /** @param {import("../session.js").Field} field @param {boolean} isEditable @param {Loaded} loaded */
  constructor(field, isEditable, loaded) {
    this.field = field;
    this.isEditable = isEditable && !field.inverse;
    this.section = field.kind === "relationship" ? "relationships" : "attributes";
    if (field.kind === "text" || field.kind === "json") this.element.classList.add("wide");
    this.stored = JSON.stringify(this.valueIn(loaded));
    this.control = this.draw(loaded);
    this.savedState = this.control.state();
  }

  /** @param {Loaded} loaded */
  valueIn({ data }) {
    return this.section === "attributes"
      ? data?.attributes?.[this.field.name]
      : data?.relationships?.[this.field.name]?.data;
  }

  /** @param {Loaded} loaded */
  draw(loaded) {
    const { field } = this;
    const titles = new Map(
      [...(loaded.included ?? []), ...(loaded.data ? [loaded.data] : [])].map((it) => [keyOf(it), titleOf(it)]),
    );
    const value = this.valueIn(loaded);
    const control =
      this.section === "attributes"
        ? attributeControl(field, value)
        : relationshipControl(field, value, titles, this.isEditable);
    const [id, labelId] = [uniqueId(), uniqueId()];
    control.input.id = id;
    control.input.setAttribute("aria-labelledby", labelId);
    control.input.setAttribute("aria-describedby", this.error.id);
    if (!this.isEditable)
      control.input.toggleAttribute(control.input instanceof HTMLSelectElement ? "disabled" : "readonly");
    const note = [field.required && "Required to publish", control.hint].filter(Boolean).join(" · ");
    const caption = h(
      "div",
      { class: "caption" },
      h("label", { for: id, id: labelId }, labelOf(field.name)),
      h("span", { class: "hint" }, note),
    );
    fill(this.element, caption, control.element, this.error, this.rival);
    return control;
  }

  get isDirty() {
    return this.control.state() !== this.savedState;
  }

  /** Shows the loaded value, dropping what was typed. @param {Loaded} loaded */
  reset(loaded) {
    const hadFocus = this.element.contains(document.activeElement);
    this.control = this.draw(loaded);
    this.savedState = this.control.state();
    this.rival.hidden = true;
    if (hadFocus) this.control.input.focus();
    this.element.dispatchEvent(new Event("input", { bubbles: true }));
  }

  /** Takes in a newer revision. Returns whether it changed this field against the user's own edit. @param {Loaded} loaded */
  rebase(loaded) {
    const [value, before] = [this.valueIn(loaded), this.stored];
    this.stored = JSON.stringify(value);
    if (this.stored === before) return false;
    if (!this.isDirty) {
      this.reset(loaded);
      return false;
    }
    const useTheirs = button("Use theirs", () => this.reset(loaded), { class: "small" });
    fill(
      this.rival,
      h("p", { class: "caption" }, h("strong", {}, "Their version"), useTheirs),
      h("div", { class: "prose", tabindex: 0 }, plainValue(value)),
    );
    this.rival.hidden = false;
    return true;
  }

  /** @param {string} message Empty for none. */
  showError(message) {
    fill(this.error, message);
    this.control.input.ariaInvalid = message ? "true" : null;
  }
}

export class ResourceForm {
  /** @param {import("../session.js").Type} type @param {boolean} isEditable @param {Loaded} loaded */
  constructor(type, isEditable, loaded) {
    this.rows = type.fields.map((field) => new Row(field, isEditable, loaded));
    this.element = h(
      "div",
      { class: "card fields" },
      this.rows.map((row) => row.element),
    );
  }

  get isDirty() {
    return this.rows.some((row) => row.isDirty);
  }

  /** The changed fields alone, so that the others keep their exact values, and what to call once they are saved. */
  changes() {
    /** @type {Record<string, Record<string, unknown>>} */
    const fields = { attributes: {}, relationships: {} };
    /** @type {import("../api.js").Problem[]} */
    const problems = [];
    const sent = this.rows.filter((row) => row.isDirty).map((row) => ({ row, state: row.control.state() }));
    for (const { row } of sent) {
      try {
        const value = row.control.read();
        fields[row.section][row.field.name] = row.section === "attributes" ? value : { data: value };
      } catch (error) {
        problems.push({ detail: messageOf(error), source: { pointer: `/data/${row.section}/${row.field.name}` } });
      }
    }
    if (problems.length) throw new ApiError(422, problems);
    // What was typed while the save was under way stays unsaved.
    const markSaved = (/** @type {Loaded} */ loaded) => {
      for (const { row, state } of sent) {
        [row.savedState, row.stored, row.rival.hidden] = [state, JSON.stringify(row.valueIn(loaded)), true];
      }
    };
    return { fields, markSaved };
  }

  /** Returns the labels of the fields that both sides changed. @param {Loaded} loaded */
  rebase(loaded) {
    return this.rows.filter((row) => row.rebase(loaded)).map((row) => labelOf(row.field.name));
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
