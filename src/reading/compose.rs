//! Loads and renders resource objects, reusing those that nothing has changed since.

use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::cache::{ContentCache, Weighed};
use crate::error::{Code, Result};
use crate::jsonapi::call::{Call, Plan};
use crate::jsonapi::document::{Data, Document, Reply};
use crate::jsonapi::resource::Style;
use crate::jsonapi::route::{Part, Route};
use crate::model::ids::Pick;
use crate::model::node::{Linkage, Node, Parts, Target};
use crate::model::query::Shape;
use crate::model::sources::Source;
use crate::model::view::{Lens, Version, View};
use crate::store::{Journal, Session};

/// A rendered resource object, with the linkage that includes follow.
#[derive(Debug)]
pub struct Fragment {
    pub pick: Pick,
    pub text: String,
    pub linkage: Vec<Linkage>,
    sources: Vec<Source>,
}

/// A hash of everything but the revision that the rendering depends on, and the revision.
type Key = ([u8; 16], Pick);
/// The stamp of the snapshot that it was read in.
type Entry = (i64, Arc<Fragment>);

pub type FragmentCache = ContentCache<Key, Entry>;

impl Weighed for Entry {
    fn bytes(&self) -> usize {
        let targets = self.1.linkage.iter().flat_map(|linkage| linkage.targets.iter().flatten());
        let size =
            |target: &Target| size_of::<Target>() + target.id.len() + target.meta.as_ref().map_or(0, String::len);
        256 + self.1.text.capacity() + targets.map(size).sum::<usize>()
    }
}

pub(super) fn texts(fragments: &[Arc<Fragment>]) -> Vec<&str> {
    fragments.iter().map(|fragment| fragment.text.as_str()).collect()
}

impl Fragment {
    pub fn new(node: Node, text: String) -> Arc<Self> {
        Arc::new(Self { pick: node.pick, text, linkage: node.linkage, sources: node.sources })
    }
}

/// What a document needs to reuse fragments.
#[derive(Clone, Copy)]
pub struct Reuse<'a> {
    pub cache: &'a FragmentCache,
    pub journal: &'a Journal,
    /// Of the session's snapshot. A fragment is used only if it reads the same there.
    pub stamp: i64,
    pub purge_stamp: i64,
}

/// The state of one document being made.
pub struct Composer<'a> {
    pub(super) session: &'a mut Session,
    pub(super) call: &'a Call,
    pub(super) plan: &'a Plan,
    pub(super) view: View,
    /// The view as links name it.
    pub(super) carried: Option<Version>,
    pub(super) in_history: bool,
    reuse: Option<Reuse<'a>>,
    /// All that the document has been made from so far.
    pub sources: Vec<Source>,
}

fn style<'a>(call: &'a Call, shape: &'a Shape, view: Option<&'a Version>) -> Style<'a> {
    let write_to = call.write_to.as_ref().filter(|view| view.is_draft_view());
    Style {
        urls: &call.urls,
        caller: &call.caller,
        shape,
        view,
        write_to,
        revisions: call.media.revisions,
        graph: call.version.is_some(),
    }
}

fn reply(call: &Call, style: Style, node: &Node, text: &str, included: Option<Vec<&str>>) -> Reply {
    let document = Document { included, ..Document::new(&call.urls, Data::One(text)) };
    let link = Some(style.link_header(node)).filter(|header| !header.is_empty());
    Reply {
        state: Some(node.pick.revision.to_string()),
        link,
        location: Some(style.self_link(node)),
        ..document.into_reply()
    }
}

/// The document for a node that is already loaded, with nothing included.
pub fn single_reply(call: &Call, node: &Node, view: &Version) -> Result<Reply> {
    let shape = Shape::default();
    let style = style(call, &shape, Some(view));
    Ok(reply(call, style, node, &style.render(node, false)?, None))
}

impl<'a> Composer<'a> {
    pub fn new(session: &'a mut Session, call: &'a Call, plan: &'a Plan, reuse: Option<Reuse<'a>>) -> Self {
        Self {
            session,
            call,
            plan,
            view: call.view(Lens::LIVE),
            carried: None,
            in_history: false,
            reuse,
            sources: Vec::new(),
        }
    }

    /// For the replies to writes, whose view is the one written to.
    pub fn through(mut self, lens: Lens, carried: Option<Version>) -> Self {
        (self.view.lens, self.carried) = (lens, carried);
        self
    }

    fn style(&self) -> Style<'_> {
        let style = style(self.call, &self.plan.shape, self.carried.as_ref());
        Style { graph: style.graph || self.in_history, ..style }
    }

    fn parts(&self, as_stored: bool) -> Parts<'a> {
        let shape = &self.plan.shape;
        let inverse_members = match &shape.include {
            // An inverse relationship is no part of a revision.
            _ if self.in_history => 0,
            Some(include) if include.any(&|relationship| relationship.inverse.is_some()) => {
                self.call.limits.included_resources
            }
            _ => Parts::LISTED_INVERSE_MEMBERS,
        };
        Parts { shape, as_stored, inverse_members, children: self.style().graph, recent: self.call.media.revisions }
    }

    pub(super) async fn node(&mut self, pick: Pick, parts: Parts<'_>) -> Result<Node> {
        let node = self.session.nodes(&self.view, &[pick], parts).await?.pop();
        self.sources.extend(node.iter().flat_map(|node| &node.sources));
        node.ok_or_else(|| Code::VersionNotFound.because("The revision's content was erased."))
    }

    pub async fn single(&mut self, pick: Pick, by_id: bool, as_stored: bool) -> Result<Reply> {
        let mut node = self.node(pick, self.parts(as_stored)).await?;
        let text = self.style().render(&node, by_id)?;
        let root = Arc::new(Fragment {
            pick,
            text: String::new(),
            linkage: std::mem::take(&mut node.linkage),
            sources: Vec::new(),
        });
        let included = self.included(&[root], true).await?;
        Ok(reply(self.call, self.style(), &node, &text, included.as_deref().map(texts)))
    }

    /// The reply to atomic operations: one result for each, with data where it has a revision.
    pub async fn atomic_results(&mut self, results: &[Option<Pick>]) -> Result<Reply> {
        let picks: Vec<Pick> = results.iter().flatten().copied().collect();
        let mut fragments = self.fragments(&picks, false).await?.into_iter();
        let result = |pick: &Option<Pick>| match pick.and_then(|_| fragments.next()) {
            Some(fragment) => format!(r#"{{"data":{}}}"#, fragment.text),
            None => "{}".to_owned(),
        };
        let results: Vec<String> = results.iter().map(result).collect();
        Ok(Reply::ok(
            format!(r#"{{"jsonapi":{{"version":"1.1"}},"atomic:results":[{}]}}"#, results.join(",")).into_bytes(),
        ))
    }

    /// In the order of `picks`.
    pub(super) async fn fragments(&mut self, picks: &[Pick], by_id: bool) -> Result<Vec<Arc<Fragment>>> {
        let reuse = self.reuse.filter(|_| !self.in_history).map(|reuse| (reuse, self.context(by_id)));
        let cached = |pick: &Pick| {
            let (Reuse { cache, journal, stamp, .. }, context) = reuse?;
            let (made_at, fragment) = cache.get(&(context, *pick))?;
            journal.still_holds(&fragment.sources, made_at, stamp).then_some(fragment)
        };
        let found: Vec<Option<Arc<Fragment>>> = picks.iter().map(cached).collect();
        let missing: Vec<Pick> =
            picks.iter().zip(&found).filter(|(_, found)| found.is_none()).map(|(pick, _)| *pick).collect();
        let parts = self.parts(self.in_history);
        let mut nodes = self.session.nodes(&self.view, &missing, parts).await?.into_iter().peekable();

        let mut fragments = Vec::with_capacity(picks.len());
        for (pick, found) in picks.iter().zip(found) {
            if let Some(fragment) = found {
                fragments.push(fragment);
            } else if let Some(node) = nodes.next_if(|node| node.pick == *pick) {
                let mut text = self.style().render(&node, by_id)?;
                text.shrink_to_fit();
                let fragment = Fragment::new(node, text);
                if let Some((Reuse { cache, stamp, purge_stamp, .. }, context)) = reuse {
                    cache.insert((context, *pick), (stamp, fragment.clone()), purge_stamp);
                }
                fragments.push(fragment);
            }
        }
        self.sources.extend(fragments.iter().flat_map(|fragment| &fragment.sources));
        Ok(fragments)
    }

    /// Names the caller, host, view and form, so that a fragment never crosses to another.
    fn context(&self, by_id: bool) -> [u8; 16] {
        let Call { caller, urls, media, write_to, .. } = self.call;
        let sent = |name| urls.params.family(name).map(|param| param.raw.as_str()).collect::<Vec<_>>();
        let view = (self.view.lens, &self.carried, write_to, self.style().graph);
        let owner = self.call.route.content_type().map(|ty| ty.key);
        let related = match &self.call.route {
            Route::Resource(_, _, Part::Related(relationship)) => relationship.name(),
            _ => "",
        };
        let form = (media.revisions, by_id, sent("fields"), sent("include"), owner, related);
        let digest = Sha256::digest(format!("{:?}", (caller.key, &urls.root, view, form)));
        std::array::from_fn(|index| digest[index])
    }
}
