// JSON:API clients from npm, unchanged, against a running server.
import { JsonApiClient } from "@drupal-api-client/json-api-client";
import { JSONAPISource } from "@orbit/jsonapi";
import { RecordSchema } from "@orbit/records";
import { buildSerializerSettingsFor } from "@orbit/serializers";
import { DrupalJsonApiParams } from "drupal-jsonapi-params";
import Kitsu from "kitsu";
import { JsonApiErrors, NextDrupal, NextDrupalPages } from "next-drupal";
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { SECRET, startServer } from "../support/server.js";

const TYPES = `
[types.node--article]
attributes = { title = { type = "string", required = true }, rank = { type = "integer" } }
relationships.author = { to = "people" }
[types.articles]
attributes = { title = { type = "string", required = true }, rank = { type = "integer" } }
relationships.author = { to = "people" }
[types.people]
attributes.name = { type = "string" }
[types.node--page]
path = "/{slug}"
attributes = { title = { type = "string" }, slug = { type = "string" } }
`;
const DRAFT = { resourceVersion: "rel:working-copy" };
const BEARER = `Bearer ${SECRET}`;
const ids = (resources) => resources.map((resource) => resource.id);
let server;

before(async () => {
  server = await startServer(TYPES);
  await server.create("people/p", { name: "Desk" });
  for (const type of ["node--article", "articles"]) {
    for (const rank of [1, 2, 3, 4]) {
      const relationships = { author: { data: rank < 4 ? { type: "people", id: "p" } : null } };
      await server.create(`${type}/${rank}`, { title: `Title ${rank}`, rank }, { relationships });
    }
    await server.save(`${type}/1?resourceVersion=rel:working-copy`, { title: "Draft" });
  }
});
after(() => server.stop());

test("next-drupal", async () => {
  const type = "node--article";
  for (const drupal of [NextDrupal, NextDrupalPages].map((Client) => new Client(server.url, { auth: () => BEARER }))) {
    const article = await drupal.getResource(type, "1", {
      params: { include: "author", resourceVersion: "rel:latest-version" },
    });
    assert.deepEqual([article.title, article.author.name], ["Title 1", "Desk"]);
    const params = { filter: { "author.name": "Desk" }, sort: "-rank", page: { limit: 2, offset: 1 } };
    assert.deepEqual(ids(await drupal.getResourceCollection(type, { params })), ["2", "1"]);
    assert.equal((await drupal.getResource(type, "1", { params: DRAFT, withAuth: true })).title, "Draft");
    await assert.rejects(
      drupal.getResource(type, "1", { params: DRAFT }),
      (error) => error instanceof JsonApiErrors && error.errors[0].code === "unauthenticated",
    );

    const { id } = await drupal.createResource(type, { data: { attributes: { title: "New" } } });
    const options = { params: DRAFT, withAuth: true };
    assert.equal(
      (await drupal.updateResource(type, id, { data: { attributes: { title: "Newer" } } }, options)).title,
      "Newer",
    );
    assert.equal((await drupal.getResource(type, id)).title, "New");
    assert.equal(await drupal.deleteResource(type, id), true);
  }
});

test("Drupal's clients find a page by its path, and sign in with OAuth", async () => {
  await server.create("node--page/p", { title: "Live", slug: "old" });
  await server.save("node--page/p", { slug: "über uns" });
  await server.create("node--page/n?resourceVersion=rel:working-copy", { title: "Draft", slug: "new" });
  const auth = { clientId: "my site", clientSecret: await server.token({ name: "my site", role: "previewer" }) };
  const drupal = new NextDrupalPages(server.url, { auth });
  assert.equal((await drupal.getResourceByPath("/über uns")).title, "Live");
  assert.equal(await drupal.getResourceByPath("/new"), null);
  assert.equal((await drupal.getResourceByPath("/new", { params: DRAFT, withAuth: true })).title, "Draft");
  assert.equal((await drupal.translatePath("/old")).redirect[0].to, "/%C3%BCber%20uns");
  const context = { params: { slug: ["über uns"] } };
  assert.deepEqual(await drupal.getStaticPathsFromContext("node--page", {}), [context]);
  assert.equal((await drupal.getResourceFromContext(await drupal.translatePathFromContext(context), context)).id, "p");
  await assert.rejects(drupal.getAccessToken({ ...auth, scope: "admin" }), /neither a role nor a type/);

  const client = new JsonApiClient(server.url, { authentication: { type: "OAuth", credentials: auth } });
  const queryString = "resourceVersion=rel:working-copy";
  assert.equal((await client.getResourceByPath("/new", { queryString })).data.attributes.title, "Draft");
});

test("@drupal-api-client/json-api-client", async () => {
  const authentication = { type: "Basic", credentials: { username: "any", password: SECRET } };
  for (const [type, indexLookup] of [
    ["node--article", false],
    ["node--article", true],
    ["articles", false],
  ]) {
    const client = new JsonApiClient(server.url, { authentication, indexLookup });
    const article = await client.getResource(type, "1", { queryString: "include=author" });
    assert.deepEqual([article.data.attributes.title, article.included[0].attributes.name], ["Title 1", "Desk"]);
    const page = await client.getCollection(type, {
      queryString: "filter[author.name]=Desk&page[limit]=2&page[offset]=2",
    });
    assert.deepEqual(ids(page.data), ["3"]);
    const draft = await client.getResource(type, "1", { queryString: "resourceVersion=rel:working-copy" });
    assert.equal(draft.data.attributes.title, "Draft");

    const { id } = (await client.createResource(type, { data: { type, attributes: { title: "New" } } })).data;
    await client.updateResource(type, id, { data: { type, id, attributes: { title: "Newer" } } });
    assert.equal((await client.getResource(type, id)).data.attributes.title, "Newer");
    await client.deleteResource(type, id);
    assert.equal((await client.getResource(type, id)).errors[0].status, "404");
  }
});

test("drupal-jsonapi-params", async () => {
  const params = new DrupalJsonApiParams()
    .addFilter("title", "draft", "CONTAINS", "either")
    .addFilter("rank", ["3", "4"], "IN", "either")
    .addGroup("either", "OR")
    .addFilter("author", null, "IS NOT NULL")
    .addFilter("rank", ["0", "9"], "BETWEEN")
    .addInclude(["author"])
    .addFields("node--article", ["title", "author"])
    .addSort("rank", "DESC")
    .addPageLimit(1)
    .addPageOffset(1)
    .addCustomParam(DRAFT);
  const reply = await server.api("GET", `node/article?${params.getQueryString()}`);
  assert.deepEqual([reply.data.map((it) => it.attributes), ids(reply.included)], [[{ title: "Draft" }], ["p"]]);
});

test("kitsu", async () => {
  const options = {
    baseURL: `${server.url}/jsonapi`,
    headers: { Authorization: BEARER },
    axiosOptions: { proxy: false },
  };
  const drupalStyle = new Kitsu({ ...options, pluralize: false, camelCaseTypes: false, resourceCase: "none" });
  for (const [api, model] of [
    [new Kitsu(options), "articles"],
    [drupalStyle, "node/article"],
  ]) {
    const article = await api.get(`${model}/1`, { params: { include: "author" } });
    assert.deepEqual([article.data.title, article.data.author.data.name], ["Title 1", "Desk"]);
    const params = {
      filter: { rank: { operator: "IN", value: [1, 3, 4] } },
      sort: "-rank",
      page: { limit: 2, offset: 1 },
    };
    assert.deepEqual(ids((await api.get(model, { params })).data), ["3", "1"]);
    assert.equal((await api.get(`${model}/1`, { params: DRAFT })).data.title, "Draft");

    const { id } = (await api.post(model, { title: "New", author: { data: { type: "people", id: "p" } } })).data;
    assert.equal((await api.patch(model, { id, title: "Newer" })).data.title, "Newer");
    await api.delete(model, id);
    await assert.rejects(api.get(`${model}/${id}`), (error) => error.errors[0].code === "not-found");
  }
});

test("@orbit/jsonapi", async () => {
  const models = {
    articles: {
      attributes: { title: { type: "string" }, rank: { type: "number" } },
      relationships: { author: { kind: "hasOne", type: "people" } },
    },
    people: { attributes: { name: { type: "string" } } },
  };
  const source = new JSONAPISource({
    schema: new RecordSchema({ models }),
    host: server.url,
    namespace: "jsonapi",
    defaultFetchSettings: { headers: { Authorization: BEARER } },
    // The models are named as the server names its types, so the paths need no plurals.
    serializerSettingsFor: buildSerializerSettingsFor({
      settingsByType: { resourceTypePath: { serializationOptions: { inflectors: [] } } },
    }),
  });
  const [first, person] = [
    { type: "articles", id: "1" },
    { type: "people", id: "p" },
  ];
  const read = await source.query((q) => q.findRecord(first), { include: ["author"], fullResponse: true });
  assert.deepEqual(
    [read.data.attributes.title, read.details[0].document.included[0].attributes.name],
    ["Title 1", "Desk"],
  );
  const page = await source.query((q) =>
    q
      .findRecords("articles")
      .filter({ relation: "author", record: person })
      .sort("-rank")
      .page({ offset: 1, limit: 2 }),
  );
  assert.deepEqual(ids(page), ["2", "1"]);
  assert.equal(
    (await source.query((q) => q.findRecord(first), { settings: { params: DRAFT } })).attributes.title,
    "Draft",
  );

  const record = { type: "articles", id: "new" };
  await source.update((t) => t.addRecord({ ...record, attributes: { title: "New" } }));
  await source.update((t) => t.replaceAttribute(record, "title", "Newer"));
  await source.update((t) => t.replaceRelatedRecord(record, "author", person));
  assert.equal((await source.query((q) => q.findRecord(record))).attributes.title, "Newer");
  assert.equal((await source.query((q) => q.findRelatedRecord(record, "author"))).id, "p");
  await source.update((t) => t.removeRecord(record));
  assert.equal(await source.query((q) => q.findRecord(record)), undefined);
});
