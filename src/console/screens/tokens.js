// Programs' tokens and preview links, for an admin.
import { createSystem, get, request } from "../api.js";
import { h } from "../dom.js";
import { describeRights, rightsFields } from "../parts/rights.js";
import { offerToCopy } from "../parts/sharing.js";
import { subjectLink } from "../parts/subjects.js";
import {
  ask,
  badge,
  button,
  emptyState,
  labelled,
  pageHead,
  pageQuery,
  pager,
  table,
  tabs,
  time,
} from "../parts/widgets.js";
import { currentRoute, go } from "../route.js";

async function create() {
  const [name, end] = [h("input", { type: "text", required: true }), h("input", { type: "datetime-local" })];
  const rights = rightsFields({ role: "reader", types: null });
  const body = [labelled("Name", name), rights.element, labelled("Expires", end, "Leave it empty for never.")];
  let secret = "";
  const send = async () => {
    const expiresAt = end.value ? new Date(end.value).toISOString() : null;
    secret = (await createSystem("tokens", { name: name.value.trim(), expiresAt, ...rights.read() })).data.attributes
      .secret;
  };
  if (!(await ask("New token", body, "Create", send))) return;
  await offerToCopy("The token", "Secret", secret, "It is not shown again.");
  go();
}

/** @param {import("../api.js").Resource} token */
function row({ id, attributes }) {
  const { branch, resourceType, expiresAt, author } = attributes;
  async function revoke() {
    const send = () => request("DELETE", ["system", "tokens", id]);
    if (await ask("Revoke?", h("p", {}, "It stops working now, for good."), "Revoke", send, { tone: "danger" })) go();
  }
  return [
    branch || resourceType ? subjectLink(attributes) : id,
    describeRights(attributes),
    author,
    Date.parse(expiresAt) < Date.now() ? badge("Expired") : (time(expiresAt) ?? "Never"),
    button("Revoke", revoke, { class: "small" }),
  ];
}

/** A preview token is one that names a branch or a resource. @param {boolean} isPreview */
function filterFor(isPreview) {
  const conditions = ["branch", "resourceType"].flatMap((path) =>
    Object.entries({ path, operator: isPreview ? "IS NOT NULL" : "IS NULL", memberOf: "scope" }).map(([key, value]) => [
      `filter[${path}][condition][${key}]`,
      value,
    ]),
  );
  return { "filter[scope][group][conjunction]": isPreview ? "OR" : "AND", ...Object.fromEntries(conditions) };
}

export async function tokensScreen() {
  const { params } = currentRoute();
  const isPreview = params.get("tab") === "previews";
  const { data, meta } = await get(["system", "tokens"], {
    ...filterFor(isPreview),
    sort: "-createdAt",
    ...pageQuery(params),
  });
  const empty = isPreview
    ? emptyState("No preview links", "Editors make them on a resource or a branch.")
    : emptyState("No tokens", "A program, such as your site, reads and writes with a token.");
  const heads = [isPreview ? "Opens" : "Name", "Role", "Made by", "Expires", "Change"];
  return [
    pageHead("Tokens", null, button("New token", create, { class: "primary" })),
    tabs({ "": "For programs", previews: "Preview links" }),
    meta.count ? [table(heads, data.map(row)), pager(params, meta.count)] : empty,
  ];
}
