// A resource as a page to read, for types whose site has no preview of its own.
import { get } from "../api.js";
import { h } from "../dom.js";
import { shownValue } from "../parts/diff.js";
import { safeElements } from "../parts/markup.js";
import { describeFile, isFile, picture } from "../parts/pictures.js";
import { resourceHead, status } from "../parts/resource.js";
import { versionFor } from "../route.js";
import { captionOf, titleField, titleOf } from "../session.js";

/** @param {import("../session.js").Type} type @param {string} id */
export async function previewScreen(type, id) {
  const { data } = await get([type.name, id], { resourceVersion: versionFor(type), renderHtml: "true" });
  const valueOf = (/** @type {import("../session.js").Field} */ { name }) =>
    data.attributes?.[name] ?? data.relationships?.[name]?.data;
  const fields = type.fields.filter(
    (it) => it !== titleField(type) && !it.inverse && [valueOf(it) ?? []].flat().length,
  );
  const filesIn = (/** @type {typeof fields} */ some) => some.flatMap(valueOf).filter(isFile);
  const files = filesIn(fields.filter((it) => it.kind === "file"));

  /** @type {Set<unknown>} The pictures that a text shows. */
  const used = new Set();
  /** @type {typeof picture} */
  const show = (file, size, alt) => used.add(file) && picture(file, size, alt || (file.alt ?? ""));
  const texts = fields.filter((it) => it.kind === "text" || it.format);
  const bodies = texts.flatMap((field) => {
    const values = [data.meta.html?.[field.name] ?? valueOf(field)].flat().map(String);
    return values.map((text) => (field.format ? safeElements(text, files, show) : h("p", { class: "prose" }, text)));
  });
  const figures = (/** @type {boolean} */ list) =>
    filesIn(fields.filter((it) => it.kind === "file" && it.list === list))
      .filter((file) => !used.has(file))
      .map((file) => h("p", {}, picture(file, "whole") ?? describeFile(file)));
  const facts = fields
    .filter((it) => !texts.includes(it) && !["file", "json"].includes(it.kind))
    .map((field) => [h("dt", {}, captionOf(field)), h("dd", {}, shownValue(valueOf(field)))]);
  return [
    resourceHead(type, id, titleOf(data), "preview", status(data), null),
    h(
      "article",
      { class: "card reading", dir: "auto", lang: data.meta.locale },
      figures(false),
      bodies,
      figures(true),
      h("dl", {}, facts),
    ),
  ];
}
