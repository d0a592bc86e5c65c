// What a user of the generated client writes. The test puts `api.d.ts` beside it.
import createClient from "openapi-fetch";
import type { paths } from "./api.js";

export async function read(baseUrl: string) {
  const client = createClient<paths>({ baseUrl });
  const found: { title?: string | null; revision: string; isLive: boolean; path: string | null }[] = [];
  const authors: string[] = [];
  let after: string | undefined;
  do {
    const { data, error } = await client.GET("/jsonapi/articles", {
      params: {
        query: {
          filter: { kind: "guide" },
          "filter[date][operator]": ">=",
          "filter[date][value]": "2020-01-01",
          include: "author",
          "page[size]": 1,
          "page[after]": after,
        },
      },
    });
    if (!data) throw new Error(error?.errors[0].detail);
    for (const { attributes, meta } of data.data) {
      const { id: revision, isLatestVersion: isLive } = meta.revision;
      found.push({ title: attributes?.title, revision, isLive, path: meta.path });
      // @ts-expect-error The types are real, so a slip is caught.
      void meta.revision.publishdAt;
    }
    for (const it of data.included ?? []) if (it.type === "people") authors.push(it.attributes?.name ?? "");
    const next = data.links?.next?.href;
    after = (next && new URL(next).searchParams.get("page[after]")) || undefined;
  } while (after);
  const refused = await client.GET("/jsonapi/articles", {
    // @ts-expect-error There is no such operator.
    params: { query: { "filter[date][operator]": "AFTER" } },
  });
  return { found, authors, refusal: refused.error?.errors[0].source?.parameter };
}
