// Everything that can be done to the resource in a form, and what is said around it.
import { ApiError, request } from "../api.js";
import { fill, h } from "../dom.js";
import { keptForms } from "../kept.js";
import { go, guard, link, linkHere, mayEdit } from "../route.js";
import { can, captionFor, titleOf } from "../session.js";
import { languageLinks, languageName } from "./languages.js";
import { offer } from "./offers.js";
import { reviewAndPublish } from "./publishing.js";
import { isLive, predecessorOf, resourceHead, status } from "./resource.js";
import { askForReview, isStanding, newestReview, reviewNotice } from "./reviewing.js";
import { pendingSchedules, schedule, scheduleNotice, scheduleSender } from "./scheduling.js";
import { sharePreview } from "./sharing.js";
import { signInAgain } from "./shell.js";
import { ask, button, messageOf, time, toast } from "./widgets.js";

/**
 * @typedef {import("../session.js").Type} Type
 * @typedef {import("../api.js").Resource} Resource
 * @typedef {import("./draft.js").Draft} Draft
 */

/** @param {Type} type @param {string | null} id `null` for a new resource. @param {string} [translation] Its locale. */
export function keptFor(type, id, translation) {
  const isOwn = (/** @type {import("../kept.js").KeptForm} */ kept) =>
    kept.isTranslation
      ? kept.id === id && kept.locale === translation
      : !translation && (kept.base ? kept.id : null) === id;
  return can("editor", type) ? keptForms(type.name).filter(isOwn) : [];
}

/** Leaves the form. What is unsaved stays kept in the browser. @param {string} [hash] */
function leave(hash) {
  guard.isDirty = () => false;
  go(hash);
}

export class Editor {
  head = h("div", { class: "editor-head" });
  notice = h("div", { class: "notice", role: "alert" });
  /** Of what colleagues do meanwhile. */
  news = h("div", { role: "status" });
  standing = h("div");
  side = h("div", { class: "stack" });
  unsaved = h("span", { class: "hint", role: "status" });
  isBusy = false;
  /** @type {Resource[]} */
  schedules = [];
  /** @type {Resource | undefined} The newest one of the pending draft, or of one before it. */
  review = undefined;

  /** @type {import("../dom.js").Child} */
  languages = null;

  /** @param {Draft} draft */
  constructor(draft) {
    this.type = draft.type;
    this.draft = draft;
    this.opened = this.draft.base;
  }

  get resource() {
    return this.draft.current?.data;
  }

  get scope() {
    return { resourceType: this.type.name, resourceId: this.draft.id };
  }

  /** The locale of the translation that the form has, if it has one. */
  get translation() {
    return this.draft.original && this.draft.locale;
  }

  /** Reads what is shown around the form. */
  async loadContext() {
    const { type, id, branch, locale, original } = this.draft;
    const shown = this.resource ?? original?.reply.data;
    if (locale && shown) this.languages = await languageLinks(type, [shown]);
    const own = { "filter[resourceType]": type.name, "filter[resourceId]": id };
    if (branch || this.resource) this.schedules = await pendingSchedules(branch ? { "filter[branch]": branch } : own);
    this.schedules = this.schedules.filter((it) => branch || it.attributes.locale === (this.translation ?? null));
    const revision = this.resource?.meta.revision;
    const isPending = revision && !revision.isVersion && !branch;
    const review = isPending ? await newestReview({ ...this.scope, locale: this.translation }) : undefined;
    // An approval of another revision has been used. A reply that declined one still says what to mend.
    const isUsed = review?.attributes.state === "approved" && review.attributes.revision !== revision.id;
    this.review = isUsed ? undefined : review;
  }

  /** Runs one action at a time, and shows its failure where it belongs. @param {() => Promise<unknown>} action */
  async run(action) {
    if (this.isBusy) return;
    this.isBusy = true;
    this.draft.form.showProblems([]);
    fill(this.notice);
    fill(this.news);
    try {
      await action();
      await this.loadContext();
    } catch (error) {
      await this.explain(error);
    } finally {
      this.isBusy = false;
      this.draw();
    }
  }

  /** @param {unknown} error */
  async explain(error) {
    if (!(error instanceof ApiError)) return this.warn(messageOf(error));
    const kept = this.draft.isDirty && " Your text is kept in this browser. ";
    const small = { class: "small" };
    if (error.status === 412) {
      await this.draft.refresh();
      this.warn(
        `${this.resource.meta.revision.author} has just saved this, so nothing was done. Check it, then try again.`,
      );
    } else if (error.status === 401) {
      this.warn([error.message, kept, button("Sign in again", signInAgain, small)]);
    } else if (error.problems[0].code === "version-not-found") {
      const [label, hash] = this.draft.branch
        ? ["Leave the branch", linkHere({ branch: null })]
        : ["Reload", undefined];
      const cause = this.draft.branch
        ? "The branch has closed, or no longer has this."
        : "This has been deleted or erased.";
      this.warn([cause, kept, button(label, () => leave(hash), small)]);
    } else {
      const others = this.draft.form.showProblems(error.problems);
      this.warn(others.map((problem) => problem.detail).join(" "));
    }
  }

  /** @param {import("../dom.js").Child} message */
  warn(message) {
    fill(this.notice, message);
    if (message) this.notice.scrollIntoView({ block: "nearest" });
  }

  /** @param {string[]} labels Of the fields that have come in from someone else's save. */
  tellMerged(labels) {
    if (labels.length)
      this.warn(`Someone else has saved this too. The form now has their changes to: ${labels.join(", ")}.`);
  }

  /** Returns whether it was saved. */
  async save() {
    const { draft } = this;
    if (this.resource && !draft.isDirty) return true;
    const merged = await draft.save();
    if (!merged) {
      this.warn("Nothing was saved. Your text is still in the form.");
      return false;
    }
    if (this.head.isConnected) history.replaceState(null, "", link(["edit", ...draft.path]));
    this.tellMerged(merged);
    toast(draft.branch ? `Saved on ${draft.branch}.` : "Draft saved.");
    return true;
  }

  /** Makes the form and the working copy the same, so that what is approved next is what the user sees. */
  async settle() {
    do {
      if (!(await this.save())) return false;
      this.tellMerged(await this.draft.refresh());
    } while (this.draft.isDirty);
    this.draw();
    return true;
  }

  async publish() {
    const outcome =
      (await this.settle()) &&
      this.draft.current &&
      (await reviewAndPublish(this.type, this.draft.current, this.opened));
    if (!outcome) return;
    await this.draft.refresh();
    this.opened = this.draft.base;
    fill(this.notice);
    toast(outcome);
  }

  async askForReview() {
    if (!(await this.settle())) return;
    const { id, isVersion } = this.resource.meta.revision;
    if (isVersion) return this.warn("There is no draft to review. Change something first.");
    await this.loadContext();
    if (isStanding(this.review)) return toast("A review of this draft has been asked for already.");
    await askForReview({ ...this.scope, locale: this.translation, revision: id });
  }

  /** Whether "Publish" can succeed, or "Ask for review" has to come first. */
  get mayPublish() {
    const { revision } = this.resource?.meta ?? {};
    const isCleared =
      this.review?.attributes.state === "approved" || (revision?.isVersion && !revision.isLatestVersion);
    return can("publisher", this.type) && (!this.type.review || isCleared);
  }

  async plan() {
    if (!(await this.settle())) return;
    const { id, isLatestVersion } = this.resource.meta.revision;
    await schedule(
      { ...this.scope, locale: this.translation },
      isLatestVersion ? ["unpublish"] : ["publish", "unpublish"],
      { revision: id },
    );
  }

  /** Replaces a schedule with one for the draft as it is now. @param {Resource} old */
  async planAgain({ id, attributes: { action, at } }) {
    const text = h("p", {}, "The draft as the form shows it is published on ", time(at), ".");
    const send = scheduleSender();
    const replace = async () => {
      await send({ ...this.scope, locale: this.translation, action, at, revision: this.draft.base });
      await request("DELETE", ["system", "schedules", id]);
    };
    if ((await this.settle()) && (await ask("Schedule the later edits too?", text, "Schedule", replace)))
      toast("Scheduled.");
  }

  /** What goes when it is taken down. */
  get affected() {
    if (this.translation) return `The ${languageName(this.translation)} translation`;
    return this.resource.meta.locales?.length > 1 ? "It, with all its translations," : "It";
  }

  async unpublish() {
    const text = h(
      "p",
      {},
      `${this.affected} leaves the public site. Its history stays, and it can be published again.`,
    );
    const send = () => request("POST", [...this.draft.path, "unpublish"], { langCode: this.draft.locale });
    if (!(await ask("Unpublish?", text, "Unpublish", send, { tone: "danger" }))) return;
    this.tellMerged(await this.draft.refresh());
    toast("Unpublished.");
  }

  /** @param {string} verb @param {string} text @param {boolean} inView Whether it is the view's revision that goes. @param {string} next */
  async remove(verb, text, inView, next) {
    const { path, query, current, isDirty, locale: langCode } = this.draft;
    const send = () =>
      inView
        ? request("DELETE", path, { resourceVersion: query.resourceVersion, langCode }, { etag: current?.etag })
        : request("DELETE", path, { langCode });
    const body = h("p", {}, text, isDirty && " What you have typed and not saved is kept in this browser.");
    if (await ask(`${verb}?`, body, verb, send, { tone: "danger" })) leave(next);
  }

  /** @param {string} label @param {() => Promise<unknown>} action @param {string} tone */
  action(label, action, tone = "") {
    return button(label, () => this.run(action), { class: tone });
  }

  /** @param {Resource} resource */
  moreActions(resource) {
    const { type, branch } = this.draft;
    const [isPublisher, list] = [can("publisher", type) && !branch, link(["list", type.name])];
    const preview = async () =>
      (await this.save()) && sharePreview(branch ? { branch } : this.scope, type, this.resource);
    const kept = "It stays in the history, where it can be restored.";
    return [
      this.action("Preview link", preview),
      this.mayPublish &&
        !branch &&
        !resource.meta.revision.isVersion &&
        !isStanding(this.review) &&
        this.action("Ask for review", () => this.askForReview()),
      isPublisher && this.action("Schedule", () => this.plan()),
      isPublisher && isLive(resource) && this.action("Unpublish", () => this.unpublish()),
      !branch &&
        !resource.meta.revision.isVersion &&
        this.action("Discard draft", () =>
          this.remove("Discard draft", kept, true, predecessorOf(resource) ? location.hash : list),
        ),
      isPublisher &&
        this.action(
          "Delete",
          () => this.remove("Delete", `${this.affected} leaves the site and the lists. ${kept}`, false, list),
          "danger",
        ),
      branch &&
        this.action(
          "Delete on branch",
          () =>
            this.remove("Delete on branch", `${this.affected} is deleted when the branch is published.`, true, list),
          "danger",
        ),
    ];
  }

  /** @param {Resource} planned */
  describeSchedule(planned) {
    const { action, branch, revision } = planned.attributes;
    if (branch) return scheduleNotice(planned, "Saving on the branch stops that, until it is scheduled again.");
    if (action !== "publish") return scheduleNotice(planned);
    if (revision === this.resource.meta.revision.id)
      return scheduleNotice(planned, "Later edits will not be part of it.");
    const again =
      can("publisher", this.type) && this.action("Schedule them too", () => this.planAgain(planned), "small");
    return scheduleNotice(planned, ["The edits since then are not part of it. ", again]);
  }

  describeTranslation() {
    const { outdated, changed } = this.resource?.meta.translation ?? {};
    if (!outdated) return null;
    const catchUp = async () => {
      this.draft.catchesUp = true;
      const isSaved = await this.save().finally(() => (this.draft.catchesUp = false));
      if (isSaved && !this.draft.isDirty) go();
    };
    const fields = changed.map((/** @type {string} */ name) => captionFor(this.type.name, name)).join(", ");
    const action = mayEdit(this.type) && this.action("Save as up to date", catchUp, "small");
    return h("p", { class: "notice" }, `The original has changed since this was translated: ${fields}. `, action);
  }

  draw() {
    const { type, draft, resource } = this;
    const { branch } = draft;
    const focused = document.activeElement?.closest(".actions button, .stack button")?.textContent;
    const save = this.action(
      branch ? "Save to branch" : "Save draft",
      () => this.save(),
      branch || !this.mayPublish ? "primary" : "",
    );
    const actions = mayEdit(type) && [
      this.unsaved,
      save,
      !branch &&
        (this.mayPublish
          ? this.action("Publish", () => this.publish(), "primary")
          : this.action("Ask for review", () => this.askForReview())),
    ];
    const title = resource
      ? titleOf(resource)
      : draft.original
        ? `Translate “${titleOf(draft.original.reply.data)}”`
        : "New resource";
    const badges = [
      resource && status(resource),
      this.languages,
      resource?.meta.path && h("span", { class: "path" }, resource.meta.path),
    ];
    fill(this.head, resourceHead(type, resource?.id ?? null, title, "edit", badges, actions));

    const offers = keptFor(type, resource || draft.original ? draft.id : null, this.translation)
      .filter((kept) => kept.key !== draft.key)
      .map((kept) => offer(type, kept, mayEdit(type) ? () => this.run(() => draft.restore(kept)) : null));
    fill(
      this.standing,
      offers,
      this.describeTranslation(),
      reviewNotice(this.review),
      this.schedules.map((planned) => this.describeSchedule(planned)),
    );

    const revision = resource?.meta.revision ?? {};
    const facts = {
      Id: resource?.id,
      Revision: revision.id,
      Saved: time(revision.createdAt),
      By: revision.author,
      Published: time(revision.publishedAt),
    };
    const rows = Object.entries(facts).map(([term, value]) => value && [h("dt", {}, term), h("dd", {}, value)]);
    fill(this.side, resource && [h("dl", {}, rows), mayEdit(type) && this.moreActions(resource)]);
    this.keepUnsaved();
    [...this.head.querySelectorAll("button"), ...this.side.querySelectorAll("button")]
      .find((it) => it.textContent === focused)
      ?.focus();
  }

  keepUnsaved() {
    const isKept = this.draft.keep();
    fill(
      this.unsaved,
      this.draft.isDirty && (isKept ? "Unsaved changes" : "Unsaved, and too long for the browser to keep"),
    );
  }
}
