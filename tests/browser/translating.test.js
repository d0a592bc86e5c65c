// Translating, a change in the original, and catching up.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, before, test } from "node:test";
import { startServer } from "../support/server.js";
import { inspect, launch, openConsole } from "./browser.js";

const DRAFT = "resourceVersion=rel:working-copy";
let browser, server;
before(async () => {
  const config = readFileSync("config/stemma.toml", "utf8").replace('["es"]', '["es", "ar"]');
  [browser, server] = await Promise.all([launch(), startServer(config, { demo: true })]);
});
after(() => Promise.all([browser.close(), server.stop()]));

const live = async (path) => (await (await fetch(`${server.url}/jsonapi/${path}`)).json()).data;
const languages = (page, title) => page.getByRole("row", { name: title }).locator(".languages a").allInnerTexts();

async function publish(page) {
  await page.push("Publish");
  await page.agree("Publish");
  await page.shows("Published.");
  await page.idle();
}

test("an editor translates, sees the original change, and catches up", async (t) => {
  const page = await openConsole(t, browser, server, "list/articles");
  assert.deepEqual(await languages(page, "Winter birds"), ["en", "es missing", "ar missing"]);
  await page.field("Language").selectOption("Spanish");
  await page.shows("Cómo leer");
  await page.field("Translation").selectOption("Not translated");
  await page.shows("1–3 of 3");
  assert.ok(await page.field("Select Winter birds of the estuary").isDisabled());
  await page.getByRole("link", { name: "Winter birds" }).click();
  await page.shows("Translate “Winter birds");
  assert.equal(await page.field("Date").count(), 0);
  await page.field("Title").fill("Aves de invierno");
  await page.push("Copy the original's Body");
  await page.edit("Body", "Come as the tide rises.", "Ven con la marea.");
  await page.save();
  await page.getByRole("link", { name: "Spanish: pending" }).waitFor();
  assert.equal(await live("articles/winter-birds?langCode=es"), undefined);

  await server.save(`articles/winter-birds?${DRAFT}`, { body: "Come as the tide falls." });
  await publish(page);
  assert.match((await live("articles/winter-birds?langCode=es")).attributes.body, /^Ven con la marea\. It pushes/);
  assert.match((await live("articles/winter-birds")).attributes.body, /tide rises/);

  await page.visit("list/articles?locale=es&translation=outdated");
  assert.deepEqual(await languages(page, "Aves"), ["en pending", "es out of date", "ar missing"]);
  await page.getByRole("link", { name: "Aves de invierno" }).click();
  await page.shows("The original has changed since this was translated: Body.");
  assert.match(await page.locator(".original ins").first().innerText(), /falls/);
  await page.field("Title").fill("Aves del invierno");
  await page.save();
  await page.getByRole("link", { name: "Spanish: out of date" }).waitFor();
  await page.field("Body").fill("Ven con la bajamar.");
  await page.push("Save as up to date");
  await page.locator(".original ins").first().waitFor({ state: "detached" });
  await page.getByRole("link", { name: "Spanish: pending" }).waitFor();
  const { attributes, meta } = (await server.api("GET", `articles/winter-birds?langCode=es&${DRAFT}`)).data;
  assert.deepEqual([attributes.body, meta.translation.outdated], ["Ven con la bajamar.", false]);

  await page.push("Delete");
  await page.shows("The Spanish translation leaves");
  await page.agree("Delete");
  await page.getByRole("heading", { name: "Articles" }).waitFor();
  await page.getByRole("link", { name: "Trash" }).click();
  await page.getByRole("link", { name: "Aves del invierno" }).click();
  await page.getByRole("button", { name: /^Restore/ }).click();
  await page.agree("Restore");
  await page.shows("Restored as a draft.");
  assert.equal(await page.field("Body").inputValue(), "Ven con la bajamar.");
  assert.deepEqual((await live("articles/winter-birds")).meta.locales, ["en"]);
});

test("right-to-left text is written from the right, and two first saves lose nothing", async (t) => {
  const page = await openConsole(t, browser, server, "edit/articles/cliff-path?locale=ar");
  const direction = (element) => element.evaluate((it) => getComputedStyle(it).direction);
  assert.deepEqual(
    [await direction(page.field("Body")), await direction(page.locator(".original .prose").first())],
    ["rtl", "ltr"],
  );
  await page.field("Title").fill("الممر مغلق!");
  await page.field("Body").fill("اتبع اللافتات.\n\n- الأول\n- الثاني");
  await page.reload();
  await page.push("Put it back");
  await server.save(`articles/cliff-path?langCode=ar&${DRAFT}`, { title: "مغلق", slug: "closed" });
  await page.push("Save draft");
  await page.shows("has begun this translation too");
  await page.idle();
  await page.save();
  await inspect(page, "translate-rtl");
  const { data } = await server.api("GET", "articles/cliff-path/version-history?langCode=ar");
  assert.deepEqual(
    data.map(({ attributes }) => [attributes.title, attributes.slug]),
    [
      ["الممر مغلق!", "closed"],
      ["مغلق", "closed"],
    ],
  );
  await page.getByRole("link", { name: "Preview", exact: true }).click();
  assert.equal(await direction(page.locator("article li").first()), "rtl");

  await page.visit("list/articles?locale=ar");
  await page.field("Select all").check();
  await page.push("Publish 1");
  await page.agree("Publish");
  await page.shows("Published 1.");
  assert.deepEqual((await live("articles/cliff-path")).meta.locales, ["en", "es", "ar"]);
});
