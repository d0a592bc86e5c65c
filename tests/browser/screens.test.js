// Every screen: light, dark and narrow; empty and failing; and on a long history.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { after, before, test } from "node:test";
import { startServer } from "../support/server.js";
import { inspect, launch, openConsole } from "./browser.js";

let browser, server;
before(async () => {
  [browser, server] = await Promise.all([launch(), startServer()]);
  const attributes = { at: "2999-06-01T08:00:00Z", action: "publish", branch: "summer" };
  await server.api("POST", "system/schedules", { data: { type: "system--schedules", attributes } });
  const add = (collection, attributes, id) =>
    server.api("POST", `system/${collection}`, { data: { type: `system--${collection}`, id, attributes } });
  await add("reviews", { resourceType: "articles", resourceId: "tides", note: "Is the new ending clear?" }, "of-draft");
  await add("reviews", { branch: "summer" }, "of-branch");
  await add("users", { email: "editor@example.org", name: "Field desk", role: "editor", types: ["articles", "tags"] });
  await server.token({ name: "site", role: "reader" });
  await server.token({ role: "previewer", branch: "summer", expiresAt: attributes.at });
});
after(() => Promise.all([browser.close(), server.stop()]));

const SCREENS = {
  list: "list/articles",
  "list-branch": "list/articles?branch=summer&sort=-date&by.kind=guide",
  "list-empty": "list/articles?at=2001-01-01T00:00:00Z",
  edit: "edit/articles/tides",
  "list-spanish": "list/articles?locale=es",
  translate: "edit/articles/tides?locale=es",
  "translate-new": "edit/articles/rock-pools?locale=es",
  "edit-inverse": "edit/people/field-desk",
  "edit-missing": "edit/articles/guided-walks",
  preview: "preview/articles/tides",
  "preview-plain": "preview/people/field-desk",
  search: "search?q=tide",
  "search-empty": "search?q=zzz",
  trash: "trash",
  history: "history/articles/tides",
  branches: "branches",
  branch: "branches/summer",
  schedules: "schedules",
  activity: "activity",
  reviews: "reviews",
  review: "reviews/of-draft",
  "review-branch": "reviews/of-branch",
  users: "users",
  tokens: "tokens",
  "preview-links": "tokens?tab=previews",
  "not-found": "nowhere",
};
const LOOKS = { light: {}, dark: { colorScheme: "dark" }, narrow: { viewport: { width: 380, height: 760 } } };

for (const [look, options] of Object.entries(LOOKS)) {
  test(`every screen is accessible: ${look}`, async (t) => {
    const stranger = await openConsole(t, browser, server, "", { ...options, secret: null });
    await stranger.field("Token").fill("wrong");
    await stranger.push("Continue");
    await stranger.shows("unknown or revoked");
    await inspect(stranger, `${look}-sign-in`);
    await stranger.visit("invitation/secret");
    await inspect(stranger, `${look}-invitation`);

    const page = await openConsole(t, browser, server, "", options);
    for (const [name, route] of Object.entries(SCREENS)) {
      await page.visit(route);
      await inspect(page, `${look}-${name}`);
    }
    await page.visit(SCREENS.edit);
    await page.field("Tags").click();
    await page.getByRole("button", { name: "Wildlife", exact: true }).waitFor();
    await inspect(page, `${look}-picker`);
    await page.keyboard.press("Escape");
    await page.push("Preview link");
    await page.getByRole("dialog").waitFor();
    await inspect(page, `${look}-dialog`);
    await page.visit(SCREENS.users);
    await page.push("Invite someone");
    await inspect(page, `${look}-invite`);
  });
}

test("a screen that fails to load says so and can be tried again", async (t) => {
  const page = await openConsole(t, browser, server, "branches");
  await page.route("**/jsonapi/tags?*", (route) => route.abort(), { times: 1 });
  await page.getByRole("link", { name: "Tags" }).click();
  await page.shows("cannot be reached");
  await inspect(page, "offline");
  await page.push("Try again");
  await page.field("Search").fill("wild");
  await page.shows("1–1 of 1");
  assert.match(page.url(), /q=wild/);
});

const data = `${process.env.STEMMA_SHARED}/data`;
const skip = !process.env.STEMMA_SHARED && "STEMMA_SHARED is not set";

test("a long history of large texts loads in a few small replies", { skip }, async (t) => {
  const config = readFileSync(`${data}/peps.toml`, "utf8");
  const peps = await startServer(
    config.replace("[types.peps]", '[types.peps]\npreview_url = "https://site.example/{number}?t={previewToken}"'),
  );
  t.after(() => peps.stop());
  await peps.import(spawn("zstd", ["-dc", `${data}/peps.jsonl.zst`]).stdout);
  const page = await openConsole(t, browser, peps, "branches");
  for (const [name, route] of Object.entries({
    list: "list/peps?sort=-number&page=2",
    edit: "edit/peps/3108",
    history: "history/peps/3108",
  })) {
    await page.visit(route);
    const { sizes, shownAt } = await page.evaluate(() => ({
      sizes: performance
        .getEntriesByType("resource")
        .filter((it) => it.initiatorType === "fetch")
        .map((it) => it.decodedBodySize),
      shownAt: Math.round(performance.now()),
    }));
    assert.ok(sizes.length <= 5 && sizes.reduce((a, b) => a + b) < 400_000, `${name}: ${sizes}`);
    t.diagnostic(`${name}: ${shownAt} ms from a cold load`);
    await inspect(page, `peps-${name}`);
  }
  await page.push("Load older revisions");
  await page.getByRole("button", { name: "Load older revisions" }).waitFor({ state: "detached" });
  assert.equal(await page.locator(".graph circle").count(), 263);
  await page.visit("edit/peps/8");
  await page.push("Preview link");
  assert.match(await page.field("Link").inputValue(), /^https:\/\/site\.example\/8\?t=stemma_/);
});
