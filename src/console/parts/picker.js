// The form control for a relationship: its members in order, a search for more, and a way to make a new one.
import { get, hasCode, newId, request } from "../api.js";
import { fill, h } from "../dom.js";
import { parseJson } from "../json.js";
import { link, mayEdit, versionFor } from "../route.js";
import { captionFor, captionOf, findType, titleField, titleOf, titleOnly } from "../session.js";
import { badge, button, debounced, messageOf, region, toast } from "./widgets.js";

/**
 * @typedef {import("../api.js").Identifier} Identifier
 * @typedef {import("../api.js").Resource} Resource
 */

const RESULTS = 8;

/** @param {Identifier} identifier */
export function keyOf({ type, id }) {
  return `${type}/${id}`;
}

/** A control's state as text. @param {string} state */
export function describeMembers(state) {
  const { titles, typed } = JSON.parse(state);
  return [...titles, typed].filter(Boolean).join(", ") || "(none)";
}

/** @param {import("../session.js").Type} type @param {string} text @returns {Promise<Resource[]>} */
async function search(type, text, operator = "CONTAINS") {
  const path = titleField(type)?.name ?? "id";
  const filter = text ? { [`filter[${path}][operator]`]: operator, [`filter[${path}][value]`]: text } : {};
  return (
    await get([type.name], {
      resourceVersion: versionFor(type),
      "page[size]": 3 * RESULTS,
      ...titleOnly(type),
      ...filter,
    })
  ).data;
}

/**
 * @param {import("../session.js").Field} field
 * @param {Identifier | Identifier[] | null | undefined} linkage
 * @param {Map<string, string>} titles By `keyOf`.
 * @param {boolean} isEditable
 * @returns {import("./controls.js").Control}
 */
export function relationshipControl(field, linkage, titles, isEditable) {
  let members = [linkage ?? []].flat();
  const shown = new Map(titles);
  const types = (field.to ?? []).flatMap((name) => findType(name) ?? []);
  const list = h("ul", { class: "members" });
  const placeholder = `Search ${types.map((type) => captionOf(type).toLowerCase()).join(" or ")}…`;
  const input = h("input", { type: "search", placeholder, autocomplete: "off" });

  /** @param {Identifier[]} next @param {string} [focusLabel] */
  function change(next, focusLabel) {
    members = next;
    drawMembers();
    ([...list.querySelectorAll("button")].find((it) => it.ariaLabel === focusLabel) ?? input).focus();
    results.element.hidden = true;
    element.dispatchEvent(new Event("input", { bubbles: true }));
  }

  /** @param {Identifier} member @param {number} index */
  async function repin(member, index) {
    const type = types.find(({ name }) => name === member.type);
    const { data } = await get(
      [member.type, member.id],
      type && { resourceVersion: versionFor(type), ...titleOnly(type) },
    );
    shown.set(keyOf(member), titleOf(data));
    change(members.with(index, { ...member, meta: { ...member.meta, revision: data.meta.revision.id } }));
  }

  /** @param {Identifier} member @param {number} index */
  function row(member, index) {
    const title = shown.get(keyOf(member)) ?? member.id;
    /** @type {(text: string, label: string, action: (label: string) => unknown) => HTMLElement} */
    const tool = (text, label, action) =>
      button(text, () => action(label), { class: "small quiet", "aria-label": label, title: label });
    const tools = isEditable && [
      field.pin && tool("Update", `Update the pin of ${title} to its current revision`, () => repin(member, index)),
      index > 0 &&
        tool("↑", `Move ${title} up`, (label) =>
          change(members.with(index, members[index - 1]).with(index - 1, member), label),
        ),
      tool("×", `Remove ${title}`, () => change(members.toSpliced(index, 1))),
    ];
    const pin = member.meta?.revision && badge(`Pinned ${member.meta.revision}`);
    return h("li", {}, h("a", { href: link(["edit", member.type, member.id]) }, title), pin, tools);
  }

  function drawMembers() {
    const none = linkage === undefined && field.inverse ? "Too many to list here" : "None";
    fill(list, members.map(row), !members.length && !isEditable && h("li", { class: "hint" }, none));
  }

  /** @param {Resource} resource */
  function add(resource) {
    const member = {
      type: resource.type,
      id: resource.id,
      meta: field.pin ? { revision: resource.meta.revision.id } : undefined,
    };
    shown.set(keyOf(member), titleOf(resource));
    input.value = "";
    const isMember = members.some((other) => keyOf(other) === keyOf(member));
    change(isMember ? members : field.list ? [...members, member] : [member]);
  }

  const creatable = types.filter((type) => mayEdit(type) && titleField(type));
  /** @type {Map<string, string>} The id for each new title, so that sending one twice cannot make two. */
  const newIds = new Map();

  /** Makes a draft with this title, in the current view. @param {import("../session.js").Type} type @param {string} title */
  async function create(type, title) {
    const id = newIds.get(title) ?? newId();
    newIds.set(title, id);
    const query = { resourceVersion: versionFor(type), ...titleOnly(type) };
    const body = { data: { type: type.name, id, attributes: { [titleField(type).name]: title } } };
    const reply = await request("POST", [type.name], query, { body }).catch((error) => {
      if (hasCode(error, "already-exists")) return get([type.name, id], query);
      throw error;
    });
    add(reply.data);
  }

  /** Adds the resource with this title, making it if there is none. Returns false if that needs a choice. @param {string} title */
  async function addByTitle(title) {
    const searches = types.flatMap((type) => [search(type, title, "="), search(type, title)]);
    const found = (await Promise.all(searches)).flat().find((it) => titleOf(it).toLowerCase() === title.toLowerCase());
    if (found) add(found);
    else if (creatable.length === 1) await create(creatable[0], title);
    return Boolean(found) || creatable.length === 1;
  }

  const results = region(
    async () => {
      const text = input.value.trim();
      const found = await Promise.all(types.map((type) => search(type, text)));
      const isNew = (/** @type {Resource} */ it) => !members.some((member) => keyOf(member) === keyOf(it));
      const choices = found.flatMap((resources) => resources.filter(isNew).slice(0, RESULTS));
      const choice = (/** @type {Resource} */ it) =>
        button([titleOf(it), types.length > 1 && badge(captionFor(it.type))], () => add(it), { class: "quiet" });
      const exists = found.flat().some((it) => titleOf(it).toLowerCase() === text.toLowerCase());
      const makers = (text && !exists ? creatable : []).map((type) =>
        button([`Create “${text}”`, badge(captionOf(type))], () => create(type, text), { class: "quiet" }),
      );
      const buttons = [...choices.map(choice), ...makers];
      return buttons.length ? buttons : h("p", { class: "hint" }, "Nothing matches.");
    },
    { class: "results", hidden: true },
  );
  const showResults = () => {
    results.element.hidden = !element.contains(document.activeElement);
    return results.refresh();
  };
  input.addEventListener("click", showResults);
  input.addEventListener(
    "input",
    debounced(() => (input.value || !results.element.hidden) && showResults()),
  );
  // Safari does not focus a clicked button, which would close the results before the click lands.
  results.element.addEventListener("mousedown", (event) => event.preventDefault());

  /** @param {KeyboardEvent} event */
  async function onkeydown(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.isComposing) return;
    if (event.key === "Escape") {
      input.focus();
      results.element.hidden = true;
    } else if (step || (event.key === "Enter" && event.target === input)) {
      event.preventDefault();
      try {
        if (!step && input.value.trim() && (await addByTitle(input.value.trim()))) return;
      } catch (error) {
        return toast(messageOf(error), true);
      }
      if (results.element.hidden) await showResults();
      const stops = [input, ...results.element.querySelectorAll("button")];
      stops[stops.findIndex((stop) => stop === document.activeElement) + (step ?? 1)]?.focus();
    }
  }
  const onfocusout = (/** @type {FocusEvent} */ { relatedTarget }) => {
    if (!finder.contains(/** @type {Node | null} */ (relatedTarget))) results.element.hidden = true;
  };
  const finder = h("div", { class: "finder", onkeydown, onfocusout }, input, results.element);
  const canSearch = isEditable && types.length > 0;
  const element = h("div", { class: "picker" }, list, canSearch && finder);
  drawMembers();
  const read = () => {
    if (input.value.trim()) throw new Error(`Press Enter to add “${input.value.trim()}”, or clear it.`);
    return field.list ? members : (members[0] ?? null);
  };
  const state = () =>
    JSON.stringify({ members, titles: members.map((it) => shown.get(keyOf(it)) ?? it.id), typed: input.value.trim() });
  const restore = (/** @type {string} */ text) => {
    const kept = parseJson(text);
    [members, input.value] = [kept.members, kept.typed];
    members.forEach((member, index) => shown.set(keyOf(member), kept.titles[index]));
    drawMembers();
  };
  const owner = field.to?.[0] ?? "";
  const hint = field.inverse
    ? `Set by the ${captionFor(owner, field.inverse).toLowerCase()} of ${captionFor(owner).toLowerCase()}`
    : undefined;
  return { element, input: canSearch ? input : list, read, state, restore, hint };
}
