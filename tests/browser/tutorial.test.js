// Types the tutorial's commands into one shell, and compares what they print with what the page shows.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { test } from "node:test";
import { BINARY, eventually, freePort } from "../support/server.js";

const END = "END-OF-STEP";

function shortens(shown, real) {
  if (typeof shown !== "object") return shown === real;
  return Object.entries(shown).every(([key, it]) => shortens(it, real?.[key]));
}

test("the tutorial's commands give what it shows", async (t) => {
  const [cms, site] = [await freePort(), await freePort()];
  const page = readFileSync("docs/tutorial.md", "utf8").replaceAll(":8080", `:${cms}`).replaceAll(":3000", `:${site}`);
  const [install, ...blocks] = [...page.matchAll(/^```(\w+)\n(.*?)^```/gms)].map(([, kind, text]) => ({ kind, text }));
  // scripts/check-install tests that step.
  assert.match(install.text, /^cargo install/);
  const cwd = mkdtempSync(join(tmpdir(), "tutorial"));
  const { DATABASE_URL, ...own } = process.env;
  const env = {
    ...own,
    ...(DATABASE_URL && { DATABASE_URL: "" }),
    PATH: `${dirname(BINARY)}:${process.env.PATH}`,
    STEMMA: resolve("."),
    STEMMA_LISTEN: `127.0.0.1:${cms}`,
    STEMMA_URL: `http://localhost:${cms}`,
    PORT: site,
    NEXT_TELEMETRY_DISABLED: "1",
    no_proxy: "localhost",
  };
  const shell = spawn("bash", ["-e"], { cwd, env, detached: true });
  const closed = once(shell, "close");
  t.after(async () => {
    process.kill(-shell.pid);
    await closed;
    rmSync(cwd, { recursive: true, maxRetries: 20 });
  });
  let [output, errors] = ["", ""];
  shell.stdout.on("data", (text) => (output += text));
  shell.stderr.on("data", (text) => (errors += text));
  const run = async (script) => {
    output = "";
    shell.stdin.write(`{ ${script}} < /dev/null\necho ${END}\n`);
    await eventually(async () => output.includes(END) || shell.exitCode !== null, 3000);
    assert.equal(shell.exitCode, null, `${script}${output}${errors}`);
    return output.split(END)[0];
  };

  let compared = 0;
  for (const [index, { kind, text }] of blocks.entries()) {
    if (kind !== "sh") continue;
    const [printed, shown] = [await run(text), blocks[index + 1]];
    if (shown?.kind === "json") {
      const reply = JSON.parse(printed.match(/^\{"jsonapi".*/m)[0].replace(/Stemma is serving.*/, ""));
      assert.ok(shortens(JSON.parse(shown.text), reply), text + printed);
    } else if (shown?.kind === "html") {
      await eventually(async () => (await run(text)).includes(shown.text.trim()));
    } else continue;
    compared++;
  }
  assert.equal(compared, 8);
});
