// A resource's revision graph, and the comparison of any two revisions.
import { get, hasStatus, request } from "../api.js";
import { fill, h } from "../dom.js";
import { fieldDiffs } from "../parts/diff.js";
import { drawGraph } from "../parts/graph.js";
import { localeFor } from "../parts/languages.js";
import { historyPage, resourceHead } from "../parts/resource.js";
import { ask, badge, button, emptyState, region, time, toast } from "../parts/widgets.js";
import { currentRoute, currentView, go, link, linkHere, remember } from "../route.js";
import { can, titleOf, titleOnly } from "../session.js";

/**
 * @typedef {import("../session.js").Type} Type
 * @typedef {import("../parts/resource.js").Revision} Revision
 */

/** @param {Revision} revision */
function marks({ isVersion, isLatestVersion, isWorkingCopy, branch }) {
  return [
    isVersion && badge(isLatestVersion ? "Published" : "Version", isLatestVersion ? "live" : "plain"),
    isWorkingCopy && !branch && badge("Working copy", "draft"),
    branch && badge(branch, "branch"),
  ];
}

/** @param {Type} type @param {string} id @param {string} revision */
async function restore(type, id, revision) {
  const { branch } = currentView();
  const text = `A new draft${branch ? ` on ${branch}` : ""} gets exactly the content of ${revision}. Nothing is published, and the present draft stays in the history.`;
  const query = { resourceVersion: `id:${revision}`, writeTo: branch && `onBranch:${branch}` };
  const send = () => request("POST", [type.name, id, "restore"], query);
  if (!(await ask("Restore this revision?", h("p", {}, text), "Restore", send))) return;
  go(link(["edit", type.name, id], { at: null }));
  toast("Restored as a draft.");
}

/** @param {Type} type @param {string} id @param {{from?: string | null, to: string}} pair @param {Revision} current */
async function comparison(type, id, { from, to }, current) {
  const resourceVersion = `id:${to}`;
  let fields;
  if (from) {
    fields = (await get([type.name, id, "diff"], { resourceVersion, baseVersion: `id:${from}` })).meta.fields;
  } else {
    const { attributes, relationships, meta } = (await get([type.name, id], { resourceVersion })).data;
    const own = type.fields
      .filter((field) => !field.inverse && (field.localized || meta.locale === meta.locales?.[0]))
      .map(({ name }) => [name, attributes?.[name] ?? relationships?.[name]?.data]);
    fields = Object.fromEntries(
      own
        .filter(([, value]) => value != null && value.length !== 0)
        .map(([name, after]) => [name, { before: null, after }]),
    );
  }
  const title = from
    ? ["Changes from ", h("code", {}, from), " to ", h("code", {}, to)]
    : ["First revision ", h("code", {}, to)];
  const isWorkingCopy = current.id === to && current.isWorkingCopy && current.branch === currentView().branch;
  const action =
    can("editor", type) && !isWorkingCopy && button(`Restore ${to}`, () => restore(type, id, to), { class: "small" });
  return [h("div", { class: "card-head" }, h("h2", {}, title), action), fieldDiffs(fields, type.name)];
}

/** @param {Type} type @param {string} id */
export async function historyScreen(type, id) {
  /** @type {Revision[]} */
  const revisions = [];
  /** @type {string | null} */
  let cursor = null;
  async function loadOlder() {
    const page = await historyPage(type, id, cursor);
    revisions.push(...page.revisions);
    cursor = page.cursor;
  }
  try {
    await loadOlder();
  } catch (error) {
    if (!hasStatus(error, 404) || !localeFor(type) || !currentView().locale) throw error;
    const toDefault = h("a", { class: "button", href: linkHere({ locale: null }) }, "Open the default language");
    return emptyState("No history in this language", "It has not been translated.", toDefault, "h1");
  }
  if (!revisions.length)
    return [
      resourceHead(type, id, id, "history", null, null),
      emptyState("No revisions", "Its whole history was erased."),
    ];

  const { params } = currentRoute();
  const { branch } = currentView();
  const current = revisions.find((it) => it.isWorkingCopy && it.branch === branch) ?? revisions[0];
  const pair = params.has("to")
    ? { from: params.get("from"), to: params.get("to") ?? "" }
    : { from: current.parents[0], to: current.id };
  const diff = region(() => comparison(type, id, pair, current), { class: "card comparison" });
  const list = h("div", { class: "revisions" });

  function showChoice() {
    for (const radio of list.querySelectorAll("input"))
      radio.checked = radio.value === (radio.name === "from" ? pair.from : pair.to);
  }
  /** @param {Partial<typeof pair>} change */
  function choose(change) {
    Object.assign(pair, change);
    remember({ from: pair.from, to: pair.to });
    showChoice();
    void diff.refresh();
  }
  /** @param {Revision} revision */
  function row(revision) {
    const radio = (/** @type {string} */ name) =>
      h(
        "label",
        {},
        h("input", {
          type: "radio",
          name,
          value: revision.id,
          "aria-label": `Compare ${name} ${revision.id}`,
          onchange: () => choose({ [name]: revision.id }),
        }),
      );
    const summary = revision.summary || (revision.author ? "No summary" : revision.id);
    const label = [
      h(
        "span",
        { class: "top" },
        h("span", { class: revision.summary ? "summary" : "summary hint", title: summary }, summary),
        marks(revision),
      ),
      h(
        "span",
        { class: "hint" },
        h("code", {}, revision.id),
        revision.author && ` ${revision.author} ·`,
        " ",
        time(revision.createdAt ?? revision.publishedAt),
      ),
    ];
    return h(
      "li",
      {},
      button(label, () => choose({ from: revision.parents[0], to: revision.id }), { class: "quiet" }),
      radio("from"),
      radio("to"),
    );
  }
  function drawList() {
    const graph = drawGraph(revisions);
    list.style.setProperty("--graph-width", `${graph.width}px`);
    const older = cursor && button("Load older revisions", () => loadOlder().then(drawList), { class: "older" });
    fill(list, graph.element, h("ol", {}, revisions.map(row)), older);
    showChoice();
  }
  drawList();
  const [{ data }] = await Promise.all([
    get([type.name, id], { resourceVersion: `id:${current.id}`, ...titleOnly(type) }),
    diff.refresh(),
  ]);
  const legend = h(
    "div",
    { class: "card-head" },
    h("h2", {}, "Revisions"),
    h("p", { class: "columns hint", "aria-hidden": "true" }, h("span", {}, "From"), h("span", {}, "To")),
  );
  return [
    resourceHead(type, id, titleOf(data), "history", null, null),
    h("div", { class: "history" }, h("div", { class: "card" }, legend, list), diff.element),
  ];
}
