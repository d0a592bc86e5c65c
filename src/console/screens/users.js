// The people who sign in, for an admin.
import { changeSystem, createSystem, get, request } from "../api.js";
import { h } from "../dom.js";
import { describeRights, rightsFields } from "../parts/rights.js";
import { offerToCopy } from "../parts/sharing.js";
import { ask, badge, button, emptyState, labelled, pageHead, pageQuery, pager, table } from "../parts/widgets.js";
import { currentRoute, go } from "../route.js";

/** @typedef {import("../api.js").Resource} Resource @typedef {import("../api.js").Reply} Reply */

/** @type {Record<string, Parameters<typeof badge>>} */
const STATES = {
  active: ["Active", "live"],
  invited: ["Invited", "draft"],
  expired: ["Invitation expired", "plain"],
  disabled: ["Disabled", "danger"],
};

/** Asks, sends, and hands over the invitation in the reply. @param {string} title @param {import("../dom.js").Child} body @param {string} verb @param {() => Promise<Reply>} send */
async function askToInvite(title, body, verb, send) {
  let invited = { invitation: "", name: "" };
  if (!(await ask(title, body, verb, async () => (invited = (await send()).data.attributes)))) return;
  const hint = `Send it to ${invited.name}, who chooses a password there. It works once, and is not shown again.`;
  await offerToCopy("Invitation", "Link", invited.invitation, hint);
  go();
}

function invite() {
  const [email, name] = [0, 1].map(() => h("input", { type: "text", required: true }));
  const rights = rightsFields({ role: "editor", types: null });
  const body = [
    labelled("E-mail address", email),
    labelled("Name", name, "The author of what they write."),
    rights.element,
  ];
  const send = () => createSystem("users", { email: email.value, name: name.value.trim(), ...rights.read() });
  return askToInvite("Invite someone", body, "Invite", send);
}

/** @param {Resource} user */
function row({ id, attributes }) {
  const { name, email, issuer, state, disabled } = attributes;
  async function change() {
    const [input, rights] = [
      h("input", { type: "text", required: true, value: name }),
      rightsFields(attributes, !email),
    ];
    const send = () => changeSystem("users", id, { name: input.value.trim(), ...rights.read() });
    if (await ask(`Change ${name}`, [labelled("Name", input), rights.element], "Save", send)) go();
  }
  const reset = () => {
    const text = h("p", {}, "Their password and sessions end now. You get a new link to send them.");
    return askToInvite(`Reset ${name}?`, text, "Reset", () => request("POST", ["system", "users", id, "reset"]));
  };
  const verb = disabled ? "Enable" : "Disable";
  async function toggle() {
    const text = disabled ? "They can sign in again." : "They are signed out now. Tokens that they made go on working.";
    const send = () => changeSystem("users", id, { disabled: !disabled });
    if (await ask(`${verb} ${name}?`, h("p", {}, text), verb, send, { tone: disabled ? "primary" : "danger" })) go();
  }
  const small = { class: "small" };
  return [
    [name, h("p", { class: "hint" }, email ?? (issuer && "Single sign-on"))],
    describeRights(attributes),
    badge(...STATES[state]),
    h(
      "div",
      { class: "actions" },
      button("Change", change, small),
      email && button("Reset", reset, small),
      button(verb, toggle, small),
    ),
  ];
}

export async function usersScreen() {
  const { params } = currentRoute();
  const { data, meta } = await get(["system", "users"], { sort: "name", ...pageQuery(params) });
  const list = meta.count
    ? [table(["Name", "Role", "State", "Change"], data.map(row)), pager(params, meta.count)]
    : emptyState("Nobody has an account", "Invite yourself first, and then your colleagues.");
  return [pageHead("Users", null, button("Invite someone", invite, { class: "primary" })), list];
}
