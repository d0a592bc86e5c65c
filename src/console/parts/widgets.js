// The small pieces that every screen is made of.
import { hasStatus } from "../api.js";
import { fill, h, uniqueId } from "../dom.js";
import { currentRoute, linkHere } from "../route.js";

/** @typedef {import("../dom.js").Child} Child */

export const toasts = h("div", { class: "toasts", role: "status" });

/** @param {string} message @param {boolean} isError */
export function toast(message, isError = false) {
  const element = h("p", { class: isError ? "toast danger" : "toast" }, message);
  fill(toasts, element);
  setTimeout(() => element.remove(), isError ? 12000 : 4000);
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/** A button that is busy while its action runs, and reports a failure. @param {Child} label @param {() => unknown} action @param {Record<string, any>} attributes */
export function button(label, action, attributes = {}) {
  const element = h("button", { type: "button", ...attributes }, label);
  element.addEventListener("click", async () => {
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    try {
      await action();
    } catch (error) {
      toast(messageOf(error), true);
    }
    element.ariaBusy = null;
  });
  return element;
}

/** @param {Child} label @param {"live" | "draft" | "branch" | "danger" | "plain"} tone */
export function badge(label, tone = "plain") {
  return h("span", { class: `badge ${tone}` }, label);
}

/** @param {string} label @param {HTMLElement} control @param {Child} hint */
export function labelled(label, control, hint = null) {
  control.id ||= uniqueId();
  return h(
    "div",
    { class: "field" },
    h("label", { for: control.id }, label),
    control,
    hint && h("p", { class: "hint" }, hint),
  );
}

/** @param {[string, string][]} options Each one's value and label. @param {string} value @param {Record<string, any>} attributes */
export function select(options, value, attributes = {}) {
  return h(
    "select",
    attributes,
    options.map(([key, label]) => h("option", { value: key, selected: key === value }, label)),
  );
}

export function loading() {
  return h("div", { class: "loading", role: "status" }, "Loading…");
}

/** @param {string} title @param {Child} text @param {Child} action @param {"h1" | "h2"} level */
export function emptyState(title, text, action = null, level = "h2") {
  return h("div", { class: "empty" }, h(level, {}, title), h("p", {}, text), action);
}

/** @param {unknown} error @param {() => unknown} retry @param {"h1" | "h2"} level */
export function failure(error, retry, level = "h2") {
  const title = hasStatus(error, 404)
    ? "Not found"
    : hasStatus(error, 403)
      ? "Not allowed"
      : "This could not be loaded";
  return emptyState(
    title,
    messageOf(error),
    hasStatus(error, 404) || hasStatus(error, 403)
      ? h("a", { class: "button", href: "#/" }, "Go to the start")
      : button("Try again", retry),
    level,
  );
}

/** A part of a screen that loads by itself. Only its latest load is shown. @param {() => Promise<Child>} load @param {Record<string, any>} attributes */
export function region(load, attributes = {}) {
  const element = h("div", attributes);
  let latest = 0;
  async function refresh() {
    const own = ++latest;
    element.ariaBusy = "true";
    const content = await load().catch((error) => failure(error, refresh));
    if (own !== latest) return;
    element.ariaBusy = null;
    fill(element, content);
  }
  return { element, refresh };
}

/** @param {() => unknown} action */
export function debounced(action) {
  let timer = 0;
  return () => {
    clearTimeout(timer);
    timer = window.setTimeout(action, 180);
  };
}

/** @param {Child} title @param {Child} above @param {Child} actions */
export function pageHead(title, above = null, actions = null) {
  const heading = h("div", {}, above && h("p", { class: "crumbs" }, above), h("h1", {}, title));
  return h("div", { class: "page-head" }, heading, h("div", { class: "actions" }, actions));
}

/** @param {(string | HTMLElement)[]} heads Labels, or whole header cells. @param {Child[][]} rows */
export function table(heads, rows) {
  const head = h(
    "tr",
    {},
    heads.map((it) => (typeof it === "string" ? h("th", { scope: "col" }, it) : it)),
  );
  const body = rows.map((cells) =>
    h(
      "tr",
      {},
      cells.map((cell) => h("td", {}, cell)),
    ),
  );
  return h("div", { class: "card table" }, h("table", {}, h("thead", {}, head), h("tbody", {}, body)));
}

/** Links between the lists of one screen. @param {Record<string, string>} labels By the URL's `tab`. */
export function tabs(labels) {
  const current = currentRoute().params.get("tab") ?? "";
  const links = Object.entries(labels).map(([tab, label]) =>
    h("a", { href: linkHere({ tab, page: null }), "aria-current": tab === current && "page" }, label),
  );
  return h("nav", { class: "tabs", "aria-label": "Lists" }, links);
}

export const PAGE_SIZE = 50;

/** The query for the page that the URL names. @param {URLSearchParams} params */
export function pageQuery(params) {
  const number = Math.max(1, Math.floor(Number(params.get("page"))) || 1);
  return { "page[number]": number, "page[size]": PAGE_SIZE, "page[count]": "true" };
}

/** @param {URLSearchParams} params @param {number} count */
export function pager(params, count) {
  const page = pageQuery(params)["page[number]"];
  const last = Math.min(count, page * PAGE_SIZE);
  /** @type {(label: string, to: number) => Child} */
  const step = (label, to) => h("a", { class: "button", href: linkHere({ page: to }) }, label);
  const range = h(
    "span",
    { class: "hint" },
    `${Math.min(last, (page - 1) * PAGE_SIZE + 1)}–${last} of ${count.toLocaleString()}`,
  );
  return h(
    "nav",
    { class: "pager", "aria-label": "Pages" },
    range,
    page > 1 && step("Previous", page - 1),
    last < count && step("Next", page + 1),
  );
}

const DATE_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

/** @param {string | null | undefined} instant */
export function time(instant) {
  if (!instant || Number.isNaN(Date.parse(instant))) return instant;
  return h("time", { datetime: instant, title: instant }, DATE_TIME.format(new Date(instant)));
}

/** An instant as the value of a `datetime-local` input. @param {Date} date */
export function localInput(date) {
  return new Date(date.getTime() - date.getTimezoneOffset() * 60000).toISOString().slice(0, 19);
}

/** Any stored value as text. @param {unknown} value @param {number} indent */
export function textOf(value, indent = 0) {
  return value == null ? "" : typeof value === "string" ? value : JSON.stringify(value, null, indent);
}

/**
 * Asks in a modal dialog. It stays open, with the cause, if `submit` fails.
 * @param {string} title @param {Child} body @param {string} verb @param {(verb: string) => unknown} submit
 * @param {{tone?: string, wide?: boolean, other?: string}} options `other` is a second verb to choose.
 * @returns {Promise<boolean>} Whether it was submitted.
 */
export function ask(title, body, verb, submit, { tone = "primary", wide = false, other } = {}) {
  const [id, error] = [uniqueId(), h("p", { class: "error", role: "alert" })];
  const confirm = h("button", { class: tone }, verb);
  const actions = h(
    "div",
    { class: "actions" },
    button("Cancel", () => dialog.close()),
    other && button(other, () => send(other)),
    confirm,
  );
  const form = h("form", {}, h("h2", { id }, title), body, error, actions);
  /** @type {HTMLDialogElement} */
  const dialog = h("dialog", { "aria-labelledby": id, class: wide && "wide" }, form);
  /** @param {string} chosen */
  async function send(chosen) {
    if (confirm.ariaBusy) return;
    confirm.ariaBusy = "true";
    try {
      await submit(chosen);
      dialog.close("done");
    } catch (cause) {
      fill(error, messageOf(cause));
    }
    confirm.ariaBusy = null;
  }
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    void send(verb);
  });
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    });
  });
}
