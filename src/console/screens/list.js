// A type's resources, with search, filters, sort and paging.
import { get } from "../api.js";
import { h } from "../dom.js";
import { keptForms } from "../kept.js";
import { fieldFilters, filterQuery } from "../parts/filters.js";
import { languageLinks, localeFor } from "../parts/languages.js";
import { keptLinks } from "../parts/offers.js";
import { picture } from "../parts/pictures.js";
import { status } from "../parts/resource.js";
import { pendingSchedules, scheduleBadge } from "../parts/scheduling.js";
import { selection } from "../parts/selection.js";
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
import { can, captionOf, titleField, titleOf } from "../session.js";

/** @typedef {import("../session.js").Type} Type */

const EXTRA_COLUMNS = 3;

/** Short fields, the indexed ones first since they sort fastest. @param {Type} type */
function columnsOf(type) {
  const short = type.fields.filter(
    (it) => !it.list && !["text", "json", "file", "relationship"].includes(it.kind) && it !== titleField(type),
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

/** @param {import("../api.js").Resource} schedule @param {import("../api.js").Resource} resource */
function isFor({ attributes }, { id, meta }) {
  return attributes.resourceId === id && (attributes.locale ?? meta.locales?.[0]) === meta.locale;
}

/** @param {Type} type @param {string | null} state @returns {import("../api.js").Query} */
function translationFilter(type, state) {
  const locale = localeFor(type);
  if (!locale || !state) return {};
  if (state === "missing") return { "filter[meta.locale][operator]": "<>", "filter[meta.locale][value]": locale };
  return { "filter[meta.translation.outdated]": "true", langCode: locale };
}

/** @param {Type} type @param {() => HTMLElement | false} newButton @param {() => unknown} refresh */
async function results(type, newButton, refresh) {
  const { params } = currentRoute();
  const changed = can("previewer", type) ? "createdAt" : "publishedAt";
  const sort = params.get("sort") ?? `-meta.revision.${changed}`;
  const [text, title, columns, filters] = [
    params.get("q"),
    titleField(type),
    columnsOf(type),
    { ...filterQuery(type, params), ...translationFilter(type, params.get("translation")) },
  ];
  const cover =
    type.fields.find((it) => it.kind === "file" && !it.list) ?? type.fields.find((it) => it.kind === "file");
  const reply = await get([type.name], {
    resourceVersion: versionFor(type),
    [`fields[${type.name}]`]: [title, cover, ...columns].flatMap((field) => field?.name ?? []).join(","),
    "filter[meta.revision.isLatestVersion]": params.get("live"),
    sort,
    ...filters,
    ...pageQuery(params),
    ...(text ? searchQuery(type, text) : {}),
  });
  if (!reply.meta.count) {
    if (text || params.get("live") || Object.keys(filters).length)
      return emptyState("Nothing matches", "Try other words, or fewer filters.");
    return emptyState(
      "Nothing here yet",
      currentView().at ? "Nothing of this type was published then." : "Resources of this type will be listed here.",
      newButton(),
    );
  }
  const schedules = await pendingSchedules({ "filter[resourceType]": type.name });
  const ticks =
    can("publisher", type) && versionFor(type) === "rel:working-copy"
      ? selection(reply.data, refresh, localeFor(type))
      : null;
  const languages = localeFor(type) ? await languageLinks(type, reply.data) : null;
  const thumbnail = (/** @type {import("../api.js").Resource} */ { attributes }) => {
    const [file] = cover ? [attributes[cover.name] ?? []].flat() : [];
    return file && picture(file, "thumbnail", "");
  };
  const heads = [
    ...(ticks ? [h("th", { scope: "col" }, ticks.all)] : []),
    sortableHead(captionOf(title ?? { name: "id" }), title?.name ?? "id", sort),
    "Status",
    ...(languages ? ["Languages"] : []),
    ...columns.map((field) => sortableHead(captionOf(field), field.name, sort)),
    sortableHead("Changed", `meta.revision.${changed}`, sort),
  ];
  const rows = reply.data.map((/** @type {import("../api.js").Resource} */ resource, /** @type {number} */ index) => [
    ...(ticks ? [ticks.boxes[index]] : []),
    h("a", { class: "titled", href: link(["edit", type.name, resource.id]) }, thumbnail(resource), titleOf(resource)),
    [status(resource), schedules.filter((it) => isFor(it, resource)).map(scheduleBadge)],
    ...(languages ? [languages[index]] : []),
    ...columns.map((field) => cell(field, resource.attributes[field.name])),
    time(resource.meta.revision[changed]),
  ]);
  return [table(heads, rows), ticks?.bar, pager(params, reply.meta.count)];
}

/** @param {Type} type */
export async function listScreen(type) {
  const { params } = currentRoute();
  const newButton = () => mayEdit(type) && h("a", { class: "button primary", href: link(["new", type.name]) }, "New");
  /** @type {ReturnType<typeof region>} */
  const list = region(() => results(type, newButton, list.refresh));
  const filters = fieldFilters(type, params, (changes) => {
    remember({ ...changes, page: null });
    void list.refresh();
  });
  const narrow = () => {
    if (!search.isConnected) return;
    remember({ q: search.value.trim(), live: live.value, translation: translation.value, page: null });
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
  /** @type {[string, string][]} */
  const states = [
    ["", "Any translation"],
    ["missing", "Not translated"],
    ["outdated", "Out of date"],
  ];
  const translation = select(states, params.get("translation") ?? "", {
    "aria-label": "Translation",
    onchange: narrow,
  });
  await list.refresh();
  return [
    pageHead(captionOf(type), null, newButton()),
    type.description && h("p", { class: "lead" }, type.description),
    can("editor", type) && keptLinks(keptForms(type.name)),
    h(
      "div",
      { class: "toolbar" },
      search,
      can("previewer", type) && !currentView().at && live,
      can("previewer", type) && localeFor(type) && translation,
      filters.chooser,
    ),
    filters.element,
    list.element,
  ];
}
