// What editors do in the console, on the demo content.
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { startServer } from "../support/server.js";
import { inspect, launch, openConsole } from "./browser.js";

const DRAFT = "?resourceVersion=rel:working-copy";
let browser, server;
before(async () => ([browser, server] = await Promise.all([launch(), startServer()])));
after(() => Promise.all([browser.close(), server.stop()]));

const open = (t, route, options) => openConsole(t, browser, server, route, options);
const read = async (path) => (await server.api("GET", path)).data;

test("an editor drafts, previews, publishes, restores and unpublishes", async (t) => {
  const page = await open(t, "list/articles", { permissions: ["clipboard-read", "clipboard-write"] });
  await page.getByRole("link", { name: "What lives in a rock pool" }).click();
  await page.field("Title").fill("Life in a rock pool");
  await page.field("Tags").fill("wal");
  await page.getByRole("button", { name: "Walks", exact: true }).waitFor();
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("Enter");
  await page.push("Move Walks up");
  await page.field("Summary of this save").fill("A livelier title");
  await page.keyboard.press("Control+s");
  await page.shows("Draft pending");
  assert.equal((await read("articles/rock-pools")).attributes.title, "What lives in a rock pool");

  await page.push("Preview link");
  await page.agree("Copy link");
  await page.shows("Link copied");
  const { data } = await (await fetch(await page.evaluate(() => navigator.clipboard.readText()))).json();
  assert.equal(data.attributes.title, "Life in a rock pool");
  assert.deepEqual(
    data.relationships.tags.data.map((tag) => tag.id),
    ["wildlife", "walks", "safety"],
  );

  await page.push("Publish");
  await page.agree("Publish");
  await page.shows("Published.");
  assert.equal((await read("articles/rock-pools")).attributes.title, "Life in a rock pool");

  await page.getByRole("link", { name: "History" }).click();
  await page.locator("ins", { hasText: /^Life$/ }).waitFor();
  await page.getByRole("button", { name: /First version/ }).click();
  await page.shows("First revision");
  await page.getByRole("button", { name: /^Restore/ }).click();
  await page.agree("Restore");
  await page.shows("Draft pending");
  assert.equal(await page.field("Title").inputValue(), "What lives in a rock pool");

  await page.push("Unpublish");
  await page.agree("Unpublish");
  await page.shows("Unpublished.");
  assert.equal((await fetch(`${server.url}/jsonapi/articles/rock-pools`)).status, 404);
});

test("errors stand beside their fields, and a new resource can be scheduled", async (t) => {
  const page = await open(t, "new/articles");
  await page.field("Seo").fill("{");
  await page.push("Save draft");
  await page.shows("not valid JSON");
  await page.field("Seo").fill('{"big": 9007199254740993}');
  await page.push("Publish");
  await page
    .locator(".field", { has: page.field("Title") })
    .getByText("must be filled in")
    .waitFor();
  await inspect(page, "field-error");
  await page.reload();
  assert.match(await page.field("Seo").inputValue(), /9007199254740993/);

  await page.field("Title").fill("Later");
  await page.push("Schedule");
  await page.field("When").fill("2999-01-01T09:00");
  await page.agree("Schedule");
  await page.shows("Scheduled.");
  const [{ attributes }] = await read("system/schedules");
  assert.equal(attributes.at, "2999-01-01T09:00:00Z");
  assert.equal(
    (await read(`articles/${attributes.resourceId}?resourceVersion=id:${attributes.revision}`)).attributes.title,
    "Later",
  );
});

test("nothing typed is lost to navigation or to someone who saves first", async (t) => {
  const page = await open(t, "edit/articles/winter-birds");
  await page.field("Title").fill("My title");
  await page.field("Slug").fill("my-slug");
  page.once("dialog", (dialog) => dialog.dismiss());
  await Promise.all([page.waitForEvent("dialog"), page.getByRole("link", { name: "People", exact: true }).click()]);
  await page.waitForURL(/winter-birds/);

  await server.save(`articles/winter-birds${DRAFT}`, { title: "Their title", body: "Their body" });
  await page.push("Save draft");
  await page.getByRole("dialog").getByText("Their title").waitFor();
  await inspect(page, "saved-first");
  await page.agree("Cancel");
  await page.shows("Nothing was saved");
  const values = () => Promise.all(["Title", "Slug", "Body"].map((name) => page.field(name).inputValue()));
  assert.deepEqual((await values()).slice(0, 2), ["My title", "my-slug"]);

  await page.route("**/jsonapi/**", (route) => route.abort(), { times: 1 });
  await page.push("Save draft");
  await page.shows("cannot be reached");
  await page.push("Save draft");
  await page.field("Use mine").check();
  await page.agree("Continue");
  await page.shows("Draft saved.");
  assert.deepEqual(await values(), ["My title", "my-slug", "Their body"]);
  const { title, slug, body } = (await read(`articles/winter-birds${DRAFT}`)).attributes;
  assert.deepEqual([title, slug, body], ["My title", "my-slug", "Their body"]);

  await server.save("articles/winter-birds", { title: "A live fix" });
  await page.push("Publish");
  await page.agree("Publish");
  await page.field("Write my own").check();
  await page.field("Your own title").fill("Both");
  await inspect(page, "publish-conflict");
  await page.agree("Continue");
  await page.shows("Published.");
  assert.deepEqual(await values(), ["Both", "my-slug", "Their body"]);
});

test("a branch with a conflict is reviewed, resolved and published", async (t) => {
  const page = await open(t, "branches");
  await page.push("New branch");
  await page.field("Name").fill("reopening");
  await page.agree("Open branch");
  await page.getByRole("link", { name: "The cliff path is closed" }).click();
  await page.field("Title").fill("The cliff path is open again");
  await page.push("Save to branch");
  await page.shows("Changed on branch");
  await server.save("articles/cliff-path", { title: "The cliff path is closed until May", featured: true });

  await page.getByRole("link", { name: "Review", exact: true }).click();
  await page.push("Publish branch");
  await page.shows("Choose a side");
  await page.field("Use the branch").check();
  await inspect(page, "branch-conflict");
  await server.save("articles/cliff-path?resourceVersion=onBranch:reopening", { slug: "unseen" });
  await page.push("Publish branch");
  await page.agree("Publish branch");
  await page.shows("Someone has changed the branch");
  await page.locator("ins", { hasText: "unseen" }).waitFor();
  await page.field("Use the branch").check();
  await page.push("Publish branch");
  await page.agree("Publish branch");
  await page.shows("This branch was published");
  const { title, featured } = (await read("articles/cliff-path")).attributes;
  assert.deepEqual([title, featured], ["The cliff path is open again", true]);
});

test("the whole console switches to a past instant, read-only", async (t) => {
  const page = await open(t, "list/articles");
  await page.push("Switch view");
  await page.field("Show").selectOption("past");
  await page.field("Instant").fill("2025-02-01T00:00");
  await page.agree("Switch");
  await page.shows("1–1 of 1");
  await page.getByRole("link", { name: "How to read a tide table" }).click();
  assert.match(await page.field("Body").inputValue(), /falls twice a day/);
  assert.equal(await page.field("Body").isEditable(), false);
  assert.equal(await page.locator("main").getByRole("button").count(), 0);
});

test("it offers only what the role may do", async (t) => {
  const expected = {
    reader: [],
    previewer: [],
    editor: ["Save draft", "Ask for review", "Preview link", "Discard draft"],
  };
  for (const [role, actions] of Object.entries(expected)) {
    const page = await open(t, "edit/articles/tides", { secret: await server.token({ role }) });
    assert.deepEqual(await page.locator(".actions button, .editor > .stack button").allTextContents(), actions);
    assert.equal(await page.getByRole("link", { name: "Branches" }).count(), role === "reader" ? 0 : 1);
    await page.visit("history/articles/tides");
    assert.equal(await page.locator(".graph circle").count(), role === "reader" ? 3 : 8);
    await page.locator(".revisions li button").last().click();
    await page.shows("First revision");
    assert.equal(await page.getByRole("button", { name: /^Restore/ }).count(), role === "editor" ? 1 : 0);
  }
});

test("stored markup and script show as text", async (t) => {
  const markup = `<img src=x onerror="window.ran=1"><script>window.ran=1</script>`;
  const [name, meta] = [encodeURIComponent(markup), { revision: { summary: markup } }];
  await server.api("POST", "system/branches", {
    data: { type: "system--branches", id: markup, attributes: { description: markup } },
  });
  await server.create(`people/${name}`, { name: markup }, { meta });
  const relationships = { author: { data: { type: "people", id: markup } } };
  await server.create(
    `articles/${name}`,
    { title: markup, body: markup, keywords: [markup], seo: { [markup]: markup } },
    { meta, relationships },
  );
  await server.save(`articles/${name}?resourceVersion=onBranch:${name}`, { title: `${markup} branch` }, { meta });
  await server.save(`articles/${name}`, { title: `${markup} live` }, { meta });

  const page = await open(t, "activity", { secret: await server.token({ name: markup, role: "admin" }) });
  const routes = [
    "activity",
    "list/articles",
    `list/people?branch=${name}&q=${name}`,
    `edit/articles/${name}`,
    `history/articles/${name}`,
    "branches",
    `branches/${name}`,
    `list/${name}`,
  ];
  for (const route of routes) {
    await page.visit(route);
    assert.ok((await page.locator("main").innerText()).includes(markup), route);
    assert.deepEqual(
      await page.evaluate(() => [window.ran, document.querySelectorAll("body script, img[onerror]").length]),
      [undefined, 0],
    );
  }
  const policy = (await fetch(`${server.url}/console`)).headers.get("content-security-policy");
  assert.ok(policy.includes("default-src 'none'") && !policy.includes("unsafe"));
});
