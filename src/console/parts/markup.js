// Reads HTML without running it: to show it, and to turn what is pasted into Markdown.
import { h } from "../dom.js";
import { picture } from "./pictures.js";

/** @typedef {import("./pictures.js").FileValue} FileValue */

const SHOWN = new Set(
  "p h2 h3 h4 h5 h6 ul ol li blockquote pre code em i strong b del sub sup br hr table thead tbody tr th td".split(" "),
);
const SKIPPED = new Set(["script", "style", "template", "iframe", "object", "svg", "math", "noscript", "title"]);

// The only use of this policy is below, on a document that is never shown, and so runs and loads nothing.
const inert = /** @type {any} */ (window).trustedTypes?.createPolicy("inert", { createHTML: String });

/** @param {string} html */
function parse(html) {
  // The content security policy would report each inline style and handler, though none takes effect.
  const plain = html.replace(/<[a-z][^<>]*>/gi, (tag) => tag.replace(/\s(style|on\w+)=/gi, " data-$1="));
  return new DOMParser().parseFromString(inert?.createHTML(plain) ?? plain, "text/html").body;
}

/** Whether a link leads to a page or an address, and runs nothing. @param {string} url */
export function isSafeLink(url) {
  return /^(https?:\/\/|mailto:|tel:)\S+$/i.test(url);
}

/** The file that a `file:NAME` or a download's URL means. @param {string} url @param {FileValue[]} files */
function fileAt(url, files) {
  // Unlike `decodeURIComponent`, this takes a stray percent sign as it is.
  const name = new URLSearchParams(url.replace(/[+&]/g, encodeURIComponent).replace(":", "=")).get("file");
  return files.find((file) => file.filename === name || (file.url && url.endsWith(file.url)));
}

/**
 * Builds new elements for the harmless ones in `html`. Of their attributes only a safe link's target is kept.
 * @param {string} html @param {FileValue[]} files Those that its pictures may name.
 * @param {typeof picture} show
 */
export function safeElements(html, files, show = picture) {
  /** @param {Node} node @returns {import("../dom.js").Child} */
  function copy(node) {
    if (node instanceof Text) return node.data;
    if (!(node instanceof Element) || SKIPPED.has(node.localName)) return null;
    const [tag, children] = [node.localName === "h1" ? "h2" : node.localName, [...node.childNodes].map(copy)];
    const [href, alt] = [node.getAttribute("href") ?? "", node.getAttribute("alt") ?? ""];
    if (tag === "a") return h("a", isSafeLink(href) ? { href, target: "_blank", rel: "noreferrer" } : {}, children);
    if (tag === "img") {
      const file = fileAt(node.getAttribute("src") ?? "", files);
      return (file && show(file, "whole", alt)) ?? h("span", { class: "badge" }, `Picture: ${alt || "not shown"}`);
    }
    return SHOWN.has(tag) ? h(/** @type {"p"} */ (tag), {}, children) : children;
  }
  return [...parse(html).childNodes].map(copy);
}

/** A link's target as Markdown writes it. @param {string} url */
export function linkTarget(url) {
  return url.replace(/[()<>\\]/g, "\\$&");
}

/** @param {Node} node @returns {string} */
function toMarkdown(node) {
  if (node instanceof Text) return node.data.replace(/\s+/g, " ").replace(/[\\*_`[\]<]/g, "\\$&");
  if (!(node instanceof Element) || SKIPPED.has(node.localName)) return "";
  const [tag, text] = [node.localName, [...node.childNodes].map(toMarkdown).join("")];
  /** Marks do not work across the spaces at the ends. @type {(start: string, end?: string) => string} */
  const wrap = (start, end = start) => text.replace(/\S(.*\S)?/s, (words) => start + words + end);
  const href = node.getAttribute("href") ?? "";
  if (tag === "a" && isSafeLink(href)) return wrap("[", `](${linkTarget(href)})`);
  // Some word processors put the whole text in a <b> that is not bold.
  if (["b", "strong"].includes(tag) && !/weight: ?normal/.test(node.getAttribute("data-style") ?? ""))
    return wrap("**");
  if (["i", "em"].includes(tag)) return wrap("*");
  if (tag === "code") return `\`${node.textContent}\``;
  if (tag === "pre") return `\n\n\`\`\`\n${node.textContent}\n\`\`\`\n\n`;
  if (tag === "br") return "\\\n";
  if (/^h[1-6]$/.test(tag)) return `\n\n${"#".repeat(Number(tag[1]))} ${text.trim()}\n\n`;
  if (tag === "blockquote") return `\n\n${text.trim().replace(/^/gm, "> ")}\n\n`;
  if (tag === "li") {
    const marker = node.parentElement?.localName === "ol" ? "1. " : "- ";
    return `\n${marker}${text.trim().replace(/\n+/g, `\n${" ".repeat(marker.length)}`)}`;
  }
  if (["td", "th"].includes(tag)) return `${text} `;
  return ["p", "div", "ul", "ol", "tr"].includes(tag) ? `\n\n${text.trim()}\n\n` : text;
}

/** `null` if it has no link: then the clipboard's plain text serves better. @param {string} html */
export function pastedMarkdown(html) {
  const body = parse(html);
  if (![...body.querySelectorAll("a")].some((it) => isSafeLink(it.getAttribute("href") ?? ""))) return null;
  return toMarkdown(body)
    .replace(/\n\s*\n/g, "\n\n")
    .trim();
}
