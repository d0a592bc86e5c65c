// The list of schedules.
import { get, request } from "../api.js";
import { h } from "../dom.js";
import { instantField } from "../parts/sharing.js";
import { ask, badge, button, emptyState, pageHead, pageQuery, pager, table, time } from "../parts/widgets.js";
import { currentRoute, go } from "../route.js";
import { labelOf } from "../session.js";
import { subjectLink } from "./activity.js";

/** @param {import("../api.js").Resource} schedule */
function row({ type, id, attributes }) {
  const { at, action, state, error, author, branch } = attributes;
  const path = ["system", "schedules", id];
  async function move() {
    const when = instantField(Math.max(Date.parse(at), Date.now()));
    const note = branch && h("p", {}, "This also approves the branch as it is now.");
    const send = () => request("PATCH", path, {}, { body: { data: { type, id, attributes: { at: when.read() } } } });
    if (await ask("Move the schedule", [when.element, note], "Move", send)) go();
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
      error && h("p", { class: "hint" }, error.detail),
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
  const list = reply.meta.count
    ? [table(["What", "State", "Action", "When", "By", "Change"], reply.data.map(row)), pager(params, reply.meta.count)]
    : emptyState("Nothing is scheduled", "Choose Schedule on a resource or a branch to publish it later.");
  return [pageHead("Schedules"), list];
}
