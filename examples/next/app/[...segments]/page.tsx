import { notFound, permanentRedirect } from "next/navigation";
import { type Article, previewOf, stemma, TYPE, withToken } from "@/lib/stemma";

type Params = { segments: string[] };

export async function generateStaticParams(): Promise<Params[]> {
  const pages = await stemma.getResourceCollectionPathSegments(TYPE);
  return pages.map(({ segments }) => ({ segments }));
}

export default async function Page({ params }: { params: Promise<Params> }) {
  const path = `/${(await params).segments.join("/")}`;
  const preview = await previewOf(path);
  const withAuth = preview ? `Bearer ${preview.previewToken}` : false;
  const found = await stemma.translatePath(path, { withAuth });
  if (found?.jsonapi?.resourceName !== TYPE) notFound();
  if (found.redirect && !preview) permanentRedirect(found.redirect[0].to);

  const { title, cover, author, meta } = await stemma.getResource<Article>(TYPE, found.entity.uuid, {
    params: { include: "author", renderHtml: true, resourceVersion: preview?.resourceVersion },
    withAuth,
  });
  return (
    <article>
      {preview && (
        <p className="notice">
          This is a draft. <a href="/api/disable-draft">Leave the preview</a>
        </p>
      )}
      <h1>{title}</h1>
      {author && <p>By {author.name}</p>}
      {cover && (
        <img
          src={withToken(cover.styles.wide, preview)}
          alt={cover.alt ?? ""}
          width={cover.width}
          height={cover.height}
        />
      )}
      {/* Stemma has escaped any raw HTML in the Markdown. */}
      <div dangerouslySetInnerHTML={{ __html: withToken(meta.html?.body ?? "", preview) }} />
    </article>
  );
}
