// Asks for reviews, and says how the review of a draft or a branch stands.
import { createSystem, get } from "../api.js";
import { h } from "../dom.js";
import { currentView, link } from "../route.js";
import { can, labelOf } from "../session.js";
import { ask, badge, labelled, time, toast } from "./widgets.js";

/** @typedef {import("../api.js").Resource} Resource */

/** @param {string} state */
export function reviewBadge(state) {
  return badge(
    labelOf(state),
    state === "approved" ? "live" : state === "declined" ? "danger" : state === "open" ? "draft" : "plain",
  );
}

/** @param {import("./sharing.js").Scope & {revision?: string}} subject */
export async function askForReview(subject) {
  const note = h("textarea", { rows: 3 });
  const body = labelled(
    "Note",
    note,
    "A publisher sees it with your changes. If you save again, you need to ask again.",
  );
  const send = () => createSystem("reviews", { ...subject, note: note.value || null });
  const isAsked = await ask("Ask for review", body, "Ask", send);
  if (isAsked) toast("It is waiting for a review.");
  return isAsked;
}

/** The newest review of a branch, or of a resource in one language. @param {import("./sharing.js").Scope} scope @returns {Promise<Resource | undefined>} */
export async function newestReview(scope) {
  if (!can("previewer") || currentView().at) return undefined;
  const filters = Object.entries(scope).map(([name, value]) =>
    value ? [`filter[${name}]`, value] : [`filter[${name}][operator]`, "IS NULL"],
  );
  return (await get(["system", "reviews"], { ...Object.fromEntries(filters), sort: "-createdAt", "page[size]": 1 }))
    .data[0];
}

/** Whether it is open or approved, so that there is nothing to ask for. @param {Resource | undefined} review */
export function isStanding(review) {
  return ["open", "approved"].includes(review?.attributes.state);
}

/** @param {Resource | undefined} review */
export function reviewNotice(review) {
  if (!review) return null;
  const { state, author, reviewer, reply, createdAt, decidedAt } = review.attributes;
  const text =
    state === "open"
      ? [`${author} asked for a review on `, time(createdAt), "."]
      : state === "outdated"
        ? "This has changed since its last review was asked for."
        : [`${reviewer} ${state} this on `, time(decidedAt), reply ? `: “${reply}”` : "."];
  return h("p", { class: "notice" }, text, " ", h("a", { href: link(["reviews", review.id]) }, "Open the review"));
}
