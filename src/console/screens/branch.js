// One branch: its changes and conflicts, and the ways of closing it.
import { get, hasStatus, request } from "../api.js";
import { h } from "../dom.js";
import { changeCard, UNFOLDED } from "../parts/branch-changes.js";
import { conflictChoices, sendMerging } from "../parts/conflicts.js";
import { askForReview, isStanding, newestReview, reviewNotice } from "../parts/reviewing.js";
import { pendingSchedules, schedule, scheduleNotice } from "../parts/scheduling.js";
import { sharePreview } from "../parts/sharing.js";
import { ask, button, emptyState, pageHead, time, toast } from "../parts/widgets.js";
import { go, link } from "../route.js";
import { can, findType, typeNamed } from "../session.js";
import { branchBadge } from "./branches.js";

/** @typedef {import("../parts/branch-changes.js").Change} Change */

const TO_LIVE = ["Keep what is published", "Use the branch"];

/**
 * @param {string} name @param {Change[]} changes @param {ReturnType<conflictChoices>} choices
 * @param {string} etag Of the diff on the screen, so that nothing unseen is acted on.
 */
function actionsFor(name, changes, choices, etag) {
  const path = ["system", "branches", name];
  /** @type {(verb: string, text: string, send: () => Promise<unknown>, done: string) => Promise<void>} */
  const close = async (verb, text, send, done) => {
    const tone = verb === "Abandon" ? "danger" : "primary";
    try {
      if (!(await ask(`${verb}?`, h("p", {}, text), verb, () => {}, { tone })) || !(await send())) return;
    } catch (error) {
      if (!hasStatus(error, 412)) throw error;
      go();
      throw new Error("Someone has changed the branch, so nothing was done. Review it as it is now.");
    }
    choices.forEach((choice) => choice.forget());
    go(link(["branches", name], { branch: null }));
    toast(done);
  };
  const sender = (/** @type {string} */ action) => (/** @type {unknown[]} */ resolutions) =>
    request("POST", [...path, action], {}, { etag, body: { meta: { resolutions } } });
  const publish = () => {
    const resolutions = choices.map((choice) => choice.read());
    return close(
      "Publish branch",
      "All of its changes go live at one instant, and the branch closes.",
      () => sendMerging(sender("publish"), TO_LIVE, resolutions),
      "Branch published.",
    );
  };
  const merge = () =>
    close(
      "Merge into drafts",
      "Its changes join the working copies, unpublished, and the branch closes.",
      () => sendMerging(sender("merge"), ["Keep the working copy", "Use the branch"]),
      "Branch merged.",
    );
  const abandon = () =>
    close(
      "Abandon",
      "The branch closes. Its revisions stay in each resource's history.",
      () => request("DELETE", path, {}, { etag }),
      "Branch abandoned.",
    );
  const shown = changes.filter((change) => change.change !== "deleted");
  const first = shown.find((change) => findType(change.type)?.previewUrl) ?? shown[0];
  const preview = async () =>
    sharePreview(
      { branch: name },
      typeNamed(first.type),
      (await get([first.type, first.id], { resourceVersion: `onBranch:${name}`, langCode: first.locale })).data,
    );
  return [
    can("editor") && [
      button("Abandon", abandon, { class: "danger" }),
      first && button("Preview link", preview),
      changes.length > 0 && button("Merge into drafts", merge),
    ],
    can("publisher") &&
      changes.length > 0 && [
        button("Schedule", async () => (await schedule({ branch: name }, ["publish"], { etag })) && go()),
        button("Publish branch", publish, { class: "primary" }),
      ],
  ];
}

/** @param {string} name */
export async function branchScreen(name) {
  const { state, description, author, createdAt, closedAt } = (await get(["system", "branches", name])).data.attributes;
  const crumbs = [h("a", { href: link(["branches"]) }, "Branches"), branchBadge(state)];
  const about = [description && `${description} · `, `Opened by ${author} on `, time(createdAt)];
  if (state !== "open") {
    return [
      pageHead(name, crumbs),
      h("p", { class: "lead" }, about),
      emptyState(`This branch was ${state}`, [
        "It closed on ",
        time(closedAt),
        ". Its revisions are in each resource's history.",
      ]),
    ];
  }
  const diff = await get(["system", "branches", name, "diff"]);
  /** @type {Change[]} */
  const changes = diff.meta.changes;
  const schedules = await pendingSchedules({ "filter[branch]": name });
  const review = await newestReview({ branch: name });
  const mayAsk = can("editor") && changes.length > 0 && !isStanding(review);
  const asking = mayAsk && button("Ask for review", async () => (await askForReview({ branch: name })) && go());
  const reviewed = changes.map((change) => ({ change, choices: conflictChoices(change.conflicts, TO_LIVE) }));
  reviewed.sort((a, b) => b.choices.length - a.choices.length);
  const cards = reviewed.map(({ change, choices }, index) =>
    changeCard(
      name,
      change,
      choices.map((it) => it.element),
      index < UNFOLDED || choices.length > 0,
    ),
  );
  const choices = reviewed.flatMap((it) => it.choices);
  const [editing, publishing] = actionsFor(name, changes, choices, diff.etag);
  const work = h(
    "a",
    { href: link([], { branch: name, at: null }) },
    can("editor") ? "Work on this branch" : "Browse this branch",
  );
  return [
    pageHead(name, crumbs, [editing, asking, publishing]),
    h("p", { class: "lead" }, about, " · ", work),
    reviewNotice(review),
    schedules.map((planned) => scheduleNotice(planned)),
    cards.length
      ? h("div", { class: "stack" }, cards)
      : emptyState("No changes yet", "What you save while on this branch is listed here."),
  ];
}
