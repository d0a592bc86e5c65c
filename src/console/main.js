// Starts the console, and draws the screen that the URL names.
import { ApiError, hasStatus, token } from "./api.js";
import { fill, h } from "./dom.js";
import { drawShell, main, restoreTheme } from "./parts/shell.js";
import { emptyState, failure, loading, messageOf } from "./parts/widgets.js";
import { currentRoute, go, guard, link, mayLeave } from "./route.js";
import { activityScreen } from "./screens/activity.js";
import { branchScreen } from "./screens/branch.js";
import { branchesScreen } from "./screens/branches.js";
import { editScreen } from "./screens/edit.js";
import { historyScreen } from "./screens/history.js";
import { listScreen } from "./screens/list.js";
import { previewScreen } from "./screens/preview.js";
import { reviewScreen } from "./screens/review.js";
import { reviewsScreen } from "./screens/reviews.js";
import { schedulesScreen } from "./screens/schedules.js";
import { searchScreen } from "./screens/search.js";
import { followSessionLink, invitationScreen, returnFromProvider, signInScreen } from "./screens/sign-in.js";
import { tokensScreen } from "./screens/tokens.js";
import { trashScreen } from "./screens/trash.js";
import { usersScreen } from "./screens/users.js";
import { endSession, loadSession, session, typeNamed } from "./session.js";

/** @param {string[]} parts @returns {Promise<import("./dom.js").Child>} */
async function screenAt([screen, name, id]) {
  if (screen === "list" && name) return listScreen(typeNamed(name));
  if (screen === "new" && name) return editScreen(typeNamed(name), null);
  if (screen === "edit" && id) return editScreen(typeNamed(name), id);
  if (screen === "history" && id) return historyScreen(typeNamed(name), id);
  if (screen === "preview" && id) return previewScreen(typeNamed(name), id);
  if (screen === "search") return searchScreen();
  if (screen === "trash") return trashScreen();
  if (screen === "branches") return name ? branchScreen(name) : branchesScreen();
  if (screen === "reviews") return name ? reviewScreen(name) : reviewsScreen();
  if (screen === "users") return usersScreen();
  if (screen === "tokens") return tokensScreen();
  if (screen === "schedules") return schedulesScreen();
  if (screen === "activity") return activityScreen();
  if (screen) throw new ApiError(404, [{ detail: "The console has no such page." }]);
  return [h("h1", {}, "Content"), emptyState("No content types", "Add a type to the server's configuration.")];
}

let latestDraw = 0;

async function draw() {
  const thisDraw = ++latestDraw;
  Object.assign(guard, { isDirty: () => false, save: null });
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  /** @param {HTMLElement} page */
  const showAlone = (page) => {
    if (thisDraw === latestDraw) fill(document.body, page).querySelector("input")?.focus();
  };
  const [screen, fromLink] = currentRoute().parts;
  if (screen === "invitation" && fromLink) return showAlone(invitationScreen(fromLink));
  try {
    await (screen === "session" && fromLink ? followSessionLink(fromLink) : returnFromProvider());
  } catch (error) {
    return showAlone(await signInScreen(messageOf(error)));
  }
  const secret = token.get();
  if (!secret) {
    endSession();
    return showAlone(await signInScreen());
  }
  let content;
  try {
    if (session.secret !== secret) await loadSession();
    if (!currentRoute().parts.length && session.types.length) {
      history.replaceState(null, "", link(["list", session.types[0].name]));
    }
    drawShell();
    fill(main, loading());
    content = await screenAt(currentRoute().parts);
  } catch (error) {
    if (hasStatus(error, 401)) {
      endSession(secret);
      return showAlone(await signInScreen(error.message));
    }
    if (!main.isConnected) fill(document.body, main);
    content = failure(error, () => go(), "h1");
  }
  if (thisDraw !== latestDraw) return;
  fill(main, content);
  const heading = main.querySelector("h1");
  document.title = `${heading?.textContent} · Stemma`;
  heading?.setAttribute("tabindex", "-1");
  heading?.focus();
  scrollTo(0, 0);
}

addEventListener("hashchange", (event) => {
  if (mayLeave()) void draw();
  else history.replaceState(null, "", event.oldURL);
});
// Another tab has signed in or out. A form with unsaved text stays, and says so when it is saved.
addEventListener("storage", () => {
  if (token.get() !== session.secret && !guard.isDirty() && currentRoute().parts[0] !== "invitation") void draw();
});
addEventListener("beforeunload", (event) => {
  if (guard.isDirty()) event.preventDefault();
});
addEventListener("keydown", (event) => {
  if (event.key?.toLowerCase() !== "s" || !(event.ctrlKey || event.metaKey) || !guard.save) return;
  event.preventDefault();
  guard.save();
});
// A file that is dropped beside a field would replace the page.
for (const name of /** @type {const} */ (["dragover", "drop"]))
  addEventListener(name, (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
restoreTheme();
void draw();
