// Payload's REST API on plain node:http, without Next.js.
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { handleEndpoints } from "payload";
import { config } from "./config.js";

createServer(async (incoming, outgoing) => {
  const body = incoming.method === "GET" ? undefined : await buffer(incoming).catch(() => undefined);
  const headers = /** @type {Record<string, string>} */ (incoming.headers);
  const request = new Request(`http://${headers.host}${incoming.url}`, { method: incoming.method, headers, body });
  const response = await handleEndpoints({ config, request });
  const bytes = Buffer.from(await response.arrayBuffer());
  outgoing.writeHead(response.status, { ...Object.fromEntries(response.headers), "content-length": bytes.length });
  outgoing.end(bytes);
}).listen(Number(process.env.PORT), "127.0.0.1");
