// One resource's form, with everything that can be done to it.
import { ApiError, get, hasStatus, request } from "../api.js";
import { fill, h } from "../dom.js";
import { sendMerging } from "../parts/conflicts.js";
import { ResourceForm } from "../parts/form.js";
import { resourceHead, status } from "../parts/resource.js";
import { schedule, sharePreview } from "../parts/sharing.js";
import { ask, button, emptyState, labelled, time, toast } from "../parts/widgets.js";
import { currentView, go, guard, link, mayEdit, versionFor } from "../route.js";
import { can, findType, hasHistory, titleOf, titleOnly, typeNamed } from "../session.js";

/** @typedef {import("../session.js").Type} Type @typedef {import("../api.js").Reply} Reply */

/** Reads a resource with the titles of what it refers to. @param {Type} type */
function readQuery(type) {
  const forward = type.fields.filter((field) => field.kind === "relationship" && !field.inverse);
  const targets = forward
    .flatMap((field) => field.to ?? [])
    .flatMap((name) => (name === type.name ? [] : (findType(name) ?? [])));
  return Object.assign(
    { resourceVersion: versionFor(type), include: forward.map((field) => field.name).join(",") },
    ...targets.map(titleOnly),
  );
}

/** Inverse relationships are not included, since one can be very long. This gets the titles of the short ones. @param {Type} type @param {import("../api.js").Resource} resource */
async function referrersOf(type, { id, relationships }) {
  const listed = type.fields.filter(({ name, inverse }) => inverse && relationships[name].data?.length);
  const query = (/** @type {string[]} */ [owner]) => ({
    resourceVersion: versionFor(type),
    "page[size]": 100,
    ...titleOnly(typeNamed(owner)),
  });
  const replies = await Promise.all(listed.map(({ name, to = [] }) => get([type.name, id, name], query(to))));
  return replies.flatMap((reply) => reply.data);
}

class Editor {
  head = h("div", { class: "editor-head" });
  notice = h("div", { class: "notice", role: "alert" });
  side = h("div", { class: "stack" });
  unsaved = h("span", { class: "hint", role: "status" });
  summary = h("input", { type: "text", placeholder: "What changed, and why" });
  isBusy = false;

  /** @param {Type} type @param {Reply | null} loaded `null` for a new resource. */
  constructor(type, loaded) {
    this.type = type;
    this.loaded = loaded;
    this.query = readQuery(type);
    this.branch = currentView().branch;
    this.form = new ResourceForm(type, mayEdit(type), loaded ?? {});
    this.draw();
  }

  get path() {
    return this.loaded ? [this.type.name, this.loaded.data.id] : [this.type.name];
  }

  /** Runs one action at a time, and shows its failure where it belongs. @param {() => Promise<unknown>} action */
  async run(action) {
    if (this.isBusy) return;
    this.isBusy = true;
    this.form.showProblems([]);
    fill(this.notice);
    try {
      await action();
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (error.status === 412) await this.catchUp();
      else
        this.warn(
          this.form
            .showProblems(error.problems)
            .map((problem) => problem.detail)
            .join(" "),
        );
    } finally {
      this.isBusy = false;
      this.draw();
    }
  }

  /** @param {string} message */
  warn(message) {
    fill(this.notice, message);
    if (message) this.notice.scrollIntoView({ block: "nearest" });
  }

  async reload() {
    this.loaded = await get(this.path, this.query);
    return this.form.rebase(this.loaded);
  }

  async catchUp() {
    const clashes = await this.reload();
    const author = this.loaded?.data.meta.revision.author;
    const detail = clashes.length
      ? `You both changed: ${clashes.join(", ")}. Their version is shown under yours.`
      : "Their changes are now in the form, along with yours.";
    this.warn(`${author} saved this first, so nothing was done. ${detail} Check it, then try again.`);
  }

  async save() {
    if (this.loaded && !this.form.isDirty) return;
    const { fields, markSaved } = this.form.changes();
    const data = {
      type: this.type.name,
      id: this.loaded?.data.id,
      ...fields,
      meta: { revision: { summary: this.summary.value || null } },
    };
    const saved = await request(this.loaded ? "PATCH" : "POST", this.path, this.query, {
      body: { data },
      etag: this.loaded?.etag,
    });
    if (!this.loaded && this.head.isConnected)
      history.replaceState(null, "", link(["edit", this.type.name, saved.data.id]));
    this.loaded = saved;
    markSaved(saved);
    this.summary.value = "";
    toast(this.branch ? `Saved on ${this.branch}.` : "Draft saved.");
  }

  async publish() {
    await this.save();
    if (
      !(await sendMerging([...this.path, "publish"], ["Keep the published text", "Use the draft"], {
        etag: this.loaded?.etag,
      }))
    )
      return;
    await this.reload();
    toast("Published.");
  }

  async unpublish() {
    const text = h("p", {}, "It leaves the public site. Its history stays, and it can be published again.");
    if (
      !(await ask("Unpublish?", text, "Unpublish", () => request("POST", [...this.path, "unpublish"]), {
        tone: "danger",
      }))
    )
      return;
    await this.reload();
    toast("Unpublished.");
  }

  /** @param {string} verb @param {string} text @param {boolean} inView Whether it is the view's revision that goes. @param {string} next */
  async remove(verb, text, inView, next) {
    const send = () =>
      inView
        ? request("DELETE", this.path, { resourceVersion: this.query.resourceVersion }, { etag: this.loaded?.etag })
        : request("DELETE", this.path);
    if (!(await ask(`${verb}?`, h("p", {}, text), verb, send, { tone: "danger" }))) return;
    guard.isDirty = () => false;
    go(next);
  }

  /** @param {string} label @param {() => Promise<unknown>} action @param {string} tone */
  action(label, action, tone = "") {
    return button(label, () => this.run(action), { class: tone });
  }

  /** @param {import("../api.js").Resource} resource */
  moreActions(resource) {
    const { type, branch } = this;
    const { revision } = resource.meta;
    const isLive = revision.isLatestVersion || Boolean(resource.links["latest-version"]);
    const own = { resourceType: type.name, resourceId: resource.id };
    const [isPublisher, list] = [can("publisher", type) && !branch, link(["list", type.name])];
    const preview = () => this.save().then(() => sharePreview(branch ? { branch } : own, type, this.loaded?.data));
    const plan = async () => {
      await this.save();
      const { id, isLatestVersion } = this.loaded?.data.meta.revision ?? {};
      await schedule(own, isLatestVersion ? ["unpublish"] : ["publish", "unpublish"], id);
    };
    const kept = "It stays in the history, where it can be restored.";
    return [
      this.action("Preview link", preview),
      isPublisher && this.action("Schedule", plan),
      isPublisher && isLive && this.action("Unpublish", () => this.unpublish()),
      !branch &&
        !revision.isVersion &&
        this.action("Discard draft", () =>
          this.remove("Discard draft", kept, true, resource.links["predecessor-version"] ? location.hash : list),
        ),
      isPublisher &&
        this.action(
          "Delete",
          () => this.remove("Delete", `It leaves the site and the lists. ${kept}`, false, list),
          "danger",
        ),
      branch &&
        this.action(
          "Delete on branch",
          () => this.remove("Delete on branch", "It is deleted when the branch is published.", true, list),
          "danger",
        ),
    ];
  }

  draw() {
    const { type, branch } = this;
    const resource = this.loaded?.data;
    const focused = document.activeElement?.closest(".actions button, .stack button")?.textContent;
    const save = this.action(
      branch ? "Save to branch" : "Save draft",
      () => this.save(),
      branch || !can("publisher") ? "primary" : "",
    );
    const actions = mayEdit(type) && [
      this.unsaved,
      save,
      !branch && can("publisher") && this.action("Publish", () => this.publish(), "primary"),
    ];
    fill(
      this.head,
      resourceHead(
        type,
        resource?.id ?? null,
        resource ? titleOf(resource) : "New resource",
        "edit",
        resource && status(resource),
        actions,
      ),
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
    this.showUnsaved();
    [...this.head.querySelectorAll("button"), ...this.side.querySelectorAll("button")]
      .find((it) => it.textContent === focused)
      ?.focus();
  }

  showUnsaved() {
    fill(this.unsaved, this.form.isDirty && "Unsaved changes");
  }
}

/** @param {Type} type @param {string | null} id */
export async function editScreen(type, id) {
  if (id === null && !mayEdit(type))
    throw new ApiError(403, [{ detail: "Nothing can be created in this view with this token." }]);
  const hash = location.hash;
  let loaded = null;
  try {
    if (id !== null) loaded = await get([type.name, id], readQuery(type));
  } catch (error) {
    if (!hasStatus(error, 404) || !hasHistory(type)) throw error;
    const toHistory = h("a", { class: "button", href: link(["history", type.name, id ?? ""]) }, "Open its history");
    return emptyState(
      "Not in this view",
      "It may be deleted, on a branch, or not published at this time.",
      toHistory,
      "h1",
    );
  }
  if (loaded) loaded.included?.push(...(await referrersOf(type, loaded.data)));
  const editor = new Editor(type, loaded);
  // The user may have moved on while this loaded, and that screen's guard must stay.
  if (hash === location.hash) guard.isDirty = () => editor.form.isDirty;
  const onkeydown = (/** @type {KeyboardEvent} */ event) => {
    if (event.key !== "s" || !(event.ctrlKey || event.metaKey) || !mayEdit(type)) return;
    event.preventDefault();
    void editor.run(() => editor.save());
  };
  const aside = h(
    "div",
    { class: "stack" },
    mayEdit(type) && labelled("Summary of this save", editor.summary),
    editor.side,
  );
  return h(
    "div",
    { onkeydown, oninput: () => editor.showUnsaved() },
    editor.head,
    editor.notice,
    h("div", { class: "editor" }, editor.form.element, aside),
  );
}
