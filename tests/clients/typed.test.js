// Generates a client from the OpenAPI document, type-checks a program that uses it, and runs that.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { test } from "node:test";
import generate, { astToString } from "openapi-typescript";
import { startServer } from "../support/server.js";

test("openapi-typescript and openapi-fetch read revisions, follow next and filter", async (t) => {
  const server = await startServer();
  // Inside the project, where openapi-fetch is found.
  mkdirSync("target", { recursive: true });
  const folder = resolve(mkdtempSync("target/typed"));
  t.after(() => (rmSync(folder, { recursive: true }), server.stop()));
  const document = await (await fetch(`${server.url}/openapi.json`)).json();
  writeFileSync(`${folder}/api.d.ts`, astToString(await generate(document)));
  copyFileSync("tests/clients/typed/reader.ts", `${folder}/reader.ts`);
  const options = ["--strict", "--module", "nodenext", "--target", "es2022", `${folder}/reader.ts`];
  const compiled = spawnSync("node_modules/.bin/tsc", options, { encoding: "utf8" });
  assert.equal(compiled.status, 0, compiled.stdout);

  const { found, authors, refusal } = await (await import(`${folder}/reader.js`)).read(server.url);
  const { data } = await server.api("GET", "articles?filter[kind]=guide");
  assert.ok(data.length > 1);
  assert.deepEqual(
    found,
    data.map(({ attributes: { title }, meta }) => ({
      title,
      revision: meta.revision.id,
      isLive: true,
      path: meta.path,
    })),
  );
  assert.equal(authors.filter(Boolean).length, data.length);
  assert.equal(refusal, "filter[date][operator]");
});
