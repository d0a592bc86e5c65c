// Preview links, for a resource or a branch.
import { apiUrl, createSystem } from "../api.js";
import { h } from "../dom.js";
import { ask, labelled, textOf, time, toast } from "./widgets.js";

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
  const hint = [
    `Anyone with it can read ${"branch" in scope ? "this branch" : "this resource's drafts"} until `,
    time(data.attributes.expiresAt),
    ".",
  ];
  const copy = async () => {
    // Browsers offer the clipboard only over HTTPS and on localhost.
    if (navigator.clipboard) return navigator.clipboard.writeText(url);
    input.focus();
    throw new Error("The link is selected. Copy it with the keyboard.");
  };
  const open = h("p", {}, h("a", { href: url, target: "_blank", rel: "noreferrer" }, "Open the preview"));
  if (await ask("Preview link", [labelled("Link", input, hint), open], "Copy link", copy)) toast("Link copied.");
}
