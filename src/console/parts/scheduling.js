// Makes schedules, and says what is scheduled for a resource or a branch.
import { ApiError, get, nextCursor, request } from "../api.js";
import { h } from "../dom.js";
import { currentView } from "../route.js";
import { can, labelOf } from "../session.js";
import { ask, badge, labelled, localInput, select, time, toast } from "./widgets.js";

/** @typedef {import("../api.js").Resource} Resource */

const DAY = 24 * 60 * 60 * 1000;
/** @type {Record<string, string>} */
const VOIDED = {
  change: "the branch has changed",
  delete: "it, or part of it, has been deleted",
  unpublish: "it, or part of it, has been unpublished",
};

/** A field for an instant, and a way to read it. @param {number} start In milliseconds. */
export function instantField(start) {
  const input = h("input", { type: "datetime-local", required: true, value: localInput(new Date(start)).slice(0, 16) });
  return { element: labelled("When", input, "In your time zone."), read: () => new Date(input.value).toISOString() };
}

/**
 * Gives a function that stores a schedule, unless it would fail if it ran now. Where the cause can pass in time, as
 * an unpublished target can, calling it a second time stores it all the same.
 * @param {string} [etag] Of the branch as it was reviewed.
 */
export function scheduleSender(etag) {
  let isWarned = false;
  /** @param {Record<string, unknown>} attributes @param {string} [id] Of the schedule to change. */
  return async (attributes, id) => {
    if (Date.parse(String(attributes.at)) <= Date.now()) throw new Error("This time has passed. Choose a later one.");
    const body = { data: { type: "system--schedules", id, attributes } };
    const path = ["system", "schedules", ...(id ? [id] : [])];
    try {
      await request(id ? "PATCH" : "POST", path, { strict: isWarned ? null : "true" }, { body, etag });
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      isWarned = error.problems.every(({ code }) =>
        /not-unique|pinned-draft|unpublished-target|in-use/.test(code ?? ""),
      );
      const causes = error.problems.map(({ code, detail, meta }) =>
        code === "required" && meta ? `${labelOf(meta.field)} must be filled in before publishing.` : detail,
      );
      throw new Error([...causes, isWarned ? "If that will be mended in time, confirm again." : ""].join(" "));
    }
  };
}

/**
 * @param {import("./sharing.js").Scope} scope @param {string[]} actions
 * @param {{revision?: string, etag?: string}} approved The resource's revision, or the branch as it was reviewed.
 */
export async function schedule(scope, actions, { revision, etag }) {
  const action = select(
    actions.map((it) => [it, labelOf(it)]),
    actions[0],
  );
  const [when, send] = [instantField(Date.now() + DAY), scheduleSender(etag)];
  const note =
    "branch" in scope
      ? "It fails if the branch changes before then."
      : "Publishing takes the draft as it is saved now, without later edits.";
  const submit = () =>
    send({
      ...scope,
      action: action.value,
      at: when.read(),
      revision: action.value === "publish" ? revision : undefined,
    });
  const isMade = await ask("Schedule", [labelled("Action", action, note), when.element], "Schedule", submit);
  if (isMade) toast("Scheduled.");
  return isMade;
}

/** The schedules that have yet to run, soonest first. @param {import("../api.js").Query} filter @returns {Promise<Resource[]>} */
export async function pendingSchedules(filter) {
  const found = [];
  let cursor = null;
  while (can("previewer") && !currentView().at) {
    const reply = await get(["system", "pending-schedules"], { ...filter, sort: "at", "page[after]": cursor });
    found.push(...reply.data);
    if (!(cursor = nextCursor(reply))) break;
  }
  return found;
}

/** Why a pending schedule is going to fail, if it is. @param {Resource | undefined} schedule */
export function voidedNote(schedule) {
  const cause = schedule?.attributes.voidedBy;
  return cause && `It will not run: ${VOIDED[cause] ?? "something has changed"} since it was scheduled.`;
}

/** @param {Resource} schedule @param {import("../dom.js").Child} more */
export function scheduleNotice(schedule, more = null) {
  const { action, at, branch, author } = schedule.attributes;
  const text = [`${author} scheduled ${branch ? "this branch" : "this"} to ${action} on `, time(at), ". "];
  return h("p", { class: "notice" }, text, voidedNote(schedule) ?? more);
}

/** @param {Resource} schedule */
export function scheduleBadge({ attributes: { action, at, voidedBy } }) {
  return voidedBy ? badge("Schedule stopped", "danger") : badge([`${labelOf(action)} `, time(at)], "branch");
}
