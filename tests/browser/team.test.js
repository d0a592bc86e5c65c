// Invitations, sign-ins and reviews, between people in browsers of their own.
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { eventually, startServer } from "../support/server.js";
import { inspect, launch, openConsole } from "./browser.js";

const CONFIG = `
[types.articles]
review = true
attributes.title = { type = "string" }
attributes.body = { type = "text" }
attributes.fee = { type = "number", write = "publisher" }
attributes.source = { type = "string", read = "publisher" }
`;
const PASSWORD = "a long enough password";
let browser, server;
before(async () => ([browser, server] = await Promise.all([launch(), startServer(CONFIG)])));
after(() => Promise.all([browser.close(), server.stop()]));

async function accept(t, link) {
  const page = await openConsole(t, browser, server, link.trim().split("#/")[1], { secret: null });
  await page.field("Password").fill(PASSWORD);
  await page.field("Password again").fill(PASSWORD);
  await page.push("Save and sign in");
  return page;
}

async function colleague(t, name, role, route) {
  const { stdout } = await server.run("user", "invite", `${name}@example.org`, "--name", name, "--role", role);
  const page = await accept(t, stdout);
  await page.locator(".shell").waitFor();
  await page.visit(route);
  return page;
}

async function signIn(page, name, password = PASSWORD) {
  await page.field("E-mail address").fill(`${name}@example.org`);
  await page.field("Password").fill(password);
  await page.push("Sign in");
}

const comeBack = (page) => page.evaluate(() => dispatchEvent(new Event("focus")));

test("an admin invites someone, who stays signed in across tabs until they sign out or are disabled", async (t) => {
  const admin = await openConsole(t, browser, server, "users");
  await admin.push("Invite someone");
  await admin.field("E-mail address").fill("ida@example.org");
  await admin.field("Name").fill("Ida");
  await admin.agree("Invite");
  const link = await admin.field("Link").inputValue();
  const ida = await accept(t, link);
  await ida.locator(".account").getByText("Ida").waitFor();
  assert.ok(!ida.url().includes("invitation"));
  await (await accept(t, link)).shows("has been used");

  const tab = await ida.context().newPage();
  await tab.goto(`${server.url}/console`);
  await tab.locator(".account").getByText("Ida").waitFor();
  const [session] = await tab.evaluate(() => Object.values(localStorage));
  await ida.push("Sign out");
  await tab.getByRole("heading", { name: "Sign in" }).waitFor();
  assert.equal((await fetch(`${server.url}/jsonapi`, { headers: { authorization: `Bearer ${session}` } })).status, 401);
  await signIn(ida, "ida", "not the password");
  await ida.shows("password is wrong");
  await signIn(ida, "ida");
  await tab.locator(".shell").waitFor();

  await admin.visit("users");
  await admin.getByRole("row", { name: /Ida/ }).getByRole("button", { name: "Disable" }).click();
  await admin.agree("Disable");
  await admin.shows("Disabled");
  await ida.getByRole("link", { name: "Branches" }).click();
  await ida.shows("session has ended");
});

test("a session that ends loses no typed text", async (t) => {
  await server.create("articles/typed?resourceVersion=rel:working-copy", { title: "Typed" });
  const page = await colleague(t, "tom", "editor", "edit/articles/typed");
  await page.field("Body").fill("An hour's work");
  const [session] = await page.evaluate(() => Object.values(localStorage).filter((it) => it.startsWith("stemma_")));
  await fetch(`${server.url}/auth/logout`, { method: "POST", headers: { authorization: `Bearer ${session}` } });
  await comeBack(page);
  await page.shows("You have been signed out");
  await page.push("Sign in again");
  await signIn(page, "tom");
  await page.push("Put it back");
  await page.idle();
  await page.save();
  const { data } = await server.api("GET", "articles/typed?resourceVersion=rel:working-copy");
  assert.deepEqual([data.attributes.body, data.meta.revision.author], ["An hour's work", "tom"]);
});

test("an editor asks for a review, and a publisher declines, approves and publishes", async (t) => {
  await server.create("articles/tides?resourceVersion=rel:working-copy", { title: "Tides", source: "MARKER", fee: 5 });
  const eve = await colleague(t, "eve", "editor", "edit/articles/tides");
  assert.ok(!(await eve.content()).includes("Source") && !(await eve.field("Fee").isEditable()));
  const pat = await colleague(t, "pat", "publisher", "edit/articles/tides");
  assert.equal(await pat.getByRole("button", { name: "Publish", exact: true }).count(), 0);
  const ask = async (body) => {
    await eve.field("Body").fill(body);
    await eve.push("Ask for review");
    await eve.field("Note").fill("Ready, I think");
    await eve.agree("Ask");
    await eve.shows("eve asked for a review");
  };
  const open = async () => {
    await pat.visit("reviews");
    await pat.getByRole("link", { name: "Reviews 1" }).waitFor();
    await pat.getByRole("link", { name: "Tides" }).click();
    await pat.field("Reply").waitFor();
  };
  await ask("Twice a weak");
  await comeBack(pat);
  await pat.shows("eve has saved this since you opened it");
  await inspect(pat, "colleague-saved");
  await pat.push("Show it");
  await eventually(async () => (await pat.field("Body").inputValue()) === "Twice a weak");

  await open();
  await pat.locator("ins", { hasText: "Twice a weak" }).waitFor();
  await pat.field("Reply").fill("A day, surely");
  await pat.push("Decline");
  await pat.shows("pat declined it");
  await eve.reload();
  await eve.shows("A day, surely");
  await inspect(eve, "declined");

  // What is saved while the publisher reads is not approved unseen.
  await ask("Twice a day");
  await open();
  await ask("Twice a day, roughly");
  await pat.push("Approve");
  await pat.shows("has changed");
  await open();
  await pat.push("Approve");
  await pat.push("Publish");
  await pat.shows("Published.");
  const { data } = await (await fetch(`${server.url}/jsonapi/articles/tides`)).json();
  assert.deepEqual(data.attributes, { title: "Tides", body: "Twice a day, roughly", fee: 5 });
});

test("a branch is reviewed whole", async (t) => {
  await server.api("POST", "system/branches", { data: { type: "system--branches", id: "autumn" } });
  await server.create("articles/gales?resourceVersion=onBranch:autumn", { title: "Gales" });
  const page = await colleague(t, "bo", "publisher", "branches/autumn");
  await page.push("Ask for review");
  await page.agree("Ask");
  await page.getByRole("link", { name: "Open the review" }).click();
  await page.field("Reply").waitFor();
  await page.locator("ins", { hasText: "Gales" }).waitFor();
  await page.push("Approve");
  await page.shows("bo approved it");
  await page.getByRole("link", { name: "Open the branch" }).click();
  await page.push("Publish branch");
  await page.agree("Publish branch");
  await page.shows("Branch published.");
});

test("an admin makes and revokes tokens and preview links", async (t) => {
  await server.create("articles/shared?resourceVersion=rel:working-copy", { title: "Shared" });
  const page = await openConsole(t, browser, server, "tokens");
  await page.push("New token");
  await page.field("Name").fill("site");
  await page.agree("Create");
  const headers = { authorization: `Bearer ${await page.field("Secret").inputValue()}` };
  await page.visit("edit/articles/shared");
  await page.push("Preview link");
  const link = await page.field("Link").inputValue();
  for (const [route, name, read] of [
    ["tokens", /site/, () => fetch(`${server.url}/jsonapi`, { headers })],
    ["tokens?tab=previews", /Shared/, () => fetch(link)],
  ]) {
    assert.equal((await read()).status, 200);
    await page.visit(route);
    assert.equal(await page.locator("tbody tr").count(), 1);
    await page.getByRole("row", { name }).getByRole("button", { name: "Revoke" }).click();
    await page.agree("Revoke");
    await page.locator(".empty").waitFor();
    assert.equal((await read()).status, 401);
  }
});

test("the demo prints a link that signs the newcomer in", async (t) => {
  const demo = await startServer(undefined, { variables: { STEMMA_ADMIN_TOKEN: undefined } });
  t.after(() => demo.stop());
  const route = () => demo.printed.join("\n").match(/\/console#\/(session\/\S+)/)?.[1];
  await eventually(async () => route());
  const page = await openConsole(t, browser, demo, route(), { secret: null });
  await page.locator(".account").getByText("Demo admin").waitFor();
  assert.ok(!page.url().includes("session"));
});
