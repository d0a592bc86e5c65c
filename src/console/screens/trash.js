// What was deleted or discarded and has not come back, newest first.
import { get } from "../api.js";
import { h } from "../dom.js";
import { languageName } from "../parts/languages.js";
import { existing, newestRevision } from "../parts/titles.js";
import { emptyState, pageHead, table, time } from "../parts/widgets.js";
import { currentRoute, link } from "../route.js";
import { can, captionOf, session, titleOf } from "../session.js";
import { END, feedPager } from "./activity.js";

export async function trashScreen() {
  const reply = await get(["system", "changes"], {
    "filter[event][operator]": "IN",
    "filter[event][value][0]": "delete",
    "filter[event][value][1]": "discard",
    "filter[event][value][2]": "translation-delete",
    "filter[branch][operator]": "IS NULL",
    "page[before]": currentRoute().params.get("before") ?? END,
  });
  /** @type {{resourceType: string, resourceId: string, locale: string | null, author: string, at: string}[]} */
  const events = reply.data.map((/** @type {import("../api.js").Resource} */ it) => it.attributes).toReversed();
  /** @type {Map<unknown, import("../dom.js").Child[]>} */
  const rows = new Map();
  /** A translation is listed while its original is there. @param {import("../session.js").Type} type @param {string | null} locale */
  async function addRows(type, locale) {
    const own = events.filter((it) => it.resourceType === type.name && it.locale === locale);
    const ids = [...new Set(own.map((it) => it.resourceId))];
    const shown = await existing(type, ids, "rel:working-copy");
    const isGone = (/** @type {string} */ id) => {
      const resource = shown.find((it) => it.id === id);
      return locale ? resource?.meta.locales?.includes(locale) === false : !resource;
    };
    const addRow = async (/** @type {string} */ id) => {
      const [event, last] = [own.find((it) => it.resourceId === id), await newestRevision(type, id, locale)];
      if (!event || !last) return;
      const title = h(
        "a",
        { href: link(["history", type.name, id], { branch: null, at: null, locale }) },
        titleOf(last),
      );
      rows.set(event, [title, [captionOf(type), locale && ` · ${languageName(locale)}`], event.author, time(event.at)]);
    };
    await Promise.all(ids.filter(isGone).map(addRow));
  }
  for (const type of session.types.filter((it) => can("previewer", it)))
    for (const locale of [null, ...session.locales]) await addRows(type, locale);
  const sorted = events.flatMap((event) => (rows.has(event) ? [rows.get(event) ?? []] : []));
  const none = reply.links.prev ? "Nothing among the latest deletions" : "The trash is empty";
  return [
    pageHead("Trash"),
    h("p", { class: "lead" }, "Open one to read it, and to restore any of its revisions as a draft."),
    sorted.length
      ? table(["What", "Type", "Deleted by", "When"], sorted)
      : emptyState(none, "Deleted things are listed here."),
    feedPager(reply),
  ];
}
