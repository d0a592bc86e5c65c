// What the screens of one resource share: its status, heading and tabs.
import { h } from "../dom.js";
import { currentView, link } from "../route.js";
import { hasHistory, labelOf } from "../session.js";
import { badge, pageHead } from "./widgets.js";

/** @typedef {import("../dom.js").Child} Child */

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
 * @param {"edit" | "history"} tab @param {Child} badges @param {Child} actions
 */
export function resourceHead(type, id, title, tab, badges, actions) {
  const crumbs = [h("a", { href: link(["list", type.name]) }, labelOf(type.name)), badges];
  const tabs = Object.entries({ edit: "Content", history: "History" }).map(([screen, label]) =>
    h("a", { href: link([screen, type.name, id ?? ""]), "aria-current": screen === tab && "page" }, label),
  );
  return [
    pageHead(title, crumbs, actions),
    id && hasHistory(type) && h("nav", { class: "tabs", "aria-label": "Resource" }, tabs),
  ];
}
