import { token } from "../api.js";
import { fill, h } from "../dom.js";
import { brand } from "../parts/shell.js";
import { labelled, messageOf } from "../parts/widgets.js";
import { go } from "../route.js";
import { loadSession } from "../session.js";

/** @param {string} problem Why the last token stopped working. */
export function signInScreen(problem = "") {
  const input = h("input", { type: "password", required: true, autocomplete: "current-password" });
  const error = h("p", { class: "error", role: "alert" }, problem);
  /** @param {Event} event */
  async function onsubmit(event) {
    event.preventDefault();
    // A header cannot hold other characters, and no secret does.
    token.set(input.value.trim().replace(/[^ -~]/g, "?"));
    try {
      await loadSession();
      go();
    } catch (cause) {
      token.clear();
      fill(error, messageOf(cause));
    }
  }
  const hint = [
    "The server prints one at its first start. For another, run ",
    h("code", {}, "stemma token create"),
    ".",
  ];
  document.title = "Sign in · Stemma";
  queueMicrotask(() => input.focus());
  const form = h(
    "form",
    { class: "card", onsubmit },
    brand(),
    h("h1", {}, "Sign in"),
    labelled("Token", input, hint),
    error,
    h("button", { class: "primary" }, "Sign in"),
  );
  return h("main", { class: "sign-in" }, form);
}
