// The Markdown editor. It edits the text itself, so what is not touched keeps its bytes.
import { request } from "../api.js";
import { fill, h, uniqueId } from "../dom.js";
import { isSafeLink, linkTarget, pastedMarkdown, safeElements } from "./markup.js";
import { picture } from "./pictures.js";
import { button, debounced, messageOf, toast } from "./widgets.js";

/**
 * What the editor needs of the form around it.
 * @typedef {object} Attachments
 * @property {() => import("./pictures.js").FileValue[]} files
 * @property {((file: File) => Promise<string>) | null} attach Uploads a picture, and gives the name that it got.
 */

/** Replaces a stretch of the text in a way that Undo knows of. @param {HTMLTextAreaElement} area @param {string} text */
function insert(area, text, start = area.selectionStart, end = area.selectionEnd) {
  area.focus();
  area.setSelectionRange(start, end);
  if (document.execCommand("insertText", false, text)) return;
  area.setRangeText(text, start, end, "end");
  area.dispatchEvent(new Event("input", { bubbles: true }));
}

/** Puts marks around the selection, or takes them away. @param {HTMLTextAreaElement} area @param {string} mark */
function surround(area, mark) {
  const { value, selectionStart: start } = area;
  const words = value.slice(start, area.selectionEnd).trimEnd();
  const end = start + words.length;
  const isMarked = value.slice(0, start).endsWith(mark) && value.startsWith(mark, end);
  const shift = isMarked ? -mark.length : mark.length;
  if (isMarked) insert(area, words, start + shift, end - shift);
  else insert(area, mark + words + mark, start, end);
  area.setSelectionRange(start + shift, end + shift);
}

/** Starts the selected lines with a mark, or takes it away. @param {HTMLTextAreaElement} area @param {string} mark */
function startLines(area, mark) {
  const start = area.value.slice(0, area.selectionStart).lastIndexOf("\n") + 1;
  const end = `${area.value}\n`.indexOf("\n", Math.max(area.selectionStart, area.selectionEnd - 1));
  const lines = area.value.slice(start, end).split("\n");
  const isMarked = lines.every((line) => line.startsWith(mark));
  insert(area, lines.map((line) => (isMarked ? line.slice(mark.length) : mark + line)).join("\n"), start, end);
}

/** @param {HTMLTextAreaElement} area @param {string} url */
function makeLink(area, url = "https://") {
  insert(area, `[${area.value.slice(area.selectionStart, area.selectionEnd) || "link"}](${linkTarget(url)})`);
  if (url === "https://") area.setSelectionRange(area.selectionEnd - url.length - 1, area.selectionEnd - 1);
}

/** Each tool's label, its key with Ctrl or ⌘, and what it does. @type {[string, string, (area: HTMLTextAreaElement) => void][]} */
const TOOLS = [
  ["Bold", "b", (area) => surround(area, "**")],
  ["Italic", "i", (area) => surround(area, "_")],
  ["Link", "k", (area) => makeLink(area)],
  ["Code", "e", (area) => surround(area, "`")],
  ["Heading", "", (area) => startLines(area, "## ")],
  ["List", "", (area) => startLines(area, "- ")],
  ["Quote", "", (area) => startLines(area, "> ")],
];

/** @param {HTMLTextAreaElement} area @param {File[]} files @param {Attachments} attachments */
async function insertPictures(area, files, { attach }) {
  if (!attach) return toast("This type has no list of files to keep a picture in.", true);
  // The marks keep each picture's place while the user types on.
  const marks = files.map(() => `![Uploading ${uniqueId()}…]()`);
  insert(area, marks.join("\n\n"));
  for (const [index, file] of files.entries()) {
    const name = await attach(file).catch((error) => toast(`${file.name}: ${messageOf(error)}`, true));
    const at = area.value.indexOf(marks[index]);
    if (at < 0) continue;
    const [text, end] = [name ? `![](file:${name})` : "", at + marks[index].length];
    const moved = (/** @type {number} */ place) => (place <= at ? place : Math.max(0, place - end) + at + text.length);
    const [from, to] = [area.selectionStart, area.selectionEnd].map(moved);
    area.setRangeText(text, at, end);
    area.setSelectionRange(from, to);
    area.dispatchEvent(new Event("input", { bubbles: true }));
  }
}

/** @param {HTMLTextAreaElement} area @param {DataTransfer | null} data @param {Attachments} attachments @returns {boolean} Whether it dealt with it. */
function take(area, data, attachments) {
  const [text, html] = ["text/plain", "text/html"].map((type) => data?.getData(type) ?? "");
  const markdown = html && pastedMarkdown(html);
  // A word processor adds a picture of the text that was copied.
  if (data?.files.length && !(text && html)) void insertPictures(area, [...data.files], attachments);
  else if (isSafeLink(text) && area.selectionStart < area.selectionEnd) makeLink(area, text);
  else if (markdown) insert(area, markdown);
  else return false;
  return true;
}

/** @param {HTMLTextAreaElement} area @param {Attachments} attachments */
function livePreview(area, attachments) {
  const element = h("div", { class: "reading", dir: "auto", tabindex: 0, role: "group", "aria-label": "Preview" });
  /** Kept from one drawing to the next, so that typing does not load them again. @type {Map<string, ReturnType<typeof picture>>} */
  let pictures = new Map();
  let latest = 0;
  async function refresh() {
    const own = ++latest;
    if (element.hidden || !element.isConnected) return;
    const body = { meta: { markdown: area.value } };
    const reply = await request("POST", ["system", "html"], {}, { body }).catch(messageOf);
    if (own !== latest) return;
    if (typeof reply === "string") return void fill(element, h("p", { class: "hint" }, `No preview. ${reply}`));
    const earlier = pictures;
    pictures = new Map();
    /** @type {typeof picture} */
    const show = (file, size, alt) => {
      const key = `${file.upload ?? file.sha256} ${alt}`;
      const image = (!pictures.has(key) && earlier.get(key)) || picture(file, size, alt);
      pictures.set(key, image);
      return image;
    };
    fill(element, safeElements(reply.meta.html, attachments.files(), show));
  }
  return { element, refresh };
}

/** Puts a toolbar and a preview around a textarea. @param {HTMLTextAreaElement} area @param {Attachments} attachments */
export function markdownEditor(area, attachments) {
  const preview = livePreview(area, attachments);
  const refresh = debounced(preview.refresh);
  area.addEventListener("input", refresh);
  area.addEventListener("keydown", (event) => {
    const isShortcut = (event.ctrlKey || event.metaKey) && !event.altKey && !event.shiftKey;
    const tool = isShortcut && TOOLS.find(([, key]) => key === event.key.toLowerCase());
    if (!tool) return;
    event.preventDefault();
    tool[2](area);
  });
  area.addEventListener("paste", (event) => take(area, event.clipboardData, attachments) && event.preventDefault());
  area.addEventListener("drop", (event) => {
    if (event.dataTransfer?.files.length && take(area, event.dataTransfer, attachments)) event.preventDefault();
  });

  const chooser = h("input", { type: "file", accept: "image/*", multiple: true, hidden: true });
  chooser.addEventListener("change", () => {
    void insertPictures(area, [...(chooser.files ?? [])], attachments);
    chooser.value = "";
  });
  const quiet = { class: "small quiet" };
  const flip = () => {
    preview.element.hidden = !preview.element.hidden;
    toggle.ariaPressed = String(!preview.element.hidden);
    refresh();
  };
  const toggle = button("Live preview", flip, { ...quiet, "aria-pressed": "true" });
  const tools = TOOLS.map(([label, key, use]) =>
    button(label, () => use(area), { ...quiet, title: key && `Ctrl+${key.toUpperCase()}` }),
  );
  const toPicture = attachments.attach && button("Picture", () => chooser.click(), quiet);
  refresh();
  const element = h(
    "div",
    { class: "markdown" },
    h("div", { class: "tools" }, tools, toPicture, chooser, toggle),
    h("div", { class: "panes" }, area, preview.element),
  );
  return { element, refresh };
}
