// The results of a search in every type.
import { get } from "../api.js";
import { h } from "../dom.js";
import { status } from "../parts/resource.js";
import { emptyState, pageHead, pageQuery, pager } from "../parts/widgets.js";
import { currentRoute, link, versionFor } from "../route.js";
import { captionOf, searchedTypes, titleField, titleOf, titleOnly, typeNamed } from "../session.js";

/** @typedef {{text: string, match?: boolean}[]} Snippet */

/** @param {Snippet} snippet */
function marked(snippet) {
  return snippet.map(({ text, match }) => (match ? h("mark", {}, text) : text));
}

/** @param {import("../api.js").Resource} resource */
function result(resource) {
  const type = typeNamed(resource.type);
  /** @type {Record<string, Snippet>} */
  const { [titleField(type)?.name]: inTitle, ...others } = resource.meta.search?.snippets ?? {};
  const isWhole = inTitle?.map((it) => it.text).join("") === titleOf(resource);
  const title = h("a", { href: link(["edit", type.name, resource.id]) }, isWhole ? marked(inTitle) : titleOf(resource));
  const snippets = [...(inTitle && !isWhole ? [inTitle] : []), ...Object.values(others)].slice(0, 2);
  return h(
    "li",
    { class: "field-diff" },
    h("div", { class: "actions" }, h("h2", {}, title), h("span", { class: "hint" }, captionOf(type)), status(resource)),
    snippets.map((snippet) => h("p", {}, marked(snippet))),
  );
}

export async function searchScreen() {
  const { params } = currentRoute();
  const [text, types] = [params.get("q")?.trim(), searchedTypes()];
  const help = 'All words must match. Use "quotes" for a phrase, -word to leave out, and word* for a beginning.';
  if (!text || !types.length) return [pageHead("Search"), emptyState("Type what to find", help)];
  // The server leaves out the types that the user cannot read at the version.
  const versions = types.map(versionFor);
  const resourceVersion = versions.find((it) => it !== "rel:latest-version") ?? versions[0];
  const query = { resourceVersion, "filter[fulltext]": text, ...pageQuery(params) };
  const reply = await get(["system", "search"], Object.assign(query, ...types.map(titleOnly)));
  return [
    pageHead(`Results for “${text}”`),
    reply.meta.searchIncomplete && h("p", { class: "notice" }, "The index is being built, so some may be missing."),
    reply.meta.count
      ? [h("ul", { class: "card found" }, reply.data.map(result)), pager(params, reply.meta.count)]
      : emptyState("Nothing matches", help),
  ];
}
