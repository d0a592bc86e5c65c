// Nothing that is typed is lost, and nothing else changes.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, before, test } from "node:test";
import { SECRET, startServer } from "../support/server.js";
import { inspect, launch, openConsole } from "./browser.js";

const DRAFT = "?resourceVersion=rel:working-copy";
let browser, server;
before(async () => {
  [browser, server] = await Promise.all([launch(), startServer(readFileSync("tests/fixtures/site.toml", "utf8"))]);
});
after(() => Promise.all([browser.close(), server.stop()]));

const read = async (path) => (await server.api("GET", path)).data;

async function open(t, route, options) {
  const page = await openConsole(t, browser, server, route, options);
  // The page may have closed before the answer arrives.
  page.on("dialog", (dialog) => dialog.accept().catch(() => {}));
  return page;
}

/** Publishes an article, and types into its form. */
async function typing(t, id, query = "", options = {}) {
  await server.create(`articles/${id}`, { title: id, body: "Stored" });
  const page = await open(t, `edit/articles/${id}${query}`, options);
  await page.field("Body").fill("Typed");
  return page;
}

/** Takes the kept text back, and saves it. */
async function assertOfferedBack(page, id) {
  await page.push("Put it back");
  await page.shows("Unsaved changes");
  await page.save();
  assert.equal((await read(`articles/${id}${DRAFT}`)).attributes.body, "Typed");
  assert.deepEqual(await page.evaluate(() => Object.keys(localStorage)), []);
}

test("unsaved text outlasts a reload, and merges with what was saved meanwhile", async (t) => {
  const page = await typing(t, "reloaded");
  await server.save(`articles/reloaded${DRAFT}`, { slug: "meanwhile" });
  await page.reload();
  await page.shows("has kept unsaved text");
  await inspect(page, "kept");
  await assertOfferedBack(page, "reloaded");
  assert.equal(await page.field("Slug").inputValue(), "meanwhile");
});

test("unsaved text outlasts its branch", async (t) => {
  await server.api("POST", "system/branches", { data: { type: "system--branches", id: "closing" } });
  const page = await typing(t, "branched", "?branch=closing");
  await server.api("DELETE", "system/branches/closing");
  await page.push("Save to branch");
  await page.push("Leave the branch");
  await assertOfferedBack(page, "branched");
});

test("unsaved text outlasts its article", async (t) => {
  const page = await typing(t, "deleted");
  const { meta } = await read("articles/deleted");
  await server.api("DELETE", "articles/deleted");
  await page.push("Save draft");
  await page.shows("Your text is kept");
  await page.visit("list/articles");
  await page.locator(".notice").getByRole("link", { name: "deleted" }).click();
  await page.locator(".offer").getByText("Typed").waitFor();
  await inspect(page, "kept-deleted");
  await server.api("POST", `articles/deleted/restore?resourceVersion=id:${meta.revision.id}`);
  await page.reload();
  await assertOfferedBack(page, "deleted");
});

test("unsaved text outlasts its token, but not signing out", async (t) => {
  const page = await typing(t, "revoked", "", { secret: await server.token({ name: "revoked", role: "editor" }) });
  await server.api("DELETE", "system/tokens/revoked");
  await page.push("Save draft");
  await page.push("Sign in again");
  await page.getByLabel("Token").fill(SECRET);
  await page.keyboard.press("Enter");
  await assertOfferedBack(page, "revoked");
  await page.field("Body").fill("Private");
  await page.push("Sign out");
  assert.deepEqual(await page.evaluate(() => Object.keys(localStorage)), []);
});

test("unsaved text outlasts the discarding of its draft", async (t) => {
  const page = await typing(t, "discarded");
  await page.field("Body").fill("Stored");
  await page.field("Slug").fill("unwanted");
  await page.save();
  await page.field("Body").fill("Typed");
  await page.push("Discard draft");
  await page.agree("Discard draft");
  await assertOfferedBack(page, "discarded");
  assert.equal(await page.field("Slug").inputValue(), "");
});

test("a new tag is made in place, and unpublished tags are offered to go live along", async (t) => {
  await server.create(`tags/drafted${DRAFT}`, { name: "Drafted" });
  await server.create("tags/withdrawn", { name: "Withdrawn" });
  await server.api("POST", "tags/withdrawn/unpublish");
  const page = await typing(t, "tagged");
  for (const name of ["Brand new", "drafted", "Withdrawn"]) {
    await page.field("Tags").fill(name);
    await page.keyboard.press("Enter");
    await page.locator(".members").getByRole("link", { name }).waitFor();
  }
  await page.field("Tags").fill("Forgotten");
  await page.push("Publish");
  await page.shows("Press Enter to add “Forgotten”");
  await page.field("Tags").fill("");
  await page.push("Publish");
  await page.getByRole("checkbox", { name: "Withdrawn", checked: false }).waitFor();
  await inspect(page, "publish-along");
  await page.agree("Publish");
  await page.shows("Published.");
  const { included } = await (await fetch(`${server.url}/jsonapi/articles/tagged?include=tags`)).json();
  assert.deepEqual(
    included.map((tag) => tag.attributes.name),
    ["Brand new", "Drafted"],
  );
});

test("changing one character changes nothing else", async (t) => {
  const headers = { authorization: `Bearer ${SECRET}`, "content-type": "application/vnd.api+json" };
  const stored = String.raw`"keywords":["one","","two"],"body":"one\r\ntwo\r\nthree\nfour\r\n","views":null,"price":null,"featured":null,"day":null,"starts":"INSTANT","seo":{"z":1.50,"10":"one","2":{"7":0,"3":0}}`;
  // London's clocks went back at 01:00 UTC on that day, so the second instant is in the repeated hour.
  for (const [id, before, typed, after] of [
    ["offset", "2025-06-01T10:30:00.250+02:00", "2025-06-01T09:31", "2025-06-01T10:31:00.250+02:00"],
    ["repeated", "2025-10-26T01:30:00Z", "2025-10-26T01:31", "2025-10-26T01:31:00Z"],
    ["moved", "2025-10-26T01:30:00Z", "2025-08-26T01:30", "2025-08-26T00:30:00Z"],
  ]) {
    const body = `{"data":{"type":"articles","id":"${id}","attributes":{"title":"t",${stored.replace("INSTANT", before)}}}}`;
    assert.ok((await fetch(`${server.url}/jsonapi/articles`, { method: "POST", headers, body })).ok);
    const page = await open(t, `edit/articles/${id}`, { timezoneId: "Europe/London" });
    for (const name of ["Keywords", "Body", "Seo"]) await page.edit(name, "one", "One");
    await page.field("Starts").fill(typed);
    await page.save();
    const saved = await (await fetch(`${server.url}/jsonapi/articles/${id}${DRAFT}`, { headers })).text();
    assert.ok(saved.includes(stored.replaceAll("one", "One").replace("INSTANT", after)), saved);
  }
});

test("a create whose reply was lost makes one article when it is tried again", async (t) => {
  const page = await open(t, "new/articles");
  await page.field("Title").fill("Only once");
  await page.field("Slug").fill("regretted");
  await page.route("**/jsonapi/articles?*", (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await page.push("Save draft");
  await page.shows("cannot be reached");
  await page.field("Slug").fill("");
  await page.field("Body").fill("More");
  await page.save();
  const found = await read(`articles${DRAFT}&filter[title]=Only once`);
  assert.deepEqual(
    found.map(({ attributes }) => [attributes.slug, attributes.body]),
    [[null, "More"]],
  );
});

test("Ctrl+S saves wherever the focus is, and a summary typed after the save is published with it", async (t) => {
  const page = await typing(t, "summed-up");
  await page.mouse.click(1275, 700);
  await page.keyboard.press("Control+s");
  await page.shows("Draft saved.");
  await page.idle();
  await page.field("Summary of this save").fill("Checked with the author");
  await page.push("Publish");
  await page.agree("Publish");
  await page.shows("Published.");
  const { attributes, meta } = await read("articles/summed-up");
  assert.deepEqual([attributes.body, meta.revision.summary], ["Typed", "Checked with the author"]);
});
