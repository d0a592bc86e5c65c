// Two people, each in a browser of their own, on one article.
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { startServer } from "../support/server.js";
import { inspect, launch, openConsole } from "./browser.js";

const BODY = "Tickets cost £5 each.\n\nBring boots.\n\nDoors open on 1 May.";
let browsers, server, secrets;
before(async () => {
  [server, ...browsers] = await Promise.all([startServer(), launch(), launch()]);
  secrets = await Promise.all(["Anna", "Ben"].map((name) => server.token({ name, role: "publisher" })));
});
after(() => Promise.all([server.stop(), ...browsers.map((browser) => browser.close())]));

/** Publishes an article, and opens its form for Anna and for Ben. */
async function twoForms(t, id) {
  await server.create(`articles/${id}`, { title: "Original", body: BODY });
  const open = (browser, index) => openConsole(t, browser, server, `edit/articles/${id}`, { secret: secrets[index] });
  return Promise.all(browsers.map(open));
}

const live = async (id) => (await server.api("GET", `articles/${id}`)).data.attributes;
const draft = async (id) =>
  (await server.api("GET", `articles/${id}?resourceVersion=rel:working-copy`)).data.attributes;

test("what is published is what the form shows", async (t) => {
  const [anna, ben] = await twoForms(t, "shown");
  await ben.field("Title").fill("Ben's title");
  await ben.save();
  await anna.field("Title").fill("Anna's title");
  await anna.push("Save draft");
  await anna.agree("Cancel");
  await anna.field("Title").fill("Original");
  await anna.push("Publish");
  await anna.getByRole("dialog").getByText("by Ben").waitFor();
  assert.equal(await anna.field("Title").inputValue(), "Ben's title");

  // A save while she reads is not published unseen.
  await ben.field("Title").fill("Unseen");
  await ben.save();
  await anna.agree("Publish");
  await anna.shows("Ben has just saved this");
  assert.equal((await live("shown")).title, "Original");

  await anna.field("Title").fill("Anna's choice");
  await anna.push("Publish");
  await anna.agree("Publish the whole draft");
  await anna.shows("Published.");
  assert.deepEqual(
    [(await live("shown")).title, await anna.field("Title").inputValue()],
    Array(2).fill("Anna's choice"),
  );
});

test("edits to different paragraphs are both kept, however often they are saved", async (t) => {
  const [anna, ben] = await twoForms(t, "paragraphs");
  await ben.edit("Body", "boots", "wellies");
  await ben.save();
  await anna.edit("Body", "£5", "£6");
  await anna.save();
  await anna.edit("Body", "1 May", "2 May");
  await anna.save();
  const merged = "Tickets cost £6 each.\n\nBring wellies.\n\nDoors open on 2 May.";
  assert.deepEqual([(await draft("paragraphs")).body, await anna.field("Body").inputValue()], [merged, merged]);

  // Ben types on while his save, which brings in Anna's edits, is on its way.
  await ben.route(/baseVersion/, (route) => ben.edit("Body", "wellies", "waders").then(() => route.continue()), {
    times: 1,
  });
  await ben.edit("Body", "Tickets", "Seats");
  await ben.push("Save draft");
  await ben.idle();
  assert.match(await ben.field("Body").inputValue(), /waders/);
  await ben.save();
  assert.equal((await draft("paragraphs")).body, merged.replace("Tickets", "Seats").replace("wellies", "waders"));
});

test("a conflict is resolved passage by passage, and an own text outlasts Escape", async (t) => {
  const [anna, ben] = await twoForms(t, "passages");
  await ben.field("Body").fill("Tickets cost £6 each.\n\nBring wellies.\n\nDoors open on 2 May.");
  await ben.save();
  await anna.field("Body").fill("Tickets cost £7 each.\n\nBring boots.\n\nDoors open on 3 May.");
  await anna.push("Save draft");
  await anna.field("Write my own").last().check();
  assert.deepEqual(await anna.locator("dialog mark").allTextContents(), ["£6", "£7", "2", "3"]);
  await anna.field("Your own body").last().fill("4");
  await inspect(anna, "passages");
  await anna.keyboard.press("Escape");
  await anna.shows("Nothing was saved");

  await anna.push("Save draft");
  await anna.field("Use mine").first().check();
  assert.equal(await anna.field("Your own body").last().inputValue(), "4");
  await anna.agree("Continue");
  await anna.shows("Draft saved.");
  assert.equal((await draft("passages")).body, "Tickets cost £7 each.\n\nBring wellies.\n\nDoors open on 4 May.");
  assert.deepEqual(await anna.evaluate(() => Object.keys(localStorage)), []);
});

test("a fix goes live in one step, without a colleague's pending draft", async (t) => {
  const [anna, ben] = await twoForms(t, "fix");
  await ben.edit("Body", "Bring boots.", "An unchecked claim.");
  await ben.save();
  await anna.visit("edit/articles/fix");
  await anna.field("Title").fill("Fixed");
  await anna.push("Publish");
  const whole = anna.locator("dialog section", { hasText: "The whole draft, by Anna, Ben" });
  await whole.locator("ins", { hasText: "unchecked" }).waitFor();
  await inspect(anna, "publish-review");
  await anna.agree("Publish only my changes");
  await anna.shows("Your changes are live");
  const [published, pending] = await Promise.all([live("fix"), draft("fix")]);
  assert.deepEqual([published.title, published.body], ["Fixed", BODY]);
  assert.deepEqual([pending.title, pending.body.includes("unchecked")], ["Fixed", true]);
});

test("a schedule that would fail is refused at once, and a colleague's form and list show one that stands", async (t) => {
  const [anna] = await twoForms(t, "planned");
  await anna.field("Title").fill("");
  await anna.push("Schedule");
  await anna.field("When").fill("2001-01-01T09:00");
  await anna.agree("Schedule");
  await anna.shows("This time has passed");
  await anna.field("When").fill("2999-01-01T09:00");
  await anna.agree("Schedule");
  await anna.shows("Title must be filled in");
  await anna.agree("Cancel");
  assert.deepEqual((await server.api("GET", "system/schedules")).data, []);

  await anna.field("Title").fill("Planned");
  await anna.push("Schedule");
  await anna.field("When").fill("2999-01-01T09:00");
  await anna.agree("Schedule");
  await anna.shows("Anna scheduled this to publish on 1 Jan 2999");

  const editor = await openConsole(t, browsers[1], server, "list/articles", {
    secret: await server.token({ role: "editor" }),
  });
  await editor
    .getByRole("row", { name: /Planned.*Publish 1 Jan 2999/ })
    .getByRole("link", { name: "Planned" })
    .waitFor();
  await inspect(editor, "scheduled-list");
  await editor.getByRole("link", { name: "Planned" }).click();
  await editor.field("Slug").fill("later");
  await editor.save();
  await editor.shows("The edits since then are not part of it");

  await anna.visit("edit/articles/planned");
  await inspect(anna, "scheduled-form");
  await anna.push("Schedule them too");
  await anna.agree("Schedule");
  await anna.shows("Later edits will not be part of it");
  const [only, ...others] = (await server.api("GET", "system/schedules")).data;
  const planned = await server.api("GET", `articles/planned?resourceVersion=id:${only.attributes.revision}`);
  assert.deepEqual([planned.data.attributes.slug, others], ["later", []]);
});
