// Names what an event, a schedule, a review or a preview link is about.
import { h } from "../dom.js";
import { link } from "../route.js";
import { captionFor } from "../session.js";
import { languageName } from "./languages.js";
import { titleElement } from "./titles.js";

/** @param {{resourceType: string | null, resourceId: string, branch: string, locale: string | null}} subject @param {string} [target] In place of its own screen. */
export function subjectLink({ resourceType, resourceId, branch, locale }, target) {
  if (!resourceType) return h("a", { href: target ?? link(["branches", branch]) }, `Branch ${branch}`);
  const href = target ?? link(["history", resourceType, resourceId], { locale });
  return [
    h("a", { href }, titleElement(resourceType, resourceId)),
    h("p", { class: "hint" }, captionFor(resourceType), locale && ` · ${languageName(locale)}`),
  ];
}
