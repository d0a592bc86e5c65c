// Webhook signatures, as the standardwebhooks library verifies them.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { Webhook } from "standardwebhooks";
import { startServer } from "../support/server.js";

const newSecret = () => `whsec_${randomBytes(32).toString("base64")}`;

test("a receiver that was down gets every event, each with a valid signature", { timeout: 120000 }, async (t) => {
  const receiver = createServer().listen(0, "127.0.0.1");
  await once(receiver, "listening");
  const [{ port }, secret] = [receiver.address(), newSecret()];
  receiver.close();
  const server = await startServer(
    `[types.tags]\n[webhooks.site]\nurl = "http://127.0.0.1:${port}"\nsecret = "${secret}"`,
  );
  t.after(() => server.stop().then(() => receiver.close()));
  await server.create("tags/é", {});
  await server.api("DELETE", "tags/é");
  const metrics = () =>
    fetch(`${server.url}/metrics`, { headers: { authorization: `Bearer ${token}` } }).then((reply) => reply.text());
  const token = await server.token({ role: "reader" });
  while (!(await metrics()).includes('result="failed"')) await new Promise((resume) => setTimeout(resume, 50));

  receiver.listen(port, "127.0.0.1");
  for (const expected of ["save", "publish", "delete"]) {
    const [request, response] = await once(receiver, "request");
    const body = await text(request);
    const event = new Webhook(secret).verify(body, request.headers);
    assert.deepEqual([event.type, event.data.attributes.resourceId], [expected, "é"]);
    assert.throws(() => new Webhook(newSecret()).verify(body, request.headers));
    response.end();
  }
});
