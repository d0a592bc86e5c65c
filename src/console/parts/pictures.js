// Shows stored files. A draft's file needs the token, which an <img> cannot send, so its bytes are fetched here.
import { fetchFile } from "../api.js";
import { h } from "../dom.js";
import { session } from "../session.js";

/**
 * A file attribute's value, or an upload that is to become one.
 * @typedef {{filename: string, mediaType: string, size: number, sha256?: string, upload?: string, width?: number,
 *   alt?: string | null, focus?: number[] | null, url?: string, styles?: Record<string, string>}} FileValue
 */

/** Where no style fits, a larger original is not loaded just to be looked at. */
const LARGEST_SHOWN = 20_000_000;

/** The bytes of this tab's uploads, by id. The server shows a file only once it is saved. @type {Map<string, Blob>} */
export const uploaded = new Map();

/** @param {any} value @returns {value is FileValue} */
export function isFile(value) {
  return typeof value?.sha256 === "string" && typeof value.filename === "string" && typeof value.size === "number";
}

/** @param {number} bytes */
export function sizeOf(bytes) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${Number((bytes / 1000 ** power).toFixed(1))} ${["bytes", "kB", "MB", "GB"][power]}`;
}

/** The URL of the smallest style, or of the largest one that is not cropped. @param {FileValue} file @param {boolean} isWhole */
function urlToShow({ styles = {}, size, url }, isWhole) {
  const fitting = Object.entries(session.imageStyles)
    .filter(([name, { fit }]) => styles[name] && !(isWhole && fit === "cover"))
    .toSorted(([, a], [, b]) => (a.width ?? a.height ?? 0) - (b.width ?? b.height ?? 0));
  const name = fitting.at(isWhole ? -1 : 0)?.[0];
  return name ? styles[name] : size <= LARGEST_SHOWN ? url : undefined;
}

/** Lets `use` have a URL of the bytes for a minute. @param {Blob} bytes @param {(url: string) => void} use */
function withUrl(bytes, use) {
  // A blob's URL has the console's origin. With this type a browser never runs what it holds.
  const url = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
  use(url);
}

/**
 * `null` for a file that is no picture, or cannot be shown.
 * @param {FileValue} file @param {"thumbnail" | "whole"} size @param {string} alt
 */
export function picture(file, size, alt = file.alt ?? "") {
  const [local, url] = [uploaded.get(file.upload ?? ""), urlToShow(file, size === "whole")];
  const bytes = file.width && (local ? Promise.resolve(local) : url && fetchFile(url));
  if (!bytes) return null;
  const image = h("img", { class: size, alt });
  bytes.then(
    (blob) => withUrl(blob, (url) => (image.src = url)),
    () => image.replaceWith(h("span", { class: "hint" }, `(${file.filename} cannot be shown)`)),
  );
  return image;
}

/** @param {FileValue} file */
export async function download({ url = "", filename }) {
  withUrl(await fetchFile(url), (href) => h("a", { href, download: filename }).click());
}

/** What tells one file value from another, in words. @param {FileValue} file */
export function describeFile({ filename, size, alt, focus }) {
  const point = focus && `focus ${focus.map((it) => `${Math.round(it * 100)}%`).join(" ")}`;
  return [filename, sizeOf(size), alt && `“${alt}”`, point].filter(Boolean).join(" · ");
}
