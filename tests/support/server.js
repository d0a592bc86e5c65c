// Runs the built binary, with a private PostgreSQL, for the tests in JavaScript.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout } from "node:timers/promises";
import { promisify } from "node:util";

export const SECRET = "the-admin-secret-of-these-tests";
export const BINARY = resolve(process.env.CARGO_TARGET_DIR ?? "target", "debug/stemma");

/** Waits for something that happens in the background. The bound, in tenths of a second, only stops a hang. */
export async function eventually(holds, attempts = 600) {
  while (!(await holds().catch(() => false))) {
    assert.ok(attempts-- > 0, `never happened: ${holds}`);
    await setTimeout(100);
  }
}

export async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  probe.close();
  return port;
}

export async function startServer(config, { demo = !config, port = 0, variables = {} } = {}) {
  const cwd = mkdtempSync(join(tmpdir(), "stemma"));
  if (config) writeFileSync(join(cwd, "stemma.toml"), config);
  const { PATH, STEMMA_POSTGRES_BIN } = process.env;
  const env = { PATH, STEMMA_POSTGRES_BIN, STEMMA_ADMIN_TOKEN: SECRET, STEMMA_LOG: "error", ...variables };
  const command = ["serve", "--listen", `127.0.0.1:${port}`, ...(demo ? ["--demo"] : [])];
  const child = spawn(BINARY, command, { cwd, env, stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(child, "exit");
  const [lines, printed] = [createInterface(child.stdout), []];
  lines.on("line", (line) => printed.push(line));
  const [greeting] = await Promise.race([once(lines, "line"), exited]);
  const url = greeting.split(" ").at(-1);

  async function api(method, path, body) {
    const headers = { authorization: `Bearer ${SECRET}`, "content-type": "application/vnd.api+json" };
    const response = await fetch(`${url}/jsonapi/${path}`, { method, headers, body: JSON.stringify(body) });
    const text = await response.text();
    assert.ok(response.ok, `${method} ${path}: ${text}`);
    return text && JSON.parse(text);
  }
  const document = (path, attributes, rest) => {
    const [type, id] = path.split("?")[0].split("/");
    return { data: { type, id: decodeURIComponent(id), attributes, ...rest } };
  };
  return {
    url,
    printed,
    api,
    /** `path` is `type/id`, with any query. */
    create: (path, attributes, rest) => api("POST", path.replace(/\/[^?]*/, ""), document(path, attributes, rest)),
    save: (path, attributes, rest) => api("PATCH", path, document(path, attributes, rest)),
    token: async (attributes) =>
      (await api("POST", "system/tokens", { data: { type: "system--tokens", attributes } })).data.attributes.secret,
    run: (...command) => promisify(execFile)(BINARY, command, { cwd, env }),
    async import(stream) {
      const [code] = await once(
        spawn(BINARY, ["import", "-"], { cwd, env, stdio: [stream, "ignore", "inherit"] }),
        "exit",
      );
      assert.equal(code, 0);
    },
    async stop() {
      child.kill();
      await exited;
      rmSync(cwd, { recursive: true });
    },
  };
}
