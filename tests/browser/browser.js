// Drives the console in Chromium.
import axe from "axe-core";
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { SECRET } from "../support/server.js";

export function launch() {
  const candidates = process.env.PATH.split(delimiter).flatMap((folder) =>
    ["chromium", "chromium-browser", "google-chrome"].map((name) => join(folder, name)),
  );
  return chromium.launch({ executablePath: process.env.CHROMIUM ?? candidates.find(existsSync) });
}

/** A signed-in page. The test fails on any script error or breach of the content security policy. */
export async function openConsole(
  t,
  browser,
  server,
  route,
  { secret = SECRET, provider = server.url, ...options } = {},
) {
  const context = await browser.newContext({
    viewport: { width: 1280, height: 800 },
    timezoneId: "UTC",
    locale: "en-GB",
    ...options,
  });
  const [page, faults] = [await context.newPage(), []];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on(
    "console",
    (message) => /Content Security Policy|TrustedHTML/.test(message.text()) && faults.push(message.text()),
  );
  page.on(
    "request",
    (request) =>
      [server.url, provider].some((it) => request.url().replace("blob:", "").startsWith(it)) ||
      faults.push(request.url()),
  );
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  const visit = async (to) => {
    await page.goto(`${server.url}/console#/${to}`);
    await page.reload();
    await page.locator("h1").waitFor();
  };
  await visit(route);
  if (secret) {
    await page.getByLabel("Token").fill(secret);
    await page.keyboard.press("Enter");
    await page.locator(".shell h1").waitFor();
  }
  return Object.assign(page, {
    visit,
    field: (name) => page.getByLabel(name, { exact: true }),
    push: (name) => page.getByRole("button", { name, exact: true }).last().click(),
    shows: (text) => page.getByText(text).first().waitFor(),
    /** Waits until no button is at work. */
    idle: () => page.locator('button[aria-busy="true"]').waitFor({ state: "detached" }),
    /** Replaces part of a field's text. */
    edit: async (name, from, to) => page.field(name).fill((await page.field(name).inputValue()).replace(from, to)),
    async save() {
      await page.push("Save draft");
      await page.getByText("Unsaved changes").waitFor({ state: "detached" });
    },
    /** Presses a button of the dialog that is opening. */
    agree: (name) => page.getByRole("dialog").getByRole("button", { name, exact: true }).click(),
  });
}

/** Checks a screen with axe-core and for sideways overflow. With SCREENSHOTS set, it also saves a picture there. */
export async function inspect(page, name) {
  await page.waitForFunction(() => !document.querySelector('[aria-busy="true"]:not(button), img:not([src])'));
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) });
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => window.axe.run());
  const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
  assert.deepEqual(
    serious.map(({ id, nodes }) => `${name}: ${id}: ${nodes[0].html}`),
    [],
  );
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${name} overflows`);
}
