// Builds examples/next against a real server, and uses it in Chromium.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { readFileSync, rmSync } from "node:fs";
import { after, before, test } from "node:test";
import { promisify } from "node:util";
import { eventually, freePort, startServer } from "../support/server.js";
import { inspect, launch, openConsole } from "./browser.js";

const cwd = "examples/next";
const NEXT = "node_modules/next/dist/bin/next";
let server, browser, next, site;

before(async () => {
  const port = await freePort();
  site = `http://127.0.0.1:${port}`;
  const config = readFileSync(`${cwd}/stemma.toml`, "utf8").replaceAll("http://localhost:3000", site);
  server = await startServer(config, { demo: true });
  const env = { PATH: process.env.PATH, STEMMA_URL: server.url, NEXT_TELEMETRY_DISABLED: "1" };
  rmSync(`${cwd}/.next`, { recursive: true, force: true });
  await promisify(execFile)(process.execPath, [NEXT, "build"], { cwd, env });
  const stdio = ["ignore", "ignore", "inherit"];
  next = spawn(process.execPath, [NEXT, "start", "-H", "127.0.0.1", "-p", port], { cwd, env, stdio });
  await eventually(async () => (await fetch(site)).ok);
  browser = await launch();
});

after(async () => {
  next?.kill();
  await browser?.close();
  await server?.stop();
});

async function visitor(t) {
  const context = await browser.newContext();
  t.after(() => context.close());
  return context.newPage();
}

const showsItsPictures = (page) =>
  page.waitForFunction(() => document.images.length > 0 && [...document.images].every((it) => it.naturalWidth > 0));

test("the front page leads to an article with its picture, built ahead of time", async (t) => {
  const page = await visitor(t);
  await page.goto(site);
  await showsItsPictures(page);
  await inspect(page, "site-home");
  const { data } = await server.api("GET", "articles/rock-pools");
  await page.getByRole("link", { name: data.attributes.title }).click();
  await page.getByRole("heading", { level: 1, name: data.attributes.title }).waitFor();
  await showsItsPictures(page);
  await inspect(page, "site-article");
  assert.equal((await fetch(page.url())).headers.get("x-nextjs-cache"), "HIT");
  assert.equal((await page.goto(`${site}/articles/none`)).status(), 404);
});

test("a draft is seen only in draft mode, until a publish revalidates it and its old path redirects", async (t) => {
  const old = site + (await server.api("GET", "articles/rock-pools")).data.meta.path;
  const editor = await openConsole(t, browser, server, "edit/articles/rock-pools");
  await editor.field("Title").fill("Only a draft");
  await editor.field("Slug").fill("marées & pools");
  await editor.save();
  await editor.shows("/articles/marées & pools");
  await inspect(editor, "edit-with-path");
  await editor.push("Preview link");
  const link = await editor.field("Link").inputValue();

  const [reviewer, stranger] = [await visitor(t), await visitor(t)];
  await reviewer.goto(link);
  await reviewer.getByRole("heading", { name: "Only a draft" }).waitFor();
  await showsItsPictures(reviewer);
  await inspect(reviewer, "site-draft");
  const moved = reviewer.url();
  assert.equal((await stranger.goto(link.replace("previewToken=", "previewToken=x"))).status(), 422);
  assert.equal((await stranger.goto(moved)).status(), 404);
  await stranger.goto(old);
  assert.doesNotMatch(await stranger.content(), /Only a draft/);
  await reviewer.getByRole("link", { name: "Leave the preview" }).click();
  await reviewer.getByRole("heading", { name: "Articles" }).waitFor();
  assert.equal((await reviewer.goto(moved)).status(), 404);

  await server.api("POST", "articles/rock-pools/publish");
  for (const url of [site, moved, old])
    await eventually(async () => /Only a draft/.test(await (await fetch(url)).text()));
  await stranger.goto(old);
  await stranger.getByRole("heading", { name: "Only a draft" }).waitFor();
  assert.equal(stranger.url(), moved);
});
