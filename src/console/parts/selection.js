// Publishes or unpublishes the ticked rows of a list, all of them or none.
import { ApiError, request } from "../api.js";
import { fill, h } from "../dom.js";
import { titleOf } from "../session.js";
import { fieldDiffs } from "./diff.js";
import { changesIn } from "./publishing.js";
import { isLive, predecessorOf } from "./resource.js";
import { ask, button, region, toast } from "./widgets.js";

/** @typedef {import("../api.js").Resource} Resource */

/** @param {"publish" | "unpublish"} action @param {Resource[]} resources */
async function send(action, resources) {
  const operations = resources.map(({ type, id, meta }) => ({
    op: "update",
    href: (meta.locale ? `/${meta.locale}/jsonapi/` : "") + [type, id, action].map(encodeURIComponent).join("/"),
    // The revision that the list shows, so that a later save does not go live unseen.
    meta: action === "publish" ? { revision: { id: meta.revision.id } } : undefined,
  }));
  await request("POST", ["operations"], {}, { body: { "atomic:operations": operations } }).catch((error) => {
    if (!(error instanceof ApiError) || !error.status) throw error;
    const causes = error.problems.map(({ detail, source }) => {
      const resource = resources[Number(source?.pointer?.split("/")[2])];
      return resource ? `${titleOf(resource)}: ${detail}` : detail;
    });
    throw new Error(`Nothing was changed. ${causes.join(" ")}`);
  });
}

/** @param {Resource} resource */
function toReview(resource) {
  const since = isLive(resource) ? predecessorOf(resource) : undefined;
  const changes = region(async () => fieldDiffs(await changesIn(resource, since), resource.type));
  const summary = h(
    "summary",
    {},
    titleOf(resource),
    h("span", { class: "hint" }, ` by ${resource.meta.revision.author}`),
  );
  return h("details", { ontoggle: changes.refresh }, summary, changes.element);
}

/** @param {Resource[]} resources One page of a list. @param {() => unknown} refresh @param {string} [locale] The list's. */
export function selection(resources, refresh, locale) {
  const bar = h("div", { class: "actions selection" });
  /** @type {(label: string, onchange: () => void) => HTMLInputElement} */
  const box = (label, onchange) => h("input", { type: "checkbox", "aria-label": label, onchange });
  const boxes = resources.map((resource) => box(`Select ${titleOf(resource)}`, draw));
  // Taking down a row that only falls back would take down another language.
  boxes.forEach((it, index) => (it.disabled = resources[index].meta.locale !== locale));
  const all = box("Select all", () => {
    boxes.forEach((it) => (it.checked = all.checked && !it.disabled));
    draw();
  });

  /** @param {"Publish" | "Unpublish"} verb @param {Resource[]} chosen */
  async function act(verb, chosen) {
    const isPublish = verb === "Publish";
    const list = h(
      "div",
      {},
      chosen.map((it) => (isPublish ? toReview(it) : h("p", {}, titleOf(it)))),
    );
    const submit = () => send(isPublish ? "publish" : "unpublish", chosen);
    const look = { tone: isPublish ? "primary" : "danger", wide: isPublish };
    if (!(await ask(`${verb} ${chosen.length}?`, list, verb, submit, look))) return;
    toast(`${verb}ed ${chosen.length}.`);
    await refresh();
  }

  function draw() {
    const ticked = resources.filter((_, index) => boxes[index].checked);
    const [pending, live] = [ticked.filter((it) => !it.meta.revision.isLatestVersion), ticked.filter(isLive)];
    all.checked = ticked.length > 0 && boxes.every((it) => it.checked || it.disabled);
    fill(
      bar,
      ticked.length > 0 && h("span", {}, `${ticked.length} selected`),
      pending.length > 0 && button(`Publish ${pending.length}`, () => act("Publish", pending), { class: "primary" }),
      live.length > 0 && button(`Unpublish ${live.length}`, () => act("Unpublish", live)),
    );
  }
  return { bar, all, boxes };
}
