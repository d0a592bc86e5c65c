//! Renders a node as a resource object. It appends text to one buffer: this is the hottest code of
//! a read.

use super::call::{Call, Plan};
use super::links::{at_version, escape};
use super::locales::with_code;
use super::output::{Quoted, put};
use super::{enriched, locales};
use crate::error::Result;
use crate::model::ids::RevisionId;
use crate::model::locales::LocaleChoice;
use crate::model::node::{Linkage, Node, Target};
use crate::model::read::{Reached, ReachedBy};
use crate::model::view::Version;

/// By default nginx refuses a reply with more than 4 KiB of headers.
const LONGEST_LINK_HEADER: usize = 2048;

const BY_ID: &str = "?resourceVersion=id:";

/// How the resource objects of one document are written.
pub struct Style<'a> {
    call: &'a Call,
    plan: &'a Plan,
    /// The view that relationship links carry, and its query string. It is never `id:`.
    view: Option<(&'a Version, String)>,
    /// The end of every `self` link, if the request names a view that writes through those should
    /// go to.
    write_to: Option<String>,
}

fn write_to(view: &Version) -> String {
    format!("&writeTo={}", escape(&view.to_string()))
}

/// Resource linkage. Returns false if it is left to the `related` link.
pub fn write_linkage(out: &mut String, linkage: &Linkage, with_revisions: bool) -> bool {
    let Some(targets) = &linkage.targets else {
        return false;
    };
    let many = linkage.relationship.many;
    put!(out, if many { "[" } else { "" });
    for (index, target) in targets.iter().enumerate() {
        put!(out, if index > 0 { "," } else { "" });
        write_identifier(out, target, linkage.relationship.pin, with_revisions);
    }
    match (many, targets.is_empty()) {
        (true, _) => put!(out, "]"),
        (false, true) => put!(out, "null"),
        (false, false) => {}
    }
    true
}

fn write_identifier(out: &mut String, target: &Target, is_pin: bool, with_revisions: bool) {
    put!(
        out,
        r#"{"type":""#,
        target.ty.name(),
        r#"","id":"#,
        Quoted(target.id.as_str())
    );
    if with_revisions {
        put!(out, r#","revisions:id":"#, Quoted(target.named));
    }
    match (
        is_pin,
        target.meta.as_ref().and_then(|meta| meta.strip_prefix('{')),
    ) {
        (true, Some(members)) => put!(
            out,
            r#","meta":{"revision":"#,
            Quoted(target.named),
            ",",
            members
        ),
        (true, None) => put!(out, r#","meta":{"revision":"#, Quoted(target.named), "}"),
        (false, Some(members)) => put!(out, r#","meta":{"#, members),
        (false, None) => {}
    }
    put!(out, "}");
}

/// Writes the items with commas between them.
fn write_each(
    out: &mut String,
    ids: &[RevisionId],
    mut write: impl FnMut(&mut String, RevisionId),
) {
    for (index, id) in ids.iter().enumerate() {
        put!(out, if index > 0 { "," } else { "" });
        write(out, *id);
    }
}

impl<'a> Style<'a> {
    pub fn new(call: &'a Call, plan: &'a Plan, view: Option<&'a Version>) -> Self {
        let drafts = call
            .write_to
            .iter()
            .chain(view)
            .find(|view| view.is_draft_view());
        Self {
            call,
            plan,
            view: view.map(|view| (view, at_version(view))),
            write_to: drafts.map(write_to),
        }
    }

    /// The most that a node's object adds to its attributes and linkage, near enough.
    pub fn link_bytes(&self, node: &Node) -> usize {
        let queries = self.view.as_ref().map_or(0, |it| it.1.len())
            + self.write_to.as_ref().map_or(0, String::len);
        let link = self.call.urls.root.len() + node.ty.name().len() + node.id.len() + queries + 72;
        link * (5 + 2 * node.linkage.len() + node.parents.len() + node.children.len())
            + 20 * node.recent.len()
            + 320
    }

    /// Only a result of a search has a `score`.
    pub fn write(&self, out: &mut String, reached: &Reached, score: Option<&str>) -> Result<()> {
        let (node, by) = (&*reached.node, reached.by);
        let (url, own_query) = (
            self.call.urls.resource(node.ty, &node.id),
            self.own_query(node),
        );
        put!(
            out,
            r#"{"type":""#,
            node.ty.name(),
            r#"","id":"#,
            Quoted(node.id.as_str())
        );
        if self.call.media.revisions {
            write_extension(out, node);
        }
        let attributes = enriched::attributes(self.call, node, &self.plan.shape.fields)?;
        if attributes != "{}" {
            put!(out, r#","attributes":"#, &*attributes);
        }
        self.write_relationships(out, node, &url, &own_query, by);

        put!(
            out,
            r#","links":{"self":{"href":""#,
            &url,
            &own_query,
            r#""}"#
        );
        let code = locales::code(self.call, node);
        self.navigate(node, |name, tail, revision| {
            put!(
                out,
                ",\"",
                name,
                r#"":{"href":""#,
                &url,
                tail,
                revision,
                with_code(tail, code),
                "\"}"
            )
        });
        locales::write_source_diff(out, self.call, node, &url);
        let relatives = [
            ("prior-working-copy", &node.parents),
            ("subsequent-working-copy", &node.children),
        ];
        for (name, ids) in relatives
            .into_iter()
            .filter(|(_, ids)| self.plan.relatives.parents_and_children && !ids.is_empty())
        {
            let (open, close) = if ids.len() > 1 { ("[", "]") } else { ("", "") };
            put!(out, ",\"", name, "\":", open);
            write_each(out, ids, |out, id| {
                put!(
                    out,
                    r#"{"href":""#,
                    &url,
                    BY_ID,
                    id,
                    with_code(BY_ID, code),
                    "\"}"
                )
            });
            put!(out, close);
        }
        put!(out, "}");
        write_meta(out, node);
        locales::write_meta(out, node);
        put!(
            out,
            &enriched::meta(self.call, self.plan, node, score)?,
            "}}"
        );
        self.call.limits.check_reply(out.len())
    }

    pub fn self_link(&self, node: &Node) -> String {
        self.call.urls.resource(node.ty, &node.id) + &self.own_query(node)
    }

    /// The value of the `Link` header: as many of the links as fit.
    pub fn link_header(&self, node: &Node) -> Option<String> {
        let (url, mut header) = (
            self.call.urls.resource(node.ty, &node.id),
            String::with_capacity(256),
        );
        self.navigate(node, |name, tail, revision| {
            if name != "permalink" {
                let before = header.len();
                let start = if header.is_empty() { "<" } else { ", <" };
                put!(
                    &mut header,
                    start,
                    &url,
                    tail,
                    revision,
                    with_code(tail, locales::code(self.call, node)),
                    ">; rel=\"",
                    name,
                    "\""
                );
                if header.len() > LONGEST_LINK_HEADER {
                    header.truncate(before);
                }
            }
        });
        Some(header).filter(|header| !header.is_empty())
    }

    /// Names the revision. Wherever a write through it should be a draft, it says so.
    fn own_query(&self, node: &Node) -> String {
        let mut query = String::with_capacity(64);
        put!(&mut query, BY_ID, node.revision_ref.revision);
        match &self.write_to {
            Some(end) => query += end,
            None if node.is_version() => {}
            None => query += &write_to(&working_view(node)),
        }
        put!(&mut query, with_code(BY_ID, locales::code(self.call, node)));
        query
    }

    /// Gives each link that the profile defines: its name, what follows the resource's URL, and a
    /// revision after that.
    fn navigate(&self, node: &Node, mut link: impl FnMut(&str, &str, Option<RevisionId>)) {
        let (caller, revision) = (&self.call.caller, node.revision_ref.revision);
        if caller.may_read_history(node.ty, &node.id) {
            link("version-history", "/version-history", None);
            if node.is_version() {
                link("permalink", "/versions/", Some(revision));
            }
        }
        let may_ask = |view: &Version| caller.may_ask(view, node.ty, Some(&node.id));
        if node.latest.is_some_and(|latest| latest != revision) && may_ask(&Version::Latest) {
            link(
                "latest-version",
                "?resourceVersion=rel:latest-version",
                None,
            );
        }
        if node
            .editorial
            .as_ref()
            .and_then(|it| it.working_copy)
            .is_some_and(|working| working != revision)
        {
            match working_view(node) {
                view if !may_ask(&view) => {}
                Version::WorkingCopy => {
                    link("working-copy", "?resourceVersion=rel:working-copy", None)
                }
                view => link("working-copy", &at_version(&view), None),
            }
        }
        for (name, id) in [
            ("predecessor-version", node.predecessor),
            ("successor-version", node.successor),
        ] {
            if id.is_some() {
                link(name, BY_ID, id);
            }
        }
    }

    fn write_relationships(
        &self,
        out: &mut String,
        node: &Node,
        url: &str,
        own_query: &str,
        by: ReachedBy,
    ) {
        let (caller, fields) = (&self.call.caller, &self.plan.shape.fields);
        let mut shown = node
            .linkage
            .iter()
            .filter(|it| fields.shows(node.ty, it.relationship.name()))
            .peekable();
        if shown.peek().is_none() {
            return;
        }
        let in_view = self
            .view
            .as_ref()
            .filter(|(view, _)| caller.may_ask(view, node.ty, Some(&node.id)));
        // A past version reached through a pin may be closed to the caller by its own URL.
        let can_name = node.latest == Some(node.revision_ref.revision)
            || node.editorial.is_some()
            || caller.may_read_history(node.ty, &node.id);
        let in_view = in_view.map_or("", |it| &it.1);
        // A prefix picks the same language again by itself.
        let with_locale = match locales::code(self.call, node) {
            code @ Some(_) if matches!(self.call.locale, LocaleChoice::Only(_)) => {
                let mut query = in_view.to_owned();
                put!(&mut query, with_code(in_view, code));
                Some(query)
            }
            _ => None,
        };
        let related = if by == ReachedBy::Id && can_name {
            own_query
        } else {
            with_locale.as_deref().unwrap_or(in_view)
        };
        let this = if self.call.media.revisions && can_name {
            own_query
        } else {
            related
        };
        for (index, field) in shown.enumerate() {
            let name = field.relationship.name();
            put!(
                out,
                if index == 0 {
                    r#","relationships":{""#
                } else {
                    ",\""
                },
                name,
                "\":{"
            );
            if field.targets.is_some() {
                put!(out, r#""data":"#);
                write_linkage(out, field, self.call.media.revisions);
                put!(out, ",");
            }
            put!(
                out,
                r#""links":{"self":{"href":""#,
                url,
                "/relationships/",
                name,
                this
            );
            put!(
                out,
                r#""},"related":{"href":""#,
                url,
                "/",
                name,
                related,
                r#""}}}"#
            );
        }
        put!(out, "}");
    }
}

/// The view whose working copy a revision leads to.
fn working_view(node: &Node) -> Version {
    let branch = node
        .editorial
        .as_ref()
        .filter(|it| it.branch_is_open)
        .and_then(|it| it.branch.clone());
    branch.map_or(Version::WorkingCopy, Version::Branch)
}

/// It leaves `meta` open.
fn write_meta(out: &mut String, node: &Node) {
    let revision = node.revision_ref.revision;
    put!(out, r#","meta":{"revision":{"id":"#, Quoted(revision));
    if let Some(editorial) = &node.editorial {
        put!(out, r#","parents":["#);
        write_each(out, &node.parents, |out, id| put!(out, Quoted(id)));
        put!(out, r#"],"createdAt":"#, Quoted(editorial.created_at));
        put!(out, r#","author":"#, Quoted(editorial.author.as_str()));
        put!(out, r#","summary":"#, Quoted(editorial.summary.as_deref()));
        put!(out, r#","branch":"#, Quoted(editorial.branch.as_deref()));
        put!(
            out,
            r#","isWorkingCopy":"#,
            editorial.working_copy == Some(revision)
        );
    }
    put!(out, r#","isVersion":"#, node.is_version());
    put!(out, r#","isLatestVersion":"#, node.latest == Some(revision));
    put!(out, r#","publishedAt":"#, Quoted(node.published_at));
    put!(
        out,
        r#","firstPublishedAt":"#,
        Quoted(node.first_published_at),
        "}"
    );
}

fn write_extension(out: &mut String, node: &Node) {
    let revision = Quoted(node.revision_ref.revision);
    put!(
        out,
        r#","revisions:id":"#,
        revision,
        r#","revisions:canonical":"#,
        Quoted(node.latest)
    );
    put!(out, r#","revisions:history":["#);
    write_each(out, &node.recent, |out, id| {
        put!(out, r#"{"id":"#, Quoted(id), "}")
    });
    put!(out, r#"],"revisions:revision":{"id":"#, revision);
    put!(
        out,
        r#","revises":"#,
        Quoted(node.parents.first().copied().or(node.predecessor))
    );
    if let Some(editorial) = &node.editorial {
        let at = Quoted(editorial.created_at);
        put!(out, r#","summary":"#, Quoted(editorial.summary.as_deref()));
        put!(out, r#","createdAt":"#, at, r#","updatedAt":"#, at);
    }
    put!(
        out,
        r#","immutable":true,"hasBeenCanonical":"#,
        node.is_version(),
        "}"
    );
}
