// Shows what publishing a draft would change and who wrote it, and publishes what the user then chooses.
import { ApiError, get, request } from "../api.js";
import { h } from "../dom.js";
import { captionFor, findType, session, titleOf } from "../session.js";
import { sendMerging } from "./conflicts.js";
import { fieldDiffs } from "./diff.js";
import { keyOf } from "./picker.js";
import { isLive, predecessorOf, revisionsOf } from "./resource.js";
import { ask, messageOf, region } from "./widgets.js";

/**
 * @typedef {import("../session.js").Type} Type
 * @typedef {import("../api.js").Resource} Resource
 * @typedef {import("./resource.js").Revision} Revision
 */

const ONLY_MINE = "Publish only my changes";

/** The drafts that lead up to `head`, as far as `revisions` has them. @param {Revision[]} revisions Newest first. @param {string} head */
function draftsUpTo(revisions, head) {
  const awaited = new Set([head]);
  const drafts = revisions.filter((revision) => {
    if (!awaited.delete(revision.id) || revision.isVersion) return false;
    revision.parents.forEach((parent) => awaited.add(parent));
    return true;
  });
  return { drafts, isWhole: awaited.size === 0 };
}

/**
 * The draft that the user's own saves stand on: a colleague's, or else the one that was there when the form opened.
 * @param {Revision[]} drafts Newest first. @param {string | null} opened
 */
function beneathMine(drafts, opened) {
  /** @type {Revision[]} */
  const chain = [];
  for (const draft of drafts) if (!chain.length || chain.at(-1)?.parents[0] === draft.id) chain.push(draft);
  const theirs = chain.findIndex((draft) => draft.author !== session.me?.name);
  const index = theirs >= 0 ? theirs : chain.findIndex((draft) => draft.id === opened);
  return index > 0 ? chain[index].id : null;
}

/** The changes in a revision since `base`. Without one, all of an unpublished resource is new. @param {Resource} resource @param {string | undefined} base */
export async function changesIn({ type, id, meta }, base) {
  const query = { resourceVersion: `id:${meta.revision.id}`, baseVersion: base && `id:${base}`, langCode: meta.locale };
  return (await get([type, id, "diff"], query)).meta.fields;
}

/** What the resource refers to that the public could not see, each with its field. @param {Type} type @param {import("../api.js").Reply} reply */
function unpublishedTargets(type, { data, included = [] }) {
  return included.flatMap((target) => {
    const fields = type.fields.filter(({ name, inverse, pin }) => {
      const isMember =
        !inverse && [data.relationships?.[name]?.data ?? []].flat().some((it) => keyOf(it) === keyOf(target));
      return isMember && (!isLive(target) || (pin && !target.meta.revision.isVersion));
    });
    return fields.length && findType(target.type)?.readable === "drafts" ? [{ target, fields }] : [];
  });
}

/** @param {Resource} target */
function targetChoice(target) {
  const { isVersion, author } = target.meta.revision;
  // Someone took it down, so it comes back only by a choice.
  const isWithdrawn = !isLive(target) && (isVersion || Boolean(predecessorOf(target)));
  const box = h("input", { type: "checkbox", checked: !isWithdrawn });
  const note = `${captionFor(target.type)} · ${isWithdrawn ? "was unpublished" : `draft by ${author}`}`;
  const content = region(async () => fieldDiffs(await changesIn(target, undefined), target.type));
  const details = h("details", { ontoggle: content.refresh }, h("summary", { class: "hint" }, note), content.element);
  return { box, element: h("li", {}, h("label", {}, box, titleOf(target)), details) };
}

/** @param {Resource} resource @param {string} [etag] */
export function publishRevision({ type, id, meta }, etag) {
  const query = { resourceVersion: `id:${meta.revision.id}`, langCode: meta.locale };
  const send = (/** @type {unknown[]} */ resolutions) =>
    request("POST", [type, id, "publish"], query, { etag, body: { meta: { resolutions } } });
  return sendMerging(send, ["Keep the published text", "Use the draft"]);
}

/** Makes the changes since `base` on the live resource too. @param {Type} type @param {Resource} resource @param {string} base @param {any} changes */
function publishChanges(type, { id, meta }, base, changes) {
  /** @type {any} */
  const data = { type: type.name, id, attributes: {}, relationships: {}, meta: { revision: meta.revision } };
  for (const [name, { after }] of Object.entries(changes)) {
    if (type.fields.some((it) => it.name === name && it.kind === "relationship"))
      data.relationships[name] = { data: after };
    else data.attributes[name] = after;
  }
  const send = (/** @type {unknown[]} */ resolutions) =>
    request(
      "PATCH",
      [type.name, id],
      { baseVersion: `id:${base}`, langCode: meta.locale },
      { body: { data, meta: { resolutions } } },
    );
  return sendMerging(send, ["Keep the published text", "Use mine"]);
}

/** Fails as publishing would, before anything goes live along with it. @param {Type} type @param {Resource} resource */
function checkRequired(type, { attributes, relationships }) {
  const isUnset = (/** @type {import("../session.js").Field} */ { name, kind }) =>
    kind === "relationship" ? ![relationships[name].data ?? []].flat().length : attributes[name] === null;
  const problems = type.fields
    .filter((field) => field.required && isUnset(field))
    .map(({ name }) => ({ code: "required", detail: "", source: { pointer: `/data/attributes/${name}` } }));
  if (problems.length) throw new ApiError(422, problems);
}

/**
 * @param {Type} type @param {import("../api.js").Reply} current The working copy, which the form shows.
 * @param {string | null} opened The revision that the form was opened on.
 * @returns {Promise<string | null>} What to tell the user; `null` if they gave up.
 */
export async function reviewAndPublish(type, current, opened) {
  const resource = current.data;
  const { id: head, isLatestVersion } = resource.meta.revision;
  const targets = unpublishedTargets(type, current).map((it) => ({ ...it, ...targetChoice(it.target) }));
  if (isLatestVersion && !targets.length) return "This is published already.";

  const revisions = await revisionsOf(type, resource.id, (found) => draftsUpTo(found, head).isWhole);
  const { drafts } = draftsUpTo(revisions, head);
  const since = isLive(resource) && !isLatestVersion ? predecessorOf(resource) : undefined;
  // A part of a draft is not what a reviewer has approved.
  const base = isLive(resource) && !type.review ? beneathMine(drafts, opened) : null;
  if (!base) checkRequired(type, resource);
  const [all, mine] = await Promise.all([changesIn(resource, since), base && changesIn(resource, base)]);

  const authors = [...new Set((drafts.length ? drafts : [resource.meta.revision]).map((it) => it.author))].join(", ");
  const hasFix = since && !revisions.some((it) => it.id === since && it.isLatestVersion);
  /** @type {(title: string, fields: any) => HTMLElement} */
  const card = (title, fields) =>
    h("section", { class: "card" }, h("h3", { class: "card-head" }, title), fieldDiffs(fields, type.name));
  const body = [
    mine && card("My changes", mine),
    !isLatestVersion && card(`${mine ? "The whole draft" : "Changes"}, by ${authors}`, all),
    hasFix && h("p", { class: "hint" }, "What has been published since this draft began is kept, and merged with it."),
    targets.length > 0 && [
      h("h3", {}, "The public cannot see these yet. Publish them along with it:"),
      h(
        "ul",
        { class: "along" },
        targets.map((it) => it.element),
      ),
    ],
  ];
  let isOnlyMine = false;
  const choose = (/** @type {string} */ verb) => (isOnlyMine = verb === ONLY_MINE);
  const [verb, other] = mine ? [ONLY_MINE, "Publish the whole draft"] : ["Publish"];
  if (!(await ask("Publish?", body, verb, choose, { wide: true, other }))) return null;

  for (const { target, fields, box } of targets) {
    if (!box.checked || (isOnlyMine && !fields.some(({ name }) => name in mine))) continue;
    const published = await publishRevision(target).catch((error) => {
      throw new ApiError(422, [{ detail: `${titleOf(target)} could not be published. ${messageOf(error)}` }]);
    });
    if (!published) return null;
  }
  if (base && isOnlyMine) {
    return (await publishChanges(type, resource, base, mine)) && "Your changes are live. The rest is still a draft.";
  }
  return (await publishRevision(resource, current.etag)) && "Published.";
}
