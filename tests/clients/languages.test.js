// next-drupal reads the Spanish half of Drupal's demo.
import { NextDrupal, NextDrupalPages } from "next-drupal";
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { startServer } from "../support/server.js";

const umami = `${process.env.STEMMA_SHARED}/data/umami`;
const skip = !process.env.STEMMA_SHARED && "STEMMA_SHARED is not set";

test("next-drupal reads a translated site: paths, includes and search", { skip }, async (t) => {
  const server = await startServer(readFileSync("tests/fixtures/umami.toml", "utf8"));
  t.after(() => server.stop());
  for (const tag of ["en", "es"]) {
    const folder = `${umami}/languages/${tag}`;
    const load = (file, type, ...options) =>
      server.run("import", `${folder}/${file}.csv`, "--type", type, "--locale", tag, ...options);
    await load("taxonomy_term/tags", "tags", "--map", "term=name");
    await load("media/image", "images", "--map", "alt=image.alt", "--files", `${umami}/images`);
    const body = ["--map", "field_body=body", "--read", "field_body", "--files", `${folder}/article_body`];
    await load("node/article", "articles", "--map", "image_reference=image", ...body);
  }
  const [app, pages] = [NextDrupal, NextDrupalPages].map((Client) => new Client(server.url));
  const spanish = { locale: "es", defaultLocale: "en" };
  const slug = ["articles", "prueba-y-cultiva-tus-propias-hierbas"];
  const params = { include: "tags,image" };

  const article = await app.getResourceByPath(`/${slug.join("/")}`, { ...spanish, params });
  assert.deepEqual(
    [article.title, article.tags[0].name],
    ["Prueba y cultiva tus propias hierbas", "Cultiva los tuyos"],
  );
  assert.equal((await fetch(article.image.image.href)).status, 200);
  assert.equal((await app.getResource("articles", "1", spanish)).title, article.title);
  assert.match((await app.getResource("articles", "1")).title, /^Give it a go/);

  const search = { params: { "filter[fulltext]": "hierba cultivar" } };
  assert.equal((await app.getResourceCollection("articles", { ...spanish, ...search }))[0].id, "1");
  assert.deepEqual(await app.getResourceCollection("articles", search), []);

  const paths = await pages.getStaticPathsFromContext("articles", { locales: ["en", "es"], defaultLocale: "en" });
  assert.equal(paths.length, 16);
  assert.ok(paths.some((it) => it.locale === "es" && it.params.slug.join() === slug.join()));
  const context = { ...spanish, params: { slug } };
  const page = await pages.getResourceFromContext(await pages.translatePathFromContext(context), context);
  assert.equal(page.title, article.title);
});
