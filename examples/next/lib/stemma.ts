import { type JsonApiResource, NextDrupal } from "next-drupal";
import { getDraftData } from "next-drupal/draft";
import { draftMode } from "next/headers";

export const stemma = new NextDrupal(process.env.STEMMA_URL ?? "");
/** The type whose resources are the pages. */
export const TYPE = process.env.STEMMA_TYPE ?? "";

export interface Article extends JsonApiResource {
  title: string;
  cover: { alt: string | null; width: number; height: number; styles: { card: string; wide: string } } | null;
  author: { name: string } | null;
  meta: { path: string; html?: { body: string | null } };
}

/** What a preview link has left in the cookie. The site needs no credentials of its own. */
export interface Preview {
  path: string;
  resourceVersion: string;
  previewToken: string;
}

/** Reading the cookie only in draft mode lets the pages be static for everyone else. */
export async function previewOf(path: string): Promise<Preview | undefined> {
  const preview = (await draftMode()).isEnabled ? ((await getDraftData()) as Preview) : undefined;
  return preview?.path === path ? preview : undefined;
}

/** A draft's pictures are private, so each URL of a file in `text` gets the token. */
export function withToken(text: string, preview?: Preview): string {
  const add = (url: string) =>
    preview && url.startsWith(`${stemma.baseUrl}/files/`) ? `${url}?previewToken=${preview.previewToken}` : url;
  return text.replace(/https?:[^"\s<]+/g, add);
}
