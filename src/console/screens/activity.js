// The change feed, newest first. It is also the way to a deleted resource.
import { get } from "../api.js";
import { h } from "../dom.js";
import { badge, emptyState, pageHead, table, time } from "../parts/widgets.js";
import { currentRoute, link, linkHere } from "../route.js";
import { labelOf } from "../session.js";

/** A cursor past every event. */
const END = "9223372036854775807";

/** @param {{resourceType: string | null, resourceId: string, branch: string}} subject */
export function subjectLink({ resourceType, resourceId, branch }) {
  if (!resourceType) return h("a", { href: link(["branches", branch]) }, `Branch ${branch}`);
  return h("a", { href: link(["history", resourceType, resourceId]) }, `${labelOf(resourceType)} / ${resourceId}`);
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
          labelOf(attributes.event),
          attributes.event === "publish" ? "live" : attributes.public ? "danger" : "plain",
        ),
        " ",
        attributes.resourceType && attributes.branch && badge(attributes.branch, "branch"),
      ],
      attributes.revision && h("code", {}, attributes.revision),
      attributes.author,
      time(attributes.at),
    ]);
  const newest = before && h("a", { class: "button", href: linkHere({ before: null }) }, "Newest");
  const older = reply.links.prev && h("a", { class: "button", href: linkHere({ before: events[0].id }) }, "Older");
  const list = rows.length
    ? [
        table(["What", "Event", "Revision", "By", "When"], rows),
        h("nav", { class: "pager", "aria-label": "Pages" }, newest, older),
      ]
    : emptyState("Nothing has happened yet", "Every save and publication is listed here.");
  return [pageHead("Activity"), list];
}
