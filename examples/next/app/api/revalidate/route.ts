// Stemma's webhook calls this with each path whose page has changed.
import { revalidatePath } from "next/cache";
import type { NextRequest } from "next/server";

export function GET({ nextUrl: { searchParams } }: NextRequest): Response {
  const isFromStemma = searchParams.get("secret") === process.env.REVALIDATE_SECRET;
  if (isFromStemma) revalidatePath(searchParams.get("path") ?? "/");
  return new Response(null, { status: isFromStemma ? 204 : 401 });
}
