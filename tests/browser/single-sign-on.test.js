// Signs in through oidc-provider, a certified OpenID Connect provider, on loopback.
import assert from "node:assert/strict";
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { after, before, test } from "node:test";
import Provider from "oidc-provider";
import { eventually, freePort, startServer } from "../support/server.js";
import { inspect, launch, openConsole } from "./browser.js";

const GROUPS = { ada: ["desk"], ben: ["newsroom"], eve: ["chess"] };
const CLIENT_SECRET = "a secret: with +/% in it";
let browser, server, issuer, listener, answer;

/** From now on the provider signs with a new key, and publishes only that. */
function useNewKey(kid, redirect) {
  const key = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" });
  const provider = new Provider(issuer, {
    clients: [{ client_id: "stemma", client_secret: CLIENT_SECRET, redirect_uris: [redirect] }],
    jwks: { keys: [{ ...key, kid }] },
    cookies: { keys: ["cookie key"] },
    pkce: { required: () => true },
    claims: { profile: ["name"], groups: ["groups"] },
    findAccount: (_, id) => ({
      accountId: id,
      claims: () => ({ sub: id, name: id.toUpperCase(), groups: GROUPS[id] }),
    }),
  });
  // Its pages would load a web font.
  provider.use(async (context, next) => {
    await next();
    if (typeof context.body === "string") context.body = context.body.replace(/@import url\(.*?\);/, "");
  });
  answer = provider.callback();
}

before(async () => {
  listener = createServer((request, response) => answer(request, response)).listen(0, "127.0.0.1");
  await once(listener, "listening");
  issuer = `http://127.0.0.1:${listener.address().port}`;
  const port = await freePort();
  useNewKey("first", `http://127.0.0.1:${port}/console`);
  const config = `
    types.articles.attributes.title.type = "string"
    [oidc]
    issuer = "${issuer}"
    client_id = "stemma"
    client_secret_env = "OIDC_SECRET"
    roles = { claim = "groups", newsroom = "editor", desk = "publisher" }`;
  [browser, server] = await Promise.all([
    launch(),
    startServer(config, { port, variables: { OIDC_SECRET: CLIENT_SECRET } }),
  ]);
});
after(() => Promise.all([browser.close(), server.stop(), listener.close()]));

const open = (t) => openConsole(t, browser, server, "branches", { secret: null, provider: issuer });

async function signOn(page, name) {
  await page.push("Use single sign-on");
  await page.locator("[name=login]").fill(name);
  await page.locator("[name=password]").fill("any");
  await page.push("Sign-in");
  await page.push("Continue");
  await page.locator(".shell h1, .sign-in").waitFor();
  return page;
}

test("someone signs on, gets their group's role, and is back where they were", async (t) => {
  const page = await open(t);
  await inspect(page, "single-sign-on");
  await signOn(page, "ada");
  assert.match(await page.locator(".account p").textContent(), /ADA.*publisher/);
  assert.equal(page.url(), `${server.url}/console#/branches`);
  await (await signOn(await open(t), "eve")).shows("gives you no role");
});

test("only the tab that began a sign-in can finish it", async (t) => {
  const page = await open(t);
  await page.goto(`${server.url}/console?code=theirs&state=theirs`);
  await page.shows("did not begin");
  await page.push("Use single sign-on");
  await page.locator("[name=login]").waitFor();
  await page.goto(`${server.url}/console?code=theirs&state=theirs`);
  await page.shows("state is not the one");
  await page.push("Use single sign-on");
  await page.getByRole("link", { name: "Cancel" }).click();
  await page.shows("did not sign you in");
});

test("signing on goes on after the provider has changed its key", async (t) => {
  const early = await signOn(await open(t), "ada");
  useNewKey("second", `${server.url}/console`);
  // The server asks for keys only so often.
  await eventually(async () => (await signOn(await open(t), "ben")).locator(".shell").isVisible(), 5);
  await early.visit("activity");
  assert.equal(await early.locator("h1").textContent(), "Activity");
});
