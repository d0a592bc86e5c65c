//! Renders a node as a resource object. It writes text directly: this is the hottest code of a read.

use std::borrow::Cow;
use std::fmt::{self, Display, Write};

use indexmap::IndexMap;
use serde_json::value::RawValue;

use super::links::{Urls, at_version, escape};
use crate::error::Result;
use crate::model::access::Caller;
use crate::model::ids::RevisionId;
use crate::model::node::{Linkage, Node, Target};
use crate::model::query::Shape;
use crate::model::time;
use crate::model::view::Version;

/// How the resource objects of one document are written.
#[derive(Clone, Copy)]
pub struct Style<'a> {
    pub urls: &'a Urls,
    pub caller: &'a Caller,
    pub shape: &'a Shape,
    /// The view that relationship links carry. It is never `id:`.
    pub view: Option<&'a Version>,
    /// The view that writes through `self` links go to, when the request's URL named one.
    pub write_to: Option<&'a Version>,
    pub revisions: bool,
    /// Whether to link to parents and children.
    pub graph: bool,
}

/// Writes a value as JSON.
struct Json<T>(T);

impl<T: serde::Serialize> Display for Json<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(&self.0).map_err(|_| fmt::Error)?)
    }
}

fn text(revision: Option<RevisionId>) -> Json<Option<String>> {
    Json(revision.map(|revision| revision.to_string()))
}

fn joined<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    let mut all = String::new();
    for item in items {
        let _ = write!(all, "{}{item}", if all.is_empty() { "" } else { "," });
    }
    all
}

/// The attributes that a node shows, under current names, each as it was stored.
pub fn attributes<'a>(node: &'a Node, shape: &Shape) -> Result<Vec<(Cow<'a, str>, &'a str)>> {
    let stored: IndexMap<Cow<str>, &RawValue> = serde_json::from_str(&node.attributes)?;
    let ty = node.ty;
    let mut shown: Vec<(Cow<str>, &str)> = (ty.attributes.iter())
        .map(|field| {
            (field.name().into(), field.names.all().find_map(|name| stored.get(name)).map_or("null", |raw| raw.get()))
        })
        .collect();
    if ty.keeps_unknown_attributes {
        let unknown =
            stored.into_iter().filter(|(name, _)| ty.attribute(name).is_none() && ty.relationship(name).is_none());
        shown.extend(unknown.map(|(name, raw)| (name, raw.get())));
    }
    shown.retain(|(name, _)| shape.shows(ty, name));
    Ok(shown)
}

/// Resource linkage, unless it is left to the `related` link.
pub fn linkage(linkage: &Linkage, revisions: bool) -> Option<String> {
    let identifier = |target: &Target| {
        let mut out = format!(r#"{{"type":"{}","id":{}"#, target.ty.name(), Json(&target.id));
        if revisions {
            let _ = write!(out, r#","revisions:id":"{}""#, target.named);
        }
        let _ = match (linkage.relationship.pin, target.meta.as_ref().and_then(|meta| meta.strip_prefix('{'))) {
            (true, Some(members)) => write!(out, r#","meta":{{"revision":"{}",{members}"#, target.named),
            (true, None) => write!(out, r#","meta":{{"revision":"{}"}}"#, target.named),
            (false, Some(members)) => write!(out, r#","meta":{{{members}"#),
            (false, None) => Ok(()),
        };
        out + "}"
    };
    let targets = linkage.targets.as_ref()?;
    Some(match linkage.relationship.many {
        true => format!("[{}]", joined(targets.iter().map(identifier))),
        false => targets.first().map_or_else(|| "null".to_owned(), identifier),
    })
}

impl Style<'_> {
    /// With `by_id`, relationship links name this revision, since the document's view picks another or none.
    pub fn render(&self, node: &Node, by_id: bool) -> Result<String> {
        let url = self.urls.resource(node.ty, &node.id);
        let mut out = String::with_capacity(node.attributes.len() + 1536);
        let _ = write!(out, r#"{{"type":"{}","id":{}"#, node.ty.name(), Json(&node.id));
        if self.revisions {
            write_extension(&mut out, node);
        }
        let attributes = attributes(node, self.shape)?;
        if !attributes.is_empty() {
            for (index, (name, value)) in attributes.iter().enumerate() {
                let _ = write!(out, "{}{}:{value}", if index == 0 { r#","attributes":{"# } else { "," }, Json(name));
            }
            out.push('}');
        }
        self.write_relationships(&mut out, node, &url, by_id);

        let _ = write!(out, r#","links":{{"self":{{"href":"{url}{}"}}"#, self.own_query(node));
        for (name, target) in self.navigation(node, &url) {
            let _ = write!(out, r#","{name}":{{"href":"{target}"}}"#);
        }
        if self.graph {
            for (name, ids) in [("prior-working-copy", &node.parents), ("subsequent-working-copy", &node.children)] {
                let links = joined(ids.iter().map(|id| format!(r#"{{"href":"{url}?resourceVersion=id:{id}"}}"#)));
                let _ = match ids.len() {
                    0 => Ok(()),
                    1 => write!(out, r#","{name}":{links}"#),
                    _ => write!(out, r#","{name}":[{links}]"#),
                };
            }
        }
        out.push('}');
        write_meta(&mut out, node);
        out.push('}');
        Ok(out)
    }

    pub fn self_link(&self, node: &Node) -> String {
        self.urls.resource(node.ty, &node.id) + &self.own_query(node)
    }

    /// The value of the `Link` header.
    pub fn link_header(&self, node: &Node) -> String {
        let links = self.navigation(node, &self.urls.resource(node.ty, &node.id));
        let links = links.iter().filter(|(name, _)| *name != "permalink");
        links.map(|(name, url)| format!("<{url}>; rel=\"{name}\"")).collect::<Vec<_>>().join(", ")
    }

    /// Names the revision. Wherever a write through it should be a draft, it says so.
    fn own_query(&self, node: &Node) -> String {
        let of_draft = (!node.is_version()).then(|| working_view(node));
        let view = self.write_to.or(self.view.filter(|view| view.is_draft_view())).or(of_draft.as_ref());
        match view {
            Some(view) => format!("?resourceVersion=id:{}&writeTo={}", node.pick.revision, escape(&view.to_string())),
            None => format!("?resourceVersion=id:{}", node.pick.revision),
        }
    }

    fn navigation(&self, node: &Node, url: &str) -> Vec<(&'static str, String)> {
        let revision = node.pick.revision;
        let mut links = Vec::new();
        if self.caller.may_read_history(node.ty, &node.id) {
            links.push(("version-history", format!("{url}/version-history")));
            links.extend(node.is_version().then(|| ("permalink", format!("{url}/versions/{revision}"))));
        }
        if node.latest.is_some_and(|latest| latest != revision)
            && self.caller.may_ask(&Version::Latest, node.ty, Some(&node.id))
        {
            links.push(("latest-version", format!("{url}?resourceVersion=rel:latest-version")));
        }
        if node.editorial.as_ref().and_then(|it| it.working_copy).is_some_and(|working| working != revision) {
            let view = Some(working_view(node)).filter(|view| self.caller.may_ask(view, node.ty, Some(&node.id)));
            links.extend(view.map(|view| ("working-copy", format!("{url}{}", at_version(&view)))));
        }
        for (name, id) in [("predecessor-version", node.predecessor), ("successor-version", node.successor)] {
            links.extend(id.map(|id| (name, format!("{url}?resourceVersion=id:{id}"))));
        }
        links
    }

    fn write_relationships(&self, out: &mut String, node: &Node, url: &str, by_id: bool) {
        let mut shown = node.linkage.iter().filter(|it| self.shape.shows(node.ty, it.relationship.name())).peekable();
        if shown.peek().is_none() {
            return;
        }
        let own = self.own_query(node);
        let in_view = self
            .view
            .filter(|view| self.caller.may_ask(view, node.ty, Some(&node.id)))
            .map(at_version)
            .unwrap_or_default();
        // A past version reached through a pin may be closed to the caller by its own URL.
        let can_name = node.latest == Some(node.pick.revision)
            || node.editorial.is_some()
            || self.caller.may_read_history(node.ty, &node.id);
        let related = if by_id && can_name { &own } else { &in_view };
        let this = if self.revisions && can_name { &own } else { related };
        for (index, field) in shown.enumerate() {
            let name = field.relationship.name();
            let _ = write!(out, r#"{}"{name}":{{"#, if index == 0 { r#","relationships":{"# } else { "," });
            if let Some(data) = linkage(field, self.revisions) {
                let _ = write!(out, r#""data":{data},"#);
            }
            let _ = write!(
                out,
                r#""links":{{"self":{{"href":"{url}/relationships/{name}{this}"}},"related":{{"href":"{url}/{name}{related}"}}}}}}"#
            );
        }
        out.push('}');
    }
}

/// The view whose working copy a revision leads to.
fn working_view(node: &Node) -> Version {
    let branch = node.editorial.as_ref().filter(|it| it.branch_is_open).and_then(|it| it.branch.clone());
    branch.map_or(Version::WorkingCopy, Version::Branch)
}

fn write_meta(out: &mut String, node: &Node) {
    let revision = node.pick.revision;
    let _ = write!(out, r#","meta":{{"revision":{{"id":"{revision}""#);
    if let Some(editorial) = &node.editorial {
        let _ = write!(
            out,
            r#","parents":[{}],"createdAt":"{}","author":{},"summary":{},"branch":{},"isWorkingCopy":{}"#,
            joined(node.parents.iter().map(|parent| text(Some(*parent)))),
            time::format(editorial.created_at),
            Json(&editorial.author),
            Json(&editorial.summary),
            Json(&editorial.branch),
            editorial.working_copy == Some(revision),
        );
    }
    let _ = write!(
        out,
        r#","isVersion":{},"isLatestVersion":{},"publishedAt":{}}}}}"#,
        node.is_version(),
        node.latest == Some(revision),
        Json(node.published_at.map(time::format)),
    );
}

fn write_extension(out: &mut String, node: &Node) {
    let revision = node.pick.revision;
    let _ = write!(
        out,
        r#","revisions:id":"{revision}","revisions:canonical":{},"revisions:history":[{}],"revisions:revision":{{"id":"{revision}","revises":{}"#,
        text(node.latest),
        joined(node.recent.iter().map(|id| format!(r#"{{"id":"{id}"}}"#))),
        text(node.parents.first().copied().or(node.predecessor)),
    );
    if let Some(editorial) = &node.editorial {
        let at = time::format(editorial.created_at);
        let _ = write!(out, r#","summary":{},"createdAt":"{at}","updatedAt":"{at}""#, Json(&editorial.summary));
    }
    let _ = write!(out, r#","immutable":true,"hasBeenCanonical":{}}}"#, node.is_version());
}
