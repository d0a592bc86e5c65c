// What the screens of one resource share: its status, revisions, heading and tabs.
import { get, nextCursor } from "../api.js";
import { h } from "../dom.js";
import { currentView, link } from "../route.js";
import { captionOf, hasHistory } from "../session.js";
import { badge, pageHead } from "./widgets.js";

/**
 * @typedef {import("../dom.js").Child} Child
 * @typedef {import("./graph.js").GraphNode & {summary?: string, author?: string, createdAt?: string,
 *   publishedAt: string, isWorkingCopy?: boolean}} Revision
 */

const REVISIONS_PER_PAGE = 150;

/** Whether the resource has a latest version. @param {import("../api.js").Resource} resource */
export function isLive({ meta, links }) {
  return meta.revision.isLatestVersion || Boolean(links["latest-version"]);
}

/** The version before this revision. @param {import("../api.js").Resource} resource @returns {string | undefined} */
export function predecessorOf({ links }) {
  return links["predecessor-version"]?.href.match(/=id:(\w+)/)[1];
}

/**
 * One page of a history, newest first. Callers who see only versions get no parents, so theirs is the version before.
 * @param {import("../session.js").Type} type @param {string} id @param {string | null} cursor
 * @returns {Promise<{revisions: Revision[], cursor: string | null}>}
 */
export async function historyPage(type, id, cursor) {
  const query = { [`fields[${type.name}]`]: "", "page[size]": REVISIONS_PER_PAGE, "page[after]": cursor };
  const reply = await get([type.name, id, "version-history"], query);
  const revisionOf = (/** @type {import("../api.js").Resource} */ resource) => ({
    parents: [predecessorOf(resource) ?? []].flat(),
    ...resource.meta.revision,
  });
  return { revisions: reply.data.map(revisionOf), cursor: nextCursor(reply) };
}

/** @param {import("../session.js").Type} type @param {string} id @param {(found: Revision[]) => boolean} isEnough */
export async function revisionsOf(type, id, isEnough) {
  let page = await historyPage(type, id, null);
  const found = page.revisions;
  while (page.cursor && !isEnough(found)) {
    page = await historyPage(type, id, page.cursor);
    found.push(...page.revisions);
  }
  return found;
}

/** @param {import("../api.js").Resource} resource As the current view shows it. */
export function status({ meta: { revision }, links }) {
  if (revision.isLatestVersion) return badge("Published", "live");
  const { branch, at } = currentView();
  if (at) return badge("Past version");
  if (branch) return badge(links["latest-version"] ? "Changed on branch" : "New on branch", "branch");
  return links["latest-version"] ? badge("Draft pending", "draft") : badge("Unpublished");
}

/**
 * @param {import("../session.js").Type} type @param {string | null} id @param {string} title
 * @param {"edit" | "preview" | "history"} tab @param {Child} badges @param {Child} actions
 */
export function resourceHead(type, id, title, tab, badges, actions) {
  const crumbs = [h("a", { href: link(["list", type.name]) }, captionOf(type)), badges];
  const screens = { edit: "Content", preview: !type.previewUrl && "Preview", history: hasHistory(type) && "History" };
  const tabs = Object.entries(screens)
    .filter(([, label]) => label)
    .map(([screen, label]) =>
      h("a", { href: link([screen, type.name, id ?? ""]), "aria-current": screen === tab && "page" }, label),
    );
  return [
    pageHead(title, crumbs, actions),
    id && tabs.length > 1 && h("nav", { class: "tabs", "aria-label": "Resource" }, tabs),
  ];
}
