// The frame around every screen: navigation, the account, and the switch between views.
import { auth, get, hasStatus, token } from "../api.js";
import { fill, h } from "../dom.js";
import { forget, keptKeys } from "../kept.js";
import { currentRoute, currentView, go, guard, link, linkHere } from "../route.js";
import { can, captionOf, endSession, hasHistory, labelOf, searchedTypes, session } from "../session.js";
import { languageName, toLocale } from "./languages.js";
import { ask, badge, button, labelled, localInput, select, time, toasts } from "./widgets.js";

const THEME_KEY = "stemma-theme";

export const main = h("main", { tabindex: "-1" });

export function restoreTheme() {
  document.documentElement.dataset.theme = localStorage.getItem(THEME_KEY) ?? "";
}

function toggleTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const next = (localStorage.getItem(THEME_KEY) ?? system) === "dark" ? "light" : "dark";
  if (next === system) localStorage.removeItem(THEME_KEY);
  else localStorage.setItem(THEME_KEY, next);
  restoreTheme();
}

export function brand() {
  return h("p", { class: "brand" }, h("img", { src: new URL("../icon.svg", import.meta.url), alt: "" }), "Stemma");
}

/** Shows the sign-in screen, and then this one again. */
export function signInAgain() {
  guard.isDirty = () => false;
  endSession();
  go();
}

/** The next person at this browser must not find anyone's drafts. */
async function signOut() {
  if (keptKeys().length && !confirm("This browser has kept text that is not saved. Sign out and discard it?")) return;
  if (session.me?.isPerson)
    await auth("logout", {}).catch((error) => {
      if (!hasStatus(error, 401)) throw error;
    });
  keptKeys().forEach(forget);
  token.clear();
  signInAgain();
}

/** Holds the number of reviews that wait for an answer. */
const waitingReviews = h("span");

function countWaitingReviews() {
  const query = { "filter[state]": "open", "page[size]": 1, "page[count]": "true" };
  get(["system", "reviews"], query).then(
    ({ meta }) => fill(waitingReviews, meta.count > 0 && badge(String(meta.count), "draft")),
    () => {},
  );
}

async function chooseView() {
  const view = currentView();
  const query = { "filter[state]": "open", sort: "id" };
  /** @type {{id: string}[]} */
  const branches = can("previewer") ? (await get(["system", "branches"], query)).data : [];
  /** @type {[string, string][]} */
  const options = [["now", can("previewer") ? "Working copies" : "Published now"]];
  for (const { id } of branches) options.push([`branch ${id}`, `Branch: ${id}`]);
  if (session.types.some(hasHistory)) options.push(["past", "A past instant"]);

  const choice = select(options, view.at ? "past" : view.branch ? `branch ${view.branch}` : "now");
  const start = localInput(new Date(Date.parse(view.at ?? "") || Date.now()));
  const instant = h("input", { type: "datetime-local", step: 1, required: true, value: start });
  const when = labelled("Instant", instant, "In your time zone. The past is read-only.");
  const showInstant = () => (when.hidden = instant.disabled = choice.value !== "past");
  choice.addEventListener("change", showInstant);
  showInstant();
  if (!(await ask("Switch view", [labelled("Show", choice), when], "Switch", () => {}))) return;
  const branch = choice.value.startsWith("branch ") ? choice.value.slice("branch ".length) : null;
  go(linkHere({ branch, at: choice.value === "past" ? new Date(instant.value).toISOString() : null, page: null }));
}

function searchBox() {
  const { parts, params } = currentRoute();
  const [label, value] = ["Find anything", parts[0] === "search" && params.get("q")];
  const onkeydown = (/** @type {KeyboardEvent} */ event) => {
    if (event.key === "Enter" && !event.isComposing) go(link(["search"], { q: input.value.trim() }));
  };
  const input = h("input", { type: "search", placeholder: label, "aria-label": label, value, onkeydown });
  return searchedTypes().length > 0 && h("div", { role: "search" }, input);
}

function languageChoice() {
  const current = currentView().locale ?? session.locales[0];
  const onchange = () => {
    const hash = linkHere({ ...toLocale(choice.value), page: null, from: null, to: null });
    // The user may choose to stay, for the sake of unsaved text.
    choice.value = current;
    go(hash);
  };
  const choice = select(
    session.locales.map((tag) => [tag, languageName(tag)]),
    current,
    { "aria-label": "Language", onchange },
  );
  return session.locales.length > 1 && choice;
}

function viewBar() {
  const { branch, at } = currentView();
  const leave = h("a", { href: linkHere({ branch: null, at: null, page: null }) }, at ? "Back to now" : "Leave branch");
  const switcher = button("Switch view", chooseView, { class: "small" });
  /** @type {(tone: string, text: import("../dom.js").Child, ...links: HTMLElement[]) => HTMLElement} */
  const bar = (tone, text, ...links) =>
    h("header", { class: `view-bar ${tone}` }, h("p", {}, text), links, searchBox(), languageChoice(), switcher);
  if (at) return bar("past", ["As published on ", h("strong", {}, time(at))], leave);
  if (!branch) return bar("", can("previewer") ? "Showing working copies" : "Showing what is published");
  return bar(
    "branch",
    ["On the branch ", h("strong", {}, branch)],
    h("a", { href: link(["branches", branch]) }, "Review"),
    leave,
  );
}

function sidebar() {
  const [screen, name] = currentRoute().parts;
  /** @type {(label: import("../dom.js").Child, parts: string[], isCurrent: boolean) => HTMLElement} */
  const item = (label, parts, isCurrent) =>
    h("li", {}, h("a", { href: link(parts), "aria-current": isCurrent && "page" }, label));
  const isContent = ["list", "new", "edit", "preview", "history"].includes(screen);
  const types = session.types.map((type) =>
    item(captionOf(type), ["list", type.name], isContent && name === type.name),
  );
  // A resource's own screens have enough to load, and show the last count.
  if (can("publisher") && (!isContent || screen === "list")) countWaitingReviews();
  const tools = Object.entries({
    reviews: "previewer",
    branches: "previewer",
    schedules: "publisher",
    activity: "previewer",
    trash: "previewer",
  })
    .filter(([, role]) => can(role))
    .map(([tool]) =>
      item([labelOf(tool), tool === "reviews" && can("publisher") && waitingReviews], [tool], screen === tool),
    );
  const groups = [
    h("ul", { "aria-label": "Content" }, types),
    tools.length > 0 && h("ul", { "aria-label": "Workflow" }, tools),
    can("admin") &&
      h(
        "ul",
        { "aria-label": "Access" },
        ["users", "tokens"].map((it) => item(labelOf(it), [it], screen === it)),
      ),
  ];
  const account = h(
    "div",
    { class: "account" },
    h("p", {}, h("strong", {}, session.me?.name), h("span", { class: "hint" }, session.me?.role)),
    button("Theme", toggleTheme, { class: "small quiet" }),
    button("Sign out", signOut, { class: "small quiet" }),
  );
  const skip = button("Skip to content", () => main.focus(), { class: "skip" });
  return h(
    "nav",
    { class: "sidebar", "aria-label": "Main" },
    skip,
    brand(),
    h("div", { class: "groups" }, groups),
    account,
  );
}

export function drawShell() {
  fill(document.body, h("div", { class: "shell" }, sidebar(), h("div", { class: "work" }, viewBar(), main)), toasts);
}
