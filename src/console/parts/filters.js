// A list's filters by field. The URL holds each as `by.FIELD=text`.
import { fill, h } from "../dom.js";
import { captionOf, findType, titleField } from "../session.js";
import { button, debounced, select, textOf } from "./widgets.js";

/** @typedef {import("../session.js").Type} Type @typedef {import("../session.js").Field} Field */

/** The path that a field is filtered on. A relationship's is its target's title. @param {Field} field */
function pathOf({ name, kind, to = [] }) {
  if (kind === "file" || kind === "json") return null;
  if (kind !== "relationship") return name;
  const target = to.length === 1 && findType(to[0]);
  return target && titleField(target) ? `${name}.${titleField(target).name}` : null;
}

/** @param {Type} type @param {URLSearchParams} params @returns {import("../api.js").Query} */
export function filterQuery(type, params) {
  const members = type.fields.flatMap((field, index) => {
    const [path, text] = [pathOf(field), params.get(`by.${field.name}`)];
    if (!path || !text) return [];
    const isText = ["string", "text", "relationship"].includes(field.kind) && !field.oneOf?.length;
    const isInstant = field.kind === "datetime";
    const operator = isText ? "CONTAINS" : isInstant ? ">=" : "=";
    const value = isInstant ? new Date(`${text}T00:00`).toJSON() : text;
    return Object.entries({ path, operator, value }).map(([member, it]) => [`filter[by${index}][${member}]`, it]);
  });
  return Object.fromEntries(members);
}

/** @param {Field} field @param {string} value */
function controlFor({ kind, oneOf }, value) {
  const choices = kind === "boolean" ? ["true", "false"] : (oneOf ?? []).map((it) => textOf(it));
  const label = (/** @type {string} */ it) => (kind === "boolean" ? (it === "true" ? "Yes" : "No") : it || "Any");
  if (choices.length)
    return select([["", "Any"], ...choices.map((it) => /** @type {[string, string]} */ ([it, label(it)]))], value);
  const type = kind.startsWith("date") ? "date" : ["integer", "number"].includes(kind) ? "number" : "text";
  return h("input", { type, step: "any", value });
}

/** @param {Type} type @param {URLSearchParams} params @param {(changes: import("../api.js").Query) => void} narrow */
export function fieldFilters(type, params, narrow) {
  const fields = type.fields.filter(pathOf);
  const element = h("div", { class: "filters" });
  /** @type {Map<Field, {control: HTMLElement, row: HTMLElement}>} */
  const shown = new Map();
  const draw = () => fill(element, ...[...shown.values()].map((it) => it.row));
  /** @param {Field} field */
  function show(field) {
    const key = `by.${field.name}`;
    const control = controlFor(field, params.get(key) ?? "");
    const apply = debounced(() => control.isConnected && narrow({ [key]: control.value }));
    control.addEventListener("input", apply);
    const remove = () => {
      shown.delete(field);
      params.delete(key);
      draw();
      narrow({ [key]: null });
    };
    const name = `${captionOf(field)}${field.kind === "datetime" ? ", from" : ""}`;
    control.ariaLabel = name;
    const close = button("×", remove, { class: "small quiet", "aria-label": `Remove the filter by ${name}` });
    shown.set(field, { control, row: h("div", {}, h("span", {}, name), control, close) });
    draw();
  }
  fields.filter((field) => params.get(`by.${field.name}`)).forEach(show);
  const onchange = () => {
    const field = fields.find((it) => it.name === chooser.value);
    chooser.value = "";
    if (!field) return;
    if (!shown.has(field)) show(field);
    shown.get(field)?.control.focus();
  };
  const options = fields.map((field) => /** @type {[string, string]} */ ([field.name, captionOf(field)]));
  const chooser = select([["", "Filter by…"], ...options], "", { "aria-label": "Filter by", onchange });
  return { chooser, element };
}
