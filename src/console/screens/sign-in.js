// The ways in: a password, an invitation, the sign-on provider, a link with a session, or a token.
import { auth, token } from "../api.js";
import { fill, h } from "../dom.js";
import { brand } from "../parts/shell.js";
import { button, labelled, messageOf } from "../parts/widgets.js";
import { go } from "../route.js";
import { endSession, loadSession, session } from "../session.js";

/** @typedef {import("../dom.js").Child} Child */

/** Where a tab keeps its sign-in while it is away at the provider. */
const BEGUN_KEY = "stemma-sign-on";

/** @param {string} secret @param {Storage} storage */
async function useSecret(secret, storage) {
  token.set(secret, storage);
  await loadSession().catch((error) => {
    endSession(token.get());
    throw error;
  });
}

/** @param {Child} fields @param {string} verb @param {() => Promise<unknown>} submit @param {string} tone */
function form(fields, verb, submit, tone = "primary") {
  const [error, send] = [h("p", { class: "error", role: "alert" }), h("button", { class: tone }, verb)];
  /** @param {Event} event */
  async function onsubmit(event) {
    event.preventDefault();
    if (send.ariaBusy) return;
    send.ariaBusy = "true";
    await submit().then(
      () => go(),
      (cause) => fill(error, messageOf(cause)),
    );
    send.ariaBusy = null;
  }
  return h("form", { onsubmit }, fields, error, send);
}

/** @param {string} title @param {Child[]} content */
function page(title, ...content) {
  document.title = `${title} · Stemma`;
  return h("main", { class: "sign-in" }, h("div", { class: "card" }, brand(), h("h1", {}, title), content));
}

async function goToProvider() {
  const { url, binding } = await auth("oidc/begin", {});
  sessionStorage.setItem(BEGUN_KEY, JSON.stringify({ binding, hash: location.hash }));
  location.assign(url);
}

/** Finishes a sign-in, if the provider has just sent the browser back. It throws if that fails. */
export async function returnFromProvider() {
  const answer = Object.fromEntries(new URLSearchParams(location.search));
  if (!answer.state) return;
  const begun = JSON.parse(sessionStorage.getItem(BEGUN_KEY) ?? "null");
  sessionStorage.removeItem(BEGUN_KEY);
  history.replaceState(null, "", location.pathname + (begun?.hash ?? ""));
  if (!begun) throw new Error("This tab did not begin that sign-in. Begin again.");
  if (answer.error) throw new Error(`The provider did not sign you in: ${answer.error_description ?? answer.error}`);
  await useSecret((await auth("oidc/finish", { ...answer, binding: begun.binding })).token, localStorage);
}

/** Takes up the session in a link. A link does not change who is signed in without asking. @param {string} secret */
export async function followSessionLink(secret) {
  history.replaceState(null, "", "#/");
  if (token.get() && token.get() !== secret) await loadSession().catch(() => {});
  if (session.me && !confirm(`You are signed in as ${session.me.name}. Sign in with this link instead?`)) return;
  await useSecret(secret, localStorage);
}

/** @param {string} problem Why the last sign-in failed, or stopped working. */
export async function signInScreen(problem = "") {
  const methods = await auth("methods").catch(() => ({}));
  const email = h("input", { type: "text", inputmode: "email", required: true, autocomplete: "username" });
  const password = h("input", { type: "password", required: true, autocomplete: "current-password" });
  const secret = h("input", { type: "password", required: true, autocomplete: "off" });
  const byPassword = async () =>
    useSecret((await auth("login", { email: email.value, password: password.value })).token, localStorage);
  const hint = ["No account yet? An admin invites you, or runs ", h("code", {}, "stemma user invite"), "."];
  return page(
    "Sign in",
    h("p", { class: "error", role: "alert" }, problem),
    methods.oidc && button("Use single sign-on", () => goToProvider().catch(showAgain), { class: "primary" }),
    form(
      [labelled("E-mail address", email), labelled("Password", password, hint)],
      "Sign in",
      byPassword,
      methods.oidc ? "" : "primary",
    ),
    form(
      labelled("Token", secret, "Or paste a token. It lasts until this tab closes."),
      "Continue",
      () => useSecret(secret.value, sessionStorage),
      "",
    ),
  );
}

/** @param {unknown} error */
async function showAgain(error) {
  fill(document.body, await signInScreen(messageOf(error)));
}

/** @param {string} invitation */
export function invitationScreen(invitation) {
  const [password, again] = [0, 1].map(() =>
    h("input", { type: "password", required: true, autocomplete: "new-password" }),
  );
  async function accept() {
    if (password.value !== again.value) throw new Error("The two passwords differ.");
    await useSecret((await auth("accept", { invitation, password: password.value })).token, localStorage);
    history.replaceState(null, "", "#/");
  }
  const fields = [labelled("Password", password, "At least 12 characters."), labelled("Password again", again)];
  return page(
    "Choose a password",
    form(fields, "Save and sign in", accept),
    h("p", { class: "hint" }, "Have you chosen one already? ", h("a", { href: "#/" }, "Sign in")),
  );
}
