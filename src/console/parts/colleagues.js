// Tells an open form when someone else has saved, or when the session has ended.
import { get, hasStatus } from "../api.js";
import { fill, h } from "../dom.js";
import { signInAgain } from "./shell.js";
import { button, time } from "./widgets.js";

const PAUSE_MS = 15_000;

/**
 * Looks now and then, and whenever the window comes to the front, for as long as `element` is on the page.
 * @param {import("./editor.js").Editor} editor
 */
export function watchForSaves(editor) {
  const { draft, news: element } = editor;
  const catchUp = async () => editor.tellMerged(await draft.refresh());
  async function look() {
    if (!element.isConnected) return stop();
    const known = draft.current;
    if (!known || editor.isBusy || document.hidden) return;
    try {
      const query = { ...draft.query, include: null, [`fields[${draft.type.name}]`]: "" };
      const { id, author, createdAt } = (await get(draft.path, query)).data.meta.revision;
      if (known !== draft.current || editor.isBusy) return;
      const next = draft.isDirty ? "Your next save is merged with it." : editor.action("Show it", catchUp, "small");
      const text = [`${author} has saved this since you opened it, on `, time(createdAt), ". ", next];
      if (id === known.data.meta.revision.id) fill(element);
      else show(`${id} ${draft.isDirty}`, text);
    } catch (error) {
      // Any other failure shows when the form is saved.
      const again = button("Sign in again", signInAgain, { class: "small" });
      if (hasStatus(error, 401))
        show("out", ["You have been signed out. What you type is kept in this browser. ", again]);
    }
  }
  /** The same news is not drawn, or read out, twice. @param {string} key @param {import("../dom.js").Child} text */
  function show(key, text) {
    if (element.dataset.shown !== key || !element.hasChildNodes()) fill(element, h("p", { class: "notice" }, text));
    element.dataset.shown = key;
  }
  const timer = setInterval(look, PAUSE_MS);
  addEventListener("focus", look);
  function stop() {
    clearInterval(timer);
    removeEventListener("focus", look);
  }
}
