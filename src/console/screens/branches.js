// The list of branches.
import { createSystem, get } from "../api.js";
import { h } from "../dom.js";
import { ask, badge, button, emptyState, labelled, pageHead, pageQuery, pager, table, time } from "../parts/widgets.js";
import { currentRoute, go, link } from "../route.js";
import { can, labelOf } from "../session.js";

/** @param {string} state */
export function branchBadge(state) {
  return badge(labelOf(state), state === "open" ? "branch" : state === "published" ? "live" : "plain");
}

async function openBranch() {
  const [name, description] = [h("input", { type: "text", required: true }), h("input", { type: "text" })];
  const body = [labelled("Name", name, "A name is used only once."), labelled("Description", description)];
  const submit = () => createSystem("branches", { description: description.value || null }, name.value.trim());
  if (await ask("New branch", body, "Open branch", submit)) go(link([], { branch: name.value.trim(), at: null }));
}

export async function branchesScreen() {
  const { params } = currentRoute();
  const reply = await get(["system", "branches"], { sort: "-createdAt", ...pageQuery(params) });
  const create = () => can("editor") && button("New branch", openBranch, { class: "primary" });
  const rows = reply.data.map((/** @type {import("../api.js").Resource} */ { id, attributes }) => [
    h("a", { href: link(["branches", id]) }, id),
    branchBadge(attributes.state),
    attributes.description,
    attributes.author,
    time(attributes.createdAt),
  ]);
  const list = reply.meta.count
    ? [table(["Name", "State", "Description", "Opened by", "Opened"], rows), pager(params, reply.meta.count)]
    : emptyState("No branches", "A branch gathers changes to many resources, to publish at one instant.");
  return [pageHead("Branches", null, create()), list];
}
