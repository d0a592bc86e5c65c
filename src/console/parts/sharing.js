// Preview links and schedules, for a resource or a branch.
import { apiUrl, createSystem } from "../api.js";
import { h } from "../dom.js";
import { ask, labelled, localInput, select, textOf, toast } from "./widgets.js";

/** @typedef {{branch: string} | {resourceType: string, resourceId: string}} Scope */

const DAY = 24 * 60 * 60 * 1000;
const PREVIEW_DAYS = 7;

/** @param {Scope} scope @param {import("../session.js").Type} type @param {import("../api.js").Resource} resource What the link opens. */
export async function sharePreview(scope, type, resource) {
  const expiresAt = new Date(Date.now() + PREVIEW_DAYS * DAY).toISOString();
  const { data } = await createSystem("tokens", { role: "previewer", expiresAt, ...scope });
  const query = {
    resourceVersion: "branch" in scope ? `onBranch:${scope.branch}` : "rel:working-copy",
    previewToken: data.attributes.secret,
  };
  const values = { ...resource.attributes, type: type.name, id: resource.id, ...query };
  const onSite = type.previewUrl?.replace(/\{([\w-]+)\}/g, (_, name) => encodeURIComponent(textOf(values[name])));
  const url = onSite ?? `${resource.links.self.href.split("?")[0]}${apiUrl([], query).search}`;

  const input = h("input", { type: "text", readonly: true, value: url, onfocus: () => input.select() });
  const hint = `Anyone with it can read ${"branch" in scope ? "this branch" : "this resource's drafts"} for ${PREVIEW_DAYS} days.`;
  const copy = async () => {
    // Browsers offer the clipboard only over HTTPS and on localhost.
    if (navigator.clipboard) return navigator.clipboard.writeText(url);
    input.focus();
    throw new Error("The link is selected. Copy it with the keyboard.");
  };
  const open = h("p", {}, h("a", { href: url, target: "_blank", rel: "noreferrer" }, "Open the preview"));
  if (await ask("Preview link", [labelled("Link", input, hint), open], "Copy link", copy)) toast("Link copied.");
}

/** A field for an instant, and a way to read it. @param {number} start In milliseconds. */
export function instantField(start) {
  const input = h("input", { type: "datetime-local", required: true, value: localInput(new Date(start)).slice(0, 16) });
  return { element: labelled("When", input, "In your time zone."), read: () => new Date(input.value).toISOString() };
}

/** @param {Scope} scope @param {string[]} actions @param {string} [revision] The one to publish. */
export async function schedule(scope, actions, revision) {
  const action = select(
    actions.map((it) => [it, it === "publish" ? "Publish" : "Unpublish"]),
    actions[0],
  );
  const when = instantField(Date.now() + DAY);
  const note =
    "branch" in scope
      ? "It fails if the branch changes before then."
      : "Publishing takes the draft as it is saved now, without later edits.";
  const submit = () =>
    createSystem("schedules", {
      ...scope,
      action: action.value,
      at: when.read(),
      revision: action.value === "publish" ? revision : undefined,
    });
  if (await ask("Schedule", [labelled("Action", action, note), when.element], "Schedule", submit)) toast("Scheduled.");
}
