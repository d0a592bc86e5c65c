// A type's resources, with search, sort and paging.
import { get } from "../api.js";
import { h } from "../dom.js";
import { keptForms } from "../kept.js";
import { keptLinks } from "../parts/offers.js";
import { status } from "../parts/resource.js";
import { pendingSchedules, scheduleBadge } from "../parts/scheduling.js";
import {
  debounced,
  emptyState,
  pageHead,
  pageQuery,
  pager,
  region,
  select,
  table,
  textOf,
  time,
} from "../parts/widgets.js";
import { currentRoute, currentView, link, linkHere, mayEdit, remember, versionFor } from "../route.js";
import { can, labelOf, titleField, titleOf } from "../session.js";

/** @typedef {import("../session.js").Type} Type */

const EXTRA_COLUMNS = 3;

/** Short fields, the indexed ones first since they sort fastest. @param {Type} type */
function columnsOf(type) {
  const short = type.fields.filter(
    (it) => !it.list && !["text", "json", "relationship"].includes(it.kind) && it !== titleField(type),
  );
  return short.toSorted((a, b) => Number(b.indexed) - Number(a.indexed)).slice(0, EXTRA_COLUMNS);
}

/** Matches the id or any short text field, and a whole number in number fields. @param {Type} type @param {string} text */
function searchQuery(type, text) {
  const names = (/** @type {string} */ kind) => type.fields.filter((it) => it.kind === kind).map((it) => it.name);
  const conditions = [...new Set([titleField(type)?.name ?? "id", ...names("string")])]
    .slice(0, 10)
    .map((path) => [path, "CONTAINS"]);
  conditions.push(
    ...["id", ...(/^\d{1,30}$/.test(text) ? names("integer").slice(0, 10) : [])].map((path) => [path, "="]),
  );
  /** @type {import("../api.js").Query} */
  const query = { "filter[any][group][conjunction]": "OR" };
  conditions.forEach(([path, operator], index) => {
    for (const [member, value] of Object.entries({ path, operator, value: text, memberOf: "any" }))
      query[`filter[${index}][${member}]`] = value;
  });
  return query;
}

/** @param {string} label @param {string} path @param {string | null} sort */
function sortableHead(label, path, sort) {
  const order = sort === path ? "ascending" : sort === `-${path}` ? "descending" : null;
  const href = linkHere({ sort: order === "ascending" ? `-${path}` : path, page: null });
  return h("th", { scope: "col", "aria-sort": order }, h("a", { href }, label));
}

/** @param {import("../session.js").Field} field @param {unknown} value */
function cell({ kind }, value) {
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (kind === "date") return h("time", {}, textOf(value).slice(0, 80));
  return kind === "datetime" ? time(textOf(value)) : textOf(value).slice(0, 80);
}

/** @param {Type} type @param {() => HTMLElement | false} newButton */
async function results(type, newButton) {
  const { params } = currentRoute();
  const [text, sort, title, columns] = [params.get("q"), params.get("sort"), titleField(type), columnsOf(type)];
  const reply = await get([type.name], {
    resourceVersion: versionFor(type),
    [`fields[${type.name}]`]: [title, ...columns].flatMap((field) => field?.name ?? []).join(","),
    "filter[meta.revision.isLatestVersion]": params.get("live"),
    sort,
    ...pageQuery(params),
    ...(text ? searchQuery(type, text) : {}),
  });
  if (!reply.meta.count) {
    if (text || params.get("live")) return emptyState("Nothing matches", "Try other words, or another status.");
    return emptyState(
      "Nothing here yet",
      currentView().at ? "Nothing of this type was published then." : "Resources of this type will be listed here.",
      newButton(),
    );
  }
  const schedules = await pendingSchedules({ "filter[resourceType]": type.name });
  const changed = can("previewer", type) ? "createdAt" : "publishedAt";
  const heads = [
    sortableHead(labelOf(title?.name ?? "id"), title?.name ?? "id", sort),
    "Status",
    ...columns.map((field) => sortableHead(labelOf(field.name), field.name, sort)),
    sortableHead("Changed", `meta.revision.${changed}`, sort),
  ];
  const rows = reply.data.map((/** @type {import("../api.js").Resource} */ resource) => [
    h("a", { href: link(["edit", type.name, resource.id]) }, titleOf(resource)),
    [status(resource), schedules.filter((it) => it.attributes.resourceId === resource.id).map(scheduleBadge)],
    ...columns.map((field) => cell(field, resource.attributes[field.name])),
    time(resource.meta.revision[changed]),
  ]);
  return [table(heads, rows), pager(params, reply.meta.count)];
}

/** @param {Type} type */
export async function listScreen(type) {
  const { params } = currentRoute();
  const newButton = () => mayEdit(type) && h("a", { class: "button primary", href: link(["new", type.name]) }, "New");
  const list = region(() => results(type, newButton));
  const narrow = () => {
    if (!search.isConnected) return;
    remember({ q: search.value.trim(), live: live.value, page: null });
    void list.refresh();
  };
  const search = h("input", {
    type: "search",
    placeholder: "Search",
    "aria-label": "Search",
    value: params.get("q"),
    oninput: debounced(narrow),
  });
  /** @type {[string, string][]} */
  const statuses = [
    ["", "Any status"],
    ["true", "Published as it is"],
    ["false", "With unpublished changes"],
  ];
  const live = select(statuses, params.get("live") ?? "", { "aria-label": "Status", onchange: narrow });
  await list.refresh();
  return [
    pageHead(labelOf(type.name), null, newButton()),
    can("editor", type) && keptLinks(keptForms(type.name)),
    h("div", { class: "toolbar" }, search, can("previewer", type) && !currentView().at && live),
    list.element,
  ];
}
