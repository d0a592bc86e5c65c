import { disableDraftMode } from "next-drupal/draft";
import { redirect } from "next/navigation";

export async function GET(): Promise<Response> {
  await disableDraftMode();
  redirect("/");
}
