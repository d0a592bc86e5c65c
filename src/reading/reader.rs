//! Loads each kind of read target.

use std::sync::Arc;

use super::Reads;
use super::cache::CacheUse;
use crate::error::{Code, Error, Result};
use crate::memory::Reservation;
use crate::model::access::{Caller, ReadAccess};
use crate::model::ids::{RevisionId, RevisionRef};
use crate::model::limits::Limits;
use crate::model::locales::LocaleChoice;
use crate::model::node::{Node, Parts, Relatives, Targets};
use crate::model::query::{Fieldsets, Listing, Page, Selection, Shape};
use crate::model::read::{HistoryScope, Loaded, Primary, Reached, ReachedBy, ReadTarget};
use crate::model::schema::{ContentType, Relationship, Schema};
use crate::model::sources::Source;
use crate::model::time::Instant;
use crate::model::view::{Line, Selector, SelectorChoice, Version, View, missing};
use crate::store::{Lookup, ResourceName, Session, Stamps, Wanted};

/// Who reads, at which version, and how much of each resource.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub schema: &'static Schema,
    pub limits: &'a Limits,
    pub caller: &'a Arc<Caller>,
    pub memory: &'a Reservation,
    /// The database's time just after the request arrived.
    pub now: Instant,
    pub version: Option<&'a Version>,
    pub locale: LocaleChoice,
    pub shape: &'a Shape,
    pub relatives: Relatives,
}

/// Where a reader's statements run.
pub(super) enum Connection<'a> {
    /// Each on any connection, and perhaps together with those of other requests.
    Pooled(&'a Reads),
    Session(&'a mut Session),
}

/// The state of one read.
pub struct Reader<'a> {
    pub(super) request: Request<'a>,
    pub(super) connection: Connection<'a>,
    pub(super) cache: Option<CacheUse<'a>>,
    /// What the primary data was found in, and so what its targets are read in.
    pub(super) view: View,
    /// That view as links name it.
    view_name: Option<Version>,
    /// All that the result has been made from so far.
    pub(super) sources: Vec<Source>,
    /// Those that the first statement did not read.
    pub(super) later_sources: Vec<Source>,
    pub(super) has_looked_up: bool,
    pub(super) reply_bytes: usize,
}

/// A resource by its type and id, at a version.
#[derive(Clone, Copy)]
struct Named<'a>(&'static ContentType, Option<&'a str>, Option<&'a Version>);

impl<'a> Reader<'a> {
    pub(super) fn pooled(request: Request<'a>, reads: &'a Reads, stamps: Stamps) -> Self {
        Self::new(request, Connection::Pooled(reads)).with_cache(reads, stamps)
    }

    /// It sees what the session's transaction sees.
    pub fn in_session(request: Request<'a>, session: &'a mut Session) -> Self {
        Self::new(request, Connection::Session(session))
    }

    fn new(request: Request<'a>, connection: Connection<'a>) -> Self {
        Self {
            request,
            connection,
            cache: None,
            view: View {
                locale: request.locale,
                ..View::live(request.caller.clone(), request.schema)
            },
            view_name: None,
            sources: Vec::new(),
            later_sources: Vec::new(),
            has_looked_up: false,
            reply_bytes: 0,
        }
    }

    pub(super) fn with_cache(mut self, reads: &'a Reads, stamps: Stamps) -> Self {
        let (caller, invalidations) = (
            self.request.caller,
            reads.clock.invalidations(self.request.caller),
        );
        self.cache = reads
            .nodes
            .as_ref()
            .map(|cache| CacheUse::new(cache, invalidations, caller, stamps));
        self
    }

    /// For revisions that the caller knows already, such as those just written.
    pub fn through(mut self, line: Line, name: Option<Version>) -> Self {
        (self.view.selector, self.view_name) = (Selector::Head(line), name);
        self
    }

    /// Call it once the read is known to be of one state. Returns its sources.
    pub(super) fn finish(self) -> Vec<Source> {
        self.cache.into_iter().for_each(CacheUse::keep_loaded);
        self.sources
    }

    /// The parts of a resource that the request's shape calls for.
    pub(super) fn parts(&self) -> Parts {
        let Request {
            shape, relatives, ..
        } = self.request;
        let follows_inverse = shape
            .include
            .as_ref()
            .is_some_and(|it| it.any(&|field| field.inverse.is_some()));
        Parts {
            fields: shape.needed_fields(self.request.schema),
            targets: Targets::InView,
            inverse_members: match follows_inverse {
                true => self.request.limits.included_resources,
                false => Parts::LISTED_INVERSE_MEMBERS,
            },
            relatives,
            translates: true,
            omits_shared: false,
        }
    }

    /// Like `parts`, for revisions that are named, and that no translation stands in for.
    fn exact_parts(&self) -> Arc<Parts> {
        Arc::new(Parts {
            translates: false,
            ..self.parts()
        })
    }

    pub(super) async fn read(
        &mut self,
        target: &ReadTarget,
        selection: &Selection,
    ) -> Result<Loaded> {
        let version = self.request.version;
        let primary = match target {
            ReadTarget::Collection(ty) => self.all(&[*ty], selection).await?,
            ReadTarget::Across(types) => self.all(types, selection).await?,
            ReadTarget::Resource(ty, id) => {
                Primary::One(Some(self.resource(Named(ty, Some(id), version)).await?))
            }
            ReadTarget::Related(ty, id, field) => {
                self.related(Named(ty, Some(id), version), field, selection)
                    .await?
            }
            ReadTarget::Linkage(ty, id, field) => {
                self.linkage(Named(ty, Some(id), version), field).await?
            }
            ReadTarget::History(ty, id, scope) => self.history(ty, id, *scope, selection).await?,
            ReadTarget::Permalink(ty, id, revision) => self.permalink(ty, id, revision).await?,
            ReadTarget::Diff(ty, id, base) => self.diff(ty, id, base.as_ref()).await?,
        };
        self.with_included(primary).await
    }

    async fn all(
        &mut self,
        types: &[&'static ContentType],
        selection: &Selection,
    ) -> Result<Primary> {
        (self.sources).extend(types.iter().map(|ty| Source::any_of(ty.key)));
        let named = Named(types[0], None, self.request.version);
        let nodes = self.page(named, Wanted::All(types), selection, self.parts());
        Ok(Primary::Page(reached(nodes.await?, ReachedBy::View)))
    }

    async fn with_included(&mut self, primary: Primary) -> Result<Loaded> {
        let included = self.included(&primary).await?;
        Ok(Loaded {
            primary,
            included,
            view: self.view_name.take(),
        })
    }

    /// One revision that has just been written, with what the request includes.
    pub async fn written(
        mut self,
        ty: &'static ContentType,
        revision_ref: RevisionRef,
    ) -> Result<Loaded> {
        let node = self
            .load(&[revision_ref], &[ty], &self.exact_parts())
            .await?
            .remove(&revision_ref);
        let node = node
            .ok_or_else(|| Code::VersionNotFound.because("The revision's content was erased."))?;
        self.with_included(Primary::One(Some(Reached {
            node,
            by: ReachedBy::View,
        })))
        .await
    }

    /// The revisions that a batch's operations resulted in.
    pub async fn results(
        mut self,
        types: &[&'static ContentType],
        results: &[Option<RevisionRef>],
    ) -> Result<Loaded> {
        let revision_refs: Vec<RevisionRef> = results.iter().flatten().copied().collect();
        let nodes = self
            .load(&revision_refs, types, &self.exact_parts())
            .await?;
        let result = |revision_ref: &Option<RevisionRef>| {
            Some(Reached {
                node: nodes.get(&(*revision_ref)?)?.clone(),
                by: ReachedBy::View,
            })
        };
        self.with_included(Primary::Results(results.iter().map(result).collect()))
            .await
    }

    /// Finds what is wanted of a resource or a type, and sets the view for the rest of the read.
    async fn page(
        &mut self,
        Named(ty, id, version): Named<'_>,
        wanted: Wanted<'_>,
        selection: &Selection,
        parts: Parts,
    ) -> Result<Listing<Arc<Node>>> {
        let only = self
            .view
            .only_locale()
            .and_then(|tag| self.view.schema.companion(ty, tag));
        let not_found = || missing(only.unwrap_or(ty), id.unwrap_or_default(), version);
        let revision = match version {
            Some(Version::Id(text)) => Some(RevisionId::parse(text).map_err(|_| not_found())?),
            _ => None,
        };
        let selector = match wanted {
            // Filters through relationships see the targets that linkage shown as stored can name.
            Wanted::History(_) if self.request.caller.read_access(ty) == ReadAccess::Drafts => {
                SelectorChoice::Known(Selector::WORKING)
            }
            _ => SelectorChoice::of(version, self.request.now),
        };
        let names = Vec::from_iter(id.map(|id| ResourceName {
            id: id.to_owned(),
            revision,
        }));
        // Includes take more statements anyway, so then a page's rows are looked for in the cache
        // first.
        let is_deferred = self.cache.is_some()
            && self.request.shape.include.is_some()
            && !matches!(wanted, Wanted::Itself);
        let names_revisions = matches!(wanted, Wanted::History(_))
            || revision.is_some() && matches!(wanted, Wanted::Itself);
        let parts = Arc::new(Parts {
            translates: !names_revisions,
            ..parts
        });
        let lookup = Lookup {
            ty,
            selector: &selector,
            names: &names,
            wanted,
            selection,
            parts: (!is_deferred).then_some(&*parts),
        };
        let Some(found) = self.look_up(&lookup).await? else {
            return Err(Box::pin(self.closed_branch(&selector))
                .await
                .unwrap_or_else(not_found));
        };
        self.sources
            .extend(selection.reached_types().into_iter().map(Source::any_of));
        self.view.selector = found.selector;
        self.view_name = match (version, found.selector) {
            (Some(Version::Id(_)), Selector::WORKING) => Some(Version::WorkingCopy),
            (Some(Version::Id(_)), _) => found.branch.map(Version::Branch),
            _ => version.cloned(),
        };
        self.complete(
            found.listing,
            &lookup.types(&self.view),
            &parts,
            is_deferred,
        )
        .await
    }

    async fn one(
        &mut self,
        named @ Named(ty, id, version): Named<'_>,
        parts: Parts,
    ) -> Result<Arc<Node>> {
        let row = self
            .page(named, Wanted::Itself, &Selection::default(), parts)
            .await?
            .rows
            .pop();
        row.map(|(node, _)| node)
            .ok_or_else(|| missing(ty, id.unwrap_or_default(), version))
    }

    async fn resource(&mut self, named: Named<'_>) -> Result<Reached> {
        let (targets, by) = match named {
            Named(.., Some(Version::Id(_))) => (Targets::AsStored, ReachedBy::Id),
            _ => (Targets::InView, ReachedBy::View),
        };
        Ok(Reached {
            node: self
                .one(
                    named,
                    Parts {
                        targets,
                        ..self.parts()
                    },
                )
                .await?,
            by,
        })
    }

    async fn permalink(
        &mut self,
        ty: &'static ContentType,
        id: &str,
        revision: &str,
    ) -> Result<Primary> {
        match self
            .resource(Named(ty, Some(id), Some(&Version::Id(revision.to_owned()))))
            .await
        {
            Ok(reached) if self.view.selector == Selector::LIVE => Ok(Primary::One(Some(reached))),
            Err(error) if error.code() != Code::VersionNotFound => Err(error),
            _ => Err(Code::VersionNotFound.because("The resource has no such version.")),
        }
    }

    async fn history(
        &mut self,
        ty: &'static ContentType,
        id: &str,
        scope: HistoryScope,
        selection: &Selection,
    ) -> Result<Primary> {
        self.view.locale = self.view.locale.without_fallback();
        let caller = self.request.caller;
        let has_drafts = caller.read_access(ty) == ReadAccess::Drafts
            || caller.previewed_resource(ty).is_some()
            || caller.previewed_branch(ty).is_some();
        let wanted = Wanted::History(if has_drafts {
            scope
        } else {
            HistoryScope::Versions
        });
        // An inverse relationship is no part of a revision.
        let parts = Parts {
            targets: Targets::AsStored,
            inverse_members: 0,
            ..self.parts()
        };
        Ok(Primary::Page(reached(
            self.page(Named(ty, Some(id), None), wanted, selection, parts)
                .await?,
            ReachedBy::Id,
        )))
    }

    async fn related(
        &mut self,
        named: Named<'_>,
        field: &'static Relationship,
        selection: &Selection,
    ) -> Result<Primary> {
        self.sources.extend(
            self.request
                .schema
                .mirrored(field)
                .map(|(owner, _)| Source::any_of(owner.key)),
        );
        let by = if field.pin {
            ReachedBy::Id
        } else {
            ReachedBy::View
        };
        if field.many {
            let nodes = self
                .page(named, Wanted::Related(field), selection, self.parts())
                .await?;
            return Ok(Primary::Page(reached(nodes, by)));
        }
        let only = Selection {
            page: Page::first(1),
            ..Selection::default()
        };
        let row = self
            .page(named, Wanted::Related(field), &only, self.parts())
            .await?
            .rows
            .pop();
        Ok(Primary::One(row.map(|(node, _)| Reached { node, by })))
    }

    async fn linkage(
        &mut self,
        named @ Named(ty, _, version): Named<'_>,
        field: &Relationship,
    ) -> Result<Primary> {
        let parts = Parts {
            fields: Fieldsets::only(ty, field.name()),
            targets: if matches!(version, Some(Version::Id(_))) {
                Targets::AsStored
            } else {
                Targets::InView
            },
            inverse_members: self.request.limits.included_resources,
            ..Parts::default()
        };
        Ok(Primary::Linkage(self.one(named, parts).await?))
    }

    async fn diff(
        &mut self,
        ty: &'static ContentType,
        id: &str,
        base: Option<&Version>,
    ) -> Result<Primary> {
        self.view.locale = self.view.locale.without_fallback();
        let parts = Parts::as_stored(self.request.shape.fields.clone());
        let version = self.request.version.unwrap_or(&Version::WorkingCopy);
        let after = self
            .one(Named(ty, Some(id), Some(version)), parts.clone())
            .await?;
        self.later_sources
            .push(Source::resource(after.listed_as().resource));
        // Both sides are of one language.
        let translated = after
            .ty
            .locale()
            .and_then(|tag| self.view.schema.find_locale(tag).ok());
        self.view.locale = translated.map_or(LocaleChoice::Exact, LocaleChoice::Only);
        let is_missing = |error: &Error| error.code() == Code::VersionNotFound;
        let before = match self
            .one(
                Named(ty, Some(id), Some(base.unwrap_or(&Version::Latest))),
                parts,
            )
            .await
        {
            // With nothing published and no base named, all of the draft is new.
            Err(error) if is_missing(&error) && base.is_none() => None,
            Err(error) if is_missing(&error) => return Err(error.parameter("baseVersion")),
            node => Some(node?),
        };
        Ok(Primary::Diff { before, after })
    }
}

fn reached(nodes: Listing<Arc<Node>>, by: ReachedBy) -> Listing<Reached> {
    nodes.filter_map(|node| Some(Reached { node, by }))
}
