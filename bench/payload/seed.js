// Replays history events through Payload's local API, and writes out the ids that it gave.
import { readFileSync, writeFileSync } from "node:fs";
import { getPayload } from "payload";
import { config } from "./config.js";

const [historyFile, idsFile] = process.argv.slice(2);
const payload = await getPayload({ config });
/** @type {any[]} */
const events = JSON.parse(readFileSync(historyFile, "utf8"));
/** @type {Map<string, string | number>} */
const ids = new Map();
/** @type {(resource: {type: string, id: string}) => string} */
const nameOf = ({ type, id }) => `${type}/${id}`;

/** @param {any} event @param {boolean} isPublished */
async function save({ type: collection, id, attributes, relationships }, isPublished) {
  const data = { ...attributes };
  if (relationships) {
    data.author = ids.get(nameOf(relationships.author.data));
    data.tags = relationships.tags.data.map(nameOf).map((/** @type {string} */ name) => ids.get(name));
    data._status = isPublished ? "published" : "draft";
  }
  const name = nameOf({ type: collection, id });
  const [known, options] = [ids.get(name), { collection, data, depth: 0, draft: !isPublished }];
  ids.set(name, (await (known ? payload.update({ ...options, id: known }) : payload.create(options))).id);
}

const saves = events.flatMap((event, index) =>
  event.event === "save" ? [() => save(event, events[index + 1]?.event === "publish")] : [],
);
// Ten at a time. The counts are multiples of ten, so no save runs beside one that it builds on.
for (let start = 0; start < saves.length; start += 10) {
  await Promise.all(saves.slice(start, start + 10).map((run) => run()));
}

const user = { email: "bench@example.com", password: "bench" };
await payload.create({ collection: "users", data: user });
const { token } = await payload.login({ collection: "users", data: user });
const articles = [...ids].filter(([name]) => name.startsWith("articles/")).map(([, id]) => id);
const old = await payload.findVersions({ collection: "articles", depth: 0, sort: "id", limit: 3 * articles.length });
writeFileSync(idsFile, JSON.stringify({ token, articles, oldVersions: old.docs.map(({ id }) => id) }));
process.exit(0);
