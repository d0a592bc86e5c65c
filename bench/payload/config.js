// The benchmark's types in Payload, with everything off that they do not need.
import { postgresAdapter } from "@payloadcms/db-postgres";
import { buildConfig } from "payload";

const anyone = () => true;
/** @type {(slug: string) => import("payload").CollectionConfig} */
const named = (slug) => ({
  slug,
  access: { read: anyone },
  lockDocuments: false,
  fields: [{ name: "name", type: "text" }],
});

export const config = buildConfig({
  secret: "only-for-a-loopback-benchmark",
  telemetry: false,
  graphQL: { disable: true },
  typescript: { autoGenerate: false },
  logger: { options: { level: "error" } },
  db: postgresAdapter({ pool: { connectionString: process.env.DATABASE_URL, max: 80 } }),
  collections: [
    { slug: "users", auth: { useSessions: false, tokenExpiration: 86400 }, lockDocuments: false, fields: [] },
    named("people"),
    named("tags"),
    {
      slug: "articles",
      access: { read: anyone, readVersions: anyone },
      lockDocuments: false,
      versions: { drafts: true, maxPerDoc: 0 },
      fields: [
        { name: "title", type: "text", required: true },
        { name: "kind", type: "text" },
        { name: "rank", type: "number", index: true },
        { name: "body", type: "textarea" },
        { name: "author", type: "relationship", relationTo: "people" },
        { name: "tags", type: "relationship", relationTo: "tags", hasMany: true, maxDepth: 0 },
      ],
    },
  ],
});
