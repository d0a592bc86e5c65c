// The form control of a file attribute: uploads with progress, alt text and the focal point.
import { upload } from "../api.js";
import { fill, h } from "../dom.js";
import { download, picture, sizeOf, uploaded } from "./pictures.js";
import { button, labelled, messageOf, toast } from "./widgets.js";

/** @typedef {import("./pictures.js").FileValue} FileValue */

const ARROWS = new Map([
  ["ArrowLeft", [-0.05, 0]],
  ["ArrowRight", [0.05, 0]],
  ["ArrowUp", [0, -0.05]],
  ["ArrowDown", [0, 0.05]],
]);

/** Whether a saved value is the one that was sent, apart from what the server adds. @param {any} sent @param {any} saved */
export function isSavedAsSent(sent, saved) {
  const [ours, theirs] = [sent, saved].map((value) => [value ?? []].flat());
  const isSame = (/** @type {any} */ file, /** @type {number} */ index) =>
    ["sha256", "filename", "alt", "focus"].every(
      (name) => (name === "sha256" && file.upload) || String(file[name] ?? "") === String(theirs[index][name] ?? ""),
    );
  return ours.length === theirs.length && ours.every(isSame);
}

/** @param {FileValue} file @param {HTMLElement} image @param {() => void} changed */
function focusPicker(file, image, changed) {
  const dot = h("span", { class: "dot" });
  const place = () => {
    [dot.style.left, dot.style.top] = (file.focus ?? [0.5, 0.5]).map((it) => `${it * 100}%`);
  };
  const move = (/** @type {number[]} */ point) => {
    file.focus = point.map((it) => Math.round(Math.min(1, Math.max(0, it)) * 100) / 100);
    place();
    changed();
  };
  const onclick = (/** @type {MouseEvent} */ event) => {
    const box = image.getBoundingClientRect();
    if (event.detail && box.width) move([(event.clientX - box.x) / box.width, (event.clientY - box.y) / box.height]);
  };
  const onkeydown = (/** @type {KeyboardEvent} */ event) => {
    const step = ARROWS.get(event.key);
    if (!step) return;
    event.preventDefault();
    move((file.focus ?? [0.5, 0.5]).map((it, axis) => it + step[axis]));
  };
  place();
  const title = `Focal point of ${file.filename}: click it, or use the arrow keys`;
  return h("button", { type: "button", class: "focus", title, "aria-label": title, onclick, onkeydown }, image, dot);
}

export class FileControl {
  list = h("ul", { class: "files" });
  /** One item for each upload that is under way. */
  uploads = h("ul", { class: "uploads" });
  problem = h("p", { class: "error", role: "alert" });

  /** @param {import("../session.js").Field} field @param {any} value @param {boolean} isEditable */
  constructor(field, value, isEditable) {
    this.field = field;
    this.isEditable = isEditable;
    /** @type {FileValue[]} */
    this.files = structuredClone([value ?? []].flat().filter((it) => it.filename));
    const { accept, list, maxBytes } = field;
    this.hint = maxBytes ? `Up to ${sizeOf(maxBytes)}` : undefined;
    this.input = h("input", { type: "file", accept: accept?.join(","), multiple: list, hidden: !isEditable });
    this.input.addEventListener("change", () => {
      void this.addAll([...(this.input.files ?? [])]);
      this.input.value = "";
    });
    const ondrop = (/** @type {DragEvent} */ event) => {
      event.preventDefault();
      if (isEditable) void this.addAll([...(event.dataTransfer?.files ?? [])]);
    };
    const ondragover = (/** @type {DragEvent} */ event) => event.preventDefault();
    const parts = [this.list, this.uploads, this.problem, this.input];
    this.element = h("div", { class: "file-control", ondrop, ondragover }, parts);
    this.draw();
  }

  state() {
    return JSON.stringify({ files: this.files, uploading: this.uploads.children.length }, null, 1);
  }

  /** @param {string} state */
  restore(state) {
    this.files = JSON.parse(state).files;
    this.draw();
  }

  read() {
    if (this.uploads.hasChildNodes()) throw new Error("Wait until the upload has finished.");
    const values = this.files.map(({ upload, sha256, filename, alt, focus }) => ({
      ...(upload ? { upload } : { sha256 }),
      filename,
      alt: alt || null,
      focus: focus ?? null,
    }));
    return this.field.list ? values : (values[0] ?? null);
  }

  /** @param {File[]} files */
  async addAll(files) {
    fill(this.problem);
    for (const file of this.field.list ? files : files.slice(0, 1))
      await this.add(file, file.name).catch((error) => this.problem.append(`${file.name}: ${messageOf(error)} `));
  }

  /** Uploads a file, and makes it the value or adds it to the list. @param {File} file @param {string} filename */
  async add(file, filename) {
    const { accept = ["*"], maxBytes = Infinity, list } = this.field;
    if (file.size > maxBytes) throw new Error(`It is larger than ${sizeOf(maxBytes)}.`);
    const [bar, stop] = [h("progress", { "aria-label": `Uploading ${filename}` }), new AbortController()];
    const cancel = button("Cancel", () => stop.abort(), { class: "small" });
    const item = this.uploads.appendChild(h("li", {}, h("span", {}, filename), bar, cancel));
    this.changed();
    try {
      const { id, attributes } = await upload(file, filename, (share) => (bar.value = share), stop.signal);
      const { mediaType, size, width } = attributes;
      if (!accept.some((it) => (it.endsWith("*") ? mediaType.startsWith(it.slice(0, -1)) : it === mediaType)))
        throw new Error(`It is ${mediaType}, and this field takes ${accept.join(", ")}.`);
      uploaded.set(id, file);
      this.files = [...(list ? this.files : []), { upload: id, filename: attributes.filename, mediaType, size, width }];
      this.draw();
    } finally {
      item.remove();
      this.changed();
    }
  }

  changed() {
    this.element.dispatchEvent(new Event("input", { bubbles: true }));
  }

  /** @param {FileValue} file @param {number} index */
  item(file, index) {
    const { files, isEditable } = this;
    /** @type {(label: string, result: () => FileValue[]) => HTMLElement} */
    const change = (label, result) => {
      const apply = () => {
        this.files = result();
        this.draw();
        this.changed();
        this.input.focus();
      };
      return button(label, apply, { class: "small", "aria-label": `${label}: ${file.filename}` });
    };
    const image = picture(file, "whole", "");
    const oninput = () => (file.alt = alt.value);
    const alt = h("input", { type: "text", value: file.alt, readonly: !isEditable, oninput });
    const actions = [
      isEditable && index > 0 && change("Move up", () => files.toSpliced(index - 1, 2, file, files[index - 1])),
      isEditable && change("Remove", () => files.toSpliced(index, 1)),
    ];
    const onclick = (/** @type {Event} */ event) => {
      event.preventDefault();
      download(file).catch((error) => toast(messageOf(error), true));
    };
    const name = file.url ? h("a", { href: "", title: "Download", onclick }, file.filename) : file.filename;
    const details = [
      h("p", {}, name, " ", h("span", { class: "hint" }, sizeOf(file.size))),
      file.mediaType.startsWith("image/") && labelled("Alt text", alt),
      h("div", { class: "changes" }, actions),
    ];
    const shown = image && (isEditable ? focusPicker(file, image, () => this.changed()) : image);
    return h("li", {}, shown, h("div", { class: "stack" }, details));
  }

  draw() {
    fill(
      this.list,
      this.files.map((file, index) => this.item(file, index)),
    );
  }
}
