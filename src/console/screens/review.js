// One review: what would go live, and the answer to it.
import { changeSystem, get, hasStatus } from "../api.js";
import { h } from "../dom.js";
import { forget, keep, recall } from "../kept.js";
import { changeCard, UNFOLDED } from "../parts/branch-changes.js";
import { fieldDiffs } from "../parts/diff.js";
import { toLocale } from "../parts/languages.js";
import { changesIn, publishRevision } from "../parts/publishing.js";
import { isLive, predecessorOf } from "../parts/resource.js";
import { reviewBadge } from "../parts/reviewing.js";
import { button, emptyState, labelled, pageHead, time, toast } from "../parts/widgets.js";
import { go, link } from "../route.js";
import { can, titleOf } from "../session.js";

/**
 * @typedef {import("../dom.js").Child} Child
 * @typedef {{title: string, href: string, changes: Child, isPending: boolean, publish?: () => Promise<unknown>}} Subject
 */

/** @param {any} review @returns {Promise<Subject>} */
async function draftOf({ resourceType, resourceId, revision, locale }) {
  const href = link(["edit", resourceType, resourceId], { branch: null, at: null, ...toLocale(locale) });
  try {
    const { data } = await get([resourceType, resourceId], { resourceVersion: `id:${revision}`, locale });
    const { isVersion, isWorkingCopy } = data.meta.revision;
    const fields = await changesIn(data, isLive(data) ? predecessorOf(data) : undefined);
    const changes = h(
      "section",
      { class: "card" },
      h("h2", { class: "card-head" }, "Changes"),
      fieldDiffs(fields, resourceType),
    );
    return {
      title: titleOf(data),
      href,
      changes,
      isPending: isWorkingCopy && !isVersion,
      publish: () => publishRevision(data),
    };
  } catch (error) {
    if (!hasStatus(error, 404) && !hasStatus(error, 410)) throw error;
    return {
      title: resourceId,
      href,
      changes: emptyState("The draft is gone", "It has been erased."),
      isPending: false,
    };
  }
}

/** A branch has a diff only as it is now, so that is shown only while the review is of it. @param {any} review @returns {Promise<Subject>} */
async function branchOf({ branch, state }) {
  const { data } = await get(["system", "branches", branch]);
  const isPending = data.attributes.state === "open" && ["open", "approved"].includes(state);
  /** @type {import("../parts/branch-changes.js").Change[]} */
  const all = isPending ? (await get(["system", "branches", branch, "diff"])).meta.changes : [];
  const changes = all.map((change, index) => changeCard(branch, change, [], index < UNFOLDED));
  return { title: `Branch ${branch}`, href: link(["branches", branch]), changes, isPending };
}

/** @param {string} who @param {string} instant @param {string | null} text */
function remark(who, instant, text) {
  return h(
    "div",
    { class: "field-diff" },
    h("p", { class: "hint" }, `${who} on `, time(instant)),
    text && h("div", { class: "prose" }, text),
  );
}

/** @param {string} id @param {string} state @param {Subject} subject */
function answerForm(id, state, { isPending, publish }) {
  const key = `reply ${id}`;
  const reply = h(
    "textarea",
    { rows: 2, oninput: () => (reply.value ? keep(key, reply.value) : forget(key)) },
    recall(key),
  );
  /** @type {(label: string, state: string, tone: string) => HTMLElement} */
  const answer = (label, state, tone) =>
    button(
      label,
      async () => {
        await changeSystem("reviews", id, { state, reply: reply.value || null });
        forget(key);
        go();
      },
      { class: tone },
    );
  async function goLive() {
    if (!(await publish?.())) return;
    go();
    toast("Published.");
  }
  const actions =
    state === "open"
      ? [answer("Decline", "declined", "danger"), answer("Approve", "approved", "primary")]
      : state === "approved" &&
        isPending && [
          answer("Take the approval back", "declined", "danger"),
          publish && button("Publish", goLive, { class: "primary" }),
        ];
  return (
    actions &&
    h("div", { class: "field-diff stack" }, labelled("Reply", reply), h("div", { class: "actions" }, actions))
  );
}

/** @param {string} id */
export async function reviewScreen(id) {
  const review = (await get(["system", "reviews", id])).data.attributes;
  const subject = await (review.branch ? branchOf(review) : draftOf(review));
  const verb = review.state === "declined" ? "declined" : "approved";
  const talk = h(
    "section",
    { class: "card" },
    remark(`${review.author} asked`, review.createdAt, review.note),
    review.reviewer && remark(`${review.reviewer} ${verb} it`, review.decidedAt, review.reply),
    can("publisher") && answerForm(id, review.state, subject),
  );
  const open = h("a", { class: "button", href: subject.href }, review.branch ? "Open the branch" : "Open the form");
  return [
    pageHead(subject.title, [h("a", { href: link(["reviews"]) }, "Reviews"), reviewBadge(review.state)], open),
    review.state === "outdated" &&
      h("p", { class: "notice" }, "It has changed or gone live since, so this review no longer counts."),
    h("div", { class: "stack" }, subject.changes, talk),
  ];
}
