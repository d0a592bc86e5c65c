// The inbox of reviews.
import { get } from "../api.js";
import { reviewBadge } from "../parts/reviewing.js";
import { subjectLink } from "../parts/subjects.js";
import { emptyState, pageHead, pageQuery, pager, table, tabs, time } from "../parts/widgets.js";
import { currentRoute, link } from "../route.js";

/** @param {import("../api.js").Resource} review */
function row({ id, attributes }) {
  const { state, note, author, createdAt } = attributes;
  const start = note?.length > 140 ? `${note.slice(0, 140)}…` : note;
  return [subjectLink(attributes, link(["reviews", id])), reviewBadge(state), start, author, time(createdAt)];
}

export async function reviewsScreen() {
  const { params } = currentRoute();
  // What has waited longest comes first.
  const query = params.get("tab") === "all" ? { sort: "-createdAt" } : { "filter[state]": "open", sort: "createdAt" };
  const { data, meta } = await get(["system", "reviews"], { ...query, ...pageQuery(params) });
  const list = meta.count
    ? [table(["What", "State", "Note", "Asked by", "Asked"], data.map(row)), pager(params, meta.count)]
    : emptyState("Nothing to review", "What editors ask a review for is listed here.");
  return [pageHead("Reviews"), tabs({ "": "Waiting", all: "All" }), list];
}
