// Writing with pictures and Markdown, finding things, and working on a list.
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { startServer } from "../support/server.js";
import { inspect, launch, openConsole } from "./browser.js";

const DRAFT = "resourceVersion=rel:working-copy";
let browser, server;
before(async () => ([browser, server] = await Promise.all([launch(), startServer()])));
after(() => Promise.all([browser.close(), server.stop()]));

const draftOf = async (id) => (await server.api("GET", `articles/${id}?${DRAFT}`)).data.attributes;
const publicStatus = async (path) => (await fetch(`${server.url}/jsonapi/${path}`)).status;
const titles = (page) => page.locator("a.titled").allInnerTexts();
const loaded = (page, selector, count) =>
  page.waitForFunction(
    ([selector, count]) => [...document.querySelectorAll(selector)].filter((it) => it.naturalWidth).length === count,
    [selector, count],
  );

async function png(page, name, colour) {
  const url = await page.evaluate((colour) => {
    const canvas = Object.assign(document.createElement("canvas"), { width: 400, height: 200 });
    Object.assign(canvas.getContext("2d"), { fillStyle: colour }).fillRect(0, 0, 400, 200);
    return canvas.toDataURL();
  }, colour);
  return { name, mimeType: "image/png", buffer: Buffer.from(url.split(",")[1], "base64") };
}

/** Pastes or drops texts by their media types, or a file. */
function hand(field, how, { file, ...texts }) {
  const send = (area, { how, texts, name, bytes }) => {
    const data = new DataTransfer();
    for (const [type, text] of Object.entries(texts)) data.setData(type, text);
    if (name) data.items.add(new File([new Uint8Array(bytes)], name, { type: "image/png" }));
    const options = { clipboardData: data, dataTransfer: data, bubbles: true, cancelable: true };
    area.dispatchEvent(how === "paste" ? new ClipboardEvent(how, options) : new DragEvent(how, options));
  };
  return field.evaluate(send, { how, texts, name: file?.name, bytes: file && [...file.buffer] });
}

test("an editor writes an article with pictures, previews it, publishes it and finds it again", async (t) => {
  const page = await openConsole(t, browser, server, "new/articles");
  assert.equal(await page.field("Difficulty of the walk").inputValue(), "1");
  await page.field("Title").fill("Puffins");
  await page.field("Cover").setInputFiles(await png(page, "cliff é.png", "red"));
  await loaded(page, ".focus img", 1);
  await page.field("Alt text").fill("A cliff");
  await page.getByLabel("Focal point of cliff é.png").click({ position: { x: 55, y: 55 } });
  await page.keyboard.press("ArrowUp");

  const body = page.field("Body");
  await body.fill("They nest in burrows");
  await body.evaluate((area) => area.setSelectionRange(13, 20));
  await page.keyboard.press("Control+b");
  await page.keyboard.press("Control+End");
  await page.keyboard.type(". ");
  await hand(body, "paste", {
    "text/plain": "x",
    "text/html": '<p style="top:0">See <a href="https://a.example/(1)">the map</a>.</p>',
  });
  for (const [index, how] of ["paste", "drop"].entries()) {
    await page.keyboard.type("\n\n");
    await hand(body, how, { file: await png(page, "my picture.png", ["blue", "green"][index]) });
    await loaded(page, ".reading img", index + 1);
  }
  assert.equal(await page.locator(".reading strong").innerText(), "burrows");
  await page.save();
  assert.deepEqual(await page.getByText("Someone else").allInnerTexts(), []);
  await inspect(page, "writing");

  const id = page.url().split("/").at(-1);
  const { cover, pictures, body: text } = await draftOf(id);
  const start = "They nest in **burrows**. See [the map](https://a.example/\\(1\\)).";
  assert.equal(text, `${start}\n\n![](file:my-picture.png)\n\n![](file:my-picture-2.png)`);
  assert.deepEqual([cover.filename, cover.alt, pictures.length], ["cliff é.png", "A cliff", 2]);
  // A click lands on a whole pixel.
  assert.ok(Math.hypot(cover.focus[0] - 0.25, cover.focus[1] - 0.45) < 0.02, String(cover.focus));
  assert.equal((await fetch(cover.href)).status, 404);

  await page.getByRole("link", { name: "Preview", exact: true }).click();
  await loaded(page, "article img", 3);
  await page.getByRole("link", { name: "Content", exact: true }).click();
  await page.field("Cover").setInputFiles(await png(page, "sea.png", "teal"));
  await page.getByLabel("Focal point of sea.png").waitFor();
  await page.push("Publish");
  await page.agree("Publish");
  await page.shows("Published.");
  assert.equal((await fetch((await draftOf(id)).cover.styles.thumbnail)).status, 200);
  await page.getByRole("link", { name: "History" }).click();
  await loaded(page, ".file-change img", 2);
  await inspect(page, "picture-diff");

  await page.visit("activity");
  await page.getByRole("link", { name: "Puffins" }).first().waitFor();
  assert.ok(!(await page.locator("main").innerText()).includes(id));
  await page.field("Find anything").fill("burrow");
  await page.keyboard.press("Enter");
  assert.equal(await page.locator(".found mark").innerText(), "burrows");
  await page.getByRole("link", { name: "Articles" }).click();
  await loaded(page, "tbody tr:first-child img", 1);
  assert.equal((await titles(page))[0], "Puffins");
});

test("an upload shows its progress, holds up a save, and says why it is refused", async (t) => {
  const page = await openConsole(t, browser, server, "new/articles");
  const held = new Promise((resolve) => page.route("**/system/uploads", resolve, { times: 1 }));
  await page.field("Title").fill("Waiting");
  await page.field("Cover").setInputFiles({ name: "a.png", mimeType: "image/png", buffer: Buffer.from("<html>") });
  await page.getByRole("progressbar").waitFor();
  await page.push("Save draft");
  await page.shows("Wait until the upload has finished.");
  await (await held).continue();
  await page.shows("this field takes image/*");
  await page.save();
  assert.equal((await draftOf(page.url().split("/").at(-1))).cover, null);
});

test("the Markdown editor keeps the bytes that were not touched", async (t) => {
  const text = "Title\r\n=====\r\n\r\n*  one  \r\n+ two\\_\r\n\r\n\tend";
  await server.create("articles/bytes", { title: "Bytes", body: text });
  const page = await openConsole(t, browser, server, "edit/articles/bytes");
  await page.field("Body").press("Control+End");
  await page.push("Quote");
  await page.save();
  assert.equal((await draftOf("bytes")).body, text.replace("\tend", "> \tend"));
});

test("Markdown and HTML from users run nothing", async (t) => {
  const site = await startServer(`[types.pages.attributes]
title = { type = "string", search = true }
markdown = { type = "text", format = "markdown", search = true }
html = { type = "text", format = "html", search = true }`);
  t.after(() => site.stop());
  const run = "window.ran=1";
  const text = `marker <script>${run}</script><img src=x onerror="${run}"><svg onload="${run}"></svg>
<a href="javascript:${run}" onclick="${run}">one</a><iframe srcdoc="<script>parent.ran=1</script>"></iframe>

[two](javascript:${run}) ![three](https://pictures.example/x.png) [safe](https://a.example/)`;
  await site.create("pages/p", { title: `marker <img src=x onerror="${run}">`, markdown: text, html: text });
  const page = await openConsole(t, browser, site, "");
  for (const route of ["edit/pages/p", "preview/pages/p", "search?q=marker"]) {
    await page.visit(route);
    await page.locator(".reading a[href], .found mark").first().waitFor();
    const active =
      'main :is(script, img, iframe, svg, [onclick], [onerror], a[href]:not([href^="#"], [href^="https"]))';
    assert.equal(await page.locator(active).count(), 0, route);
    if (route.startsWith("edit"))
      await hand(page.field("Markdown"), "paste", { "text/html": `${text}<a href="https://a.example">a</a>` });
    assert.equal(await page.evaluate(() => window.ran), undefined, route);
  }
});

test("a filtered selection goes live as the list showed it, all or none", async (t) => {
  for (const [id, title] of Object.entries({ a: "Seal", b: null, c: "Otter" }))
    await server.create(`articles/${id}?${DRAFT}`, { title, keywords: ["batch"] });
  const page = await openConsole(t, browser, server, "list/articles");
  await page.field("Filter by").selectOption("Keywords");
  await page.field("Keywords").fill("batch");
  await page.shows("1–3 of 3");
  assert.deepEqual(await titles(page), ["Otter", "b", "Seal"]);
  await page.field("Select all").check();
  await inspect(page, "selection");
  await page.push("Publish 3");
  await page.agree("Publish");
  await page.shows("Nothing was changed. b:");
  await page.agree("Cancel");
  assert.equal(await publicStatus("articles/c"), 404);

  await server.save(`articles/a?${DRAFT}`, { title: "Unseen" });
  await page.field("Select b").uncheck();
  await page.push("Publish 2");
  await page.agree("Publish");
  await page.getByRole("link", { name: "Unseen" }).waitFor();
  assert.equal((await server.api("GET", "articles/a")).data.attributes.title, "Seal");
  await page.field("Select all").check();
  await page.push("Unpublish 2");
  await page.agree("Unpublish");
  await page.shows("Unpublished 2.");
  assert.deepEqual([await publicStatus("articles/a"), await publicStatus("articles/c")], [404, 404]);
});

test("the trash holds what is deleted until it is restored or erased", async (t) => {
  for (const name of ["Gone", "Erased"]) {
    await server.create(`tags/${name}-id`, { name });
    await server.api("DELETE", `tags/${name}-id`);
  }
  await server.api("POST", "tags/Erased-id/erase?wholeHistory=true");
  const page = await openConsole(t, browser, server, "trash");
  await inspect(page, "trash");
  assert.doesNotMatch(await page.locator("main").innerText(), /Erased/);
  await page.getByRole("link", { name: "Gone", exact: true }).click();
  await page.getByRole("button", { name: /^Restore/ }).click();
  await page.agree("Restore");
  await page.shows("Restored as a draft.");
  await page.visit("trash");
  assert.doesNotMatch(await page.locator("main").innerText(), /Gone/);
});

test("Save is in reach at the end of a long form on a phone", async (t) => {
  const page = await openConsole(t, browser, server, "edit/articles/tides", { viewport: { width: 380, height: 700 } });
  await page.field("Summary of this save").focus();
  const { y, height } = await page.getByRole("button", { name: "Save draft" }).boundingBox();
  assert.ok((await page.evaluate(() => scrollY)) > 700 && y >= 0 && y + height <= 700, `${y}`);
});
