import Link from "next/link";
import { type Article, stemma, TYPE } from "@/lib/stemma";

export default async function Home() {
  const articles = await stemma.getResourceCollection<Article[]>(TYPE, {
    params: { [`fields[${TYPE}]`]: "title,cover", sort: "-meta.revision.firstPublishedAt" },
  });
  return (
    <>
      <h1>Articles</h1>
      <ul className="cards">
        {articles
          .filter(({ meta }) => meta.path)
          .map(({ id, title, cover, meta }) => (
            <li key={id}>
              <Link href={meta.path}>
                {cover && <img src={cover.styles.card} alt="" width={480} height={270} />}
                {title}
              </Link>
            </li>
          ))}
      </ul>
    </>
  );
}
