// The list of schedules.
import { get, request } from "../api.js";
import { h } from "../dom.js";
import { instantField, pendingSchedules, scheduleSender, voidedNote } from "../parts/scheduling.js";
import { subjectLink } from "../parts/subjects.js";
import { ask, badge, button, emptyState, pageHead, pageQuery, pager, table, time } from "../parts/widgets.js";
import { currentRoute, go } from "../route.js";
import { labelOf } from "../session.js";

/** @param {import("../api.js").Resource} schedule @param {string | undefined} warning */
function row({ id, attributes }, warning) {
  const { at, action, state, error, author, branch } = attributes;
  const path = ["system", "schedules", id];
  async function move() {
    const when = instantField(Math.max(Date.parse(at), Date.now()));
    const note = h("p", {}, `This also approves it anew${branch ? ", with the branch as it is now" : ""}.`);
    const send = scheduleSender();
    if (await ask("Move the schedule", [when.element, note], "Move", () => send({ at: when.read() }, id))) go();
  }
  async function remove() {
    if (
      await ask("Remove the schedule?", h("p", {}, "It will not run."), "Remove", () => request("DELETE", path), {
        tone: "danger",
      })
    )
      go();
  }
  return [
    subjectLink(attributes),
    [
      badge(labelOf(state), state === "done" ? "live" : state === "failed" ? "danger" : "draft"),
      (error || warning) && h("p", { class: "hint" }, error?.detail ?? warning),
    ],
    labelOf(action),
    time(at),
    author,
    state !== "done" &&
      h(
        "div",
        { class: "actions" },
        button("Move", move, { class: "small" }),
        button("Remove", remove, { class: "small" }),
      ),
  ];
}

export async function schedulesScreen() {
  const { params } = currentRoute();
  const reply = await get(["system", "schedules"], { sort: "-at", ...pageQuery(params) });
  const voided = await pendingSchedules({ "filter[voidedBy][operator]": "IS NOT NULL" });
  const rows = reply.data.map((/** @type {import("../api.js").Resource} */ it) =>
    row(it, voidedNote(voided.find(({ id }) => id === it.id))),
  );
  const list = reply.meta.count
    ? [table(["What", "State", "Action", "When", "By", "Change"], rows), pager(params, reply.meta.count)]
    : emptyState("Nothing is scheduled", "Choose Schedule on a resource or a branch to publish it later.");
  return [pageHead("Schedules"), list];
}
