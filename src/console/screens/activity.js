// The change feed, newest first.
import { get } from "../api.js";
import { h } from "../dom.js";
import { subjectLink } from "../parts/subjects.js";
import { badge, emptyState, pageHead, table, time } from "../parts/widgets.js";
import { currentRoute, linkHere } from "../route.js";
import { labelOf } from "../session.js";

/** @type {Record<string, string>} */
const REVIEW_EVENTS = { "review-open": "Ask for review", "review-approve": "Approve", "review-decline": "Decline" };

/** A cursor past every event. */
export const END = "9223372036854775807";

/** @param {import("../api.js").Reply} reply A page of the feed. */
export function feedPager({ data, links }) {
  /** @type {(label: string, before: string | null) => HTMLElement} */
  const step = (label, before) => h("a", { class: "button", href: linkHere({ before }) }, label);
  const steps = [currentRoute().params.has("before") && step("Newest", null), links.prev && step("Older", data[0].id)];
  return h("nav", { class: "pager", "aria-label": "Pages" }, steps);
}

export async function activityScreen() {
  const before = currentRoute().params.get("before");
  const reply = await get(["system", "changes"], { "page[before]": before ?? END });
  /** @type {import("../api.js").Resource[]} */
  const events = reply.data;
  const rows = events
    .toReversed()
    .map(({ attributes }) => [
      subjectLink(attributes),
      [
        badge(
          REVIEW_EVENTS[attributes.event] ?? labelOf(attributes.event.replace("translation-", "")),
          /^(translation-)?publish$/.test(attributes.event) ? "live" : attributes.public ? "danger" : "plain",
        ),
        " ",
        attributes.resourceType && attributes.branch && badge(attributes.branch, "branch"),
      ],
      attributes.revision && h("code", {}, attributes.revision),
      attributes.author,
      time(attributes.at),
    ]);
  const list = rows.length
    ? [table(["What", "Event", "Revision", "By", "When"], rows), feedPager(reply)]
    : emptyState("Nothing has happened yet", "Every save and publication is listed here.");
  return [pageHead("Activity"), list];
}
