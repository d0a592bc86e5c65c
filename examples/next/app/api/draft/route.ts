// Where a preview link leads. next-drupal asks Stemma whether it is genuine.
import { enableDraftMode } from "next-drupal/draft";
import type { NextRequest } from "next/server";
import { stemma } from "@/lib/stemma";

export const GET = (request: NextRequest): Promise<Response> => enableDraftMode(request, stemma);
