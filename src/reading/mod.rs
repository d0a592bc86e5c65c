//! Answers reads: finds what the view picks, loads it, and renders the document, all in one snapshot.

pub mod cache;
mod compose;
mod diffs;
mod includes;
pub mod system;

use self::compose::texts;
pub use self::compose::{Composer, FragmentCache, Reuse, single_reply};
pub use self::diffs::branch_diff;
use crate::error::{Code, Result};
use crate::jsonapi::call::{Call, Plan};
use crate::jsonapi::document::{Data, Document, Reply};
use crate::jsonapi::links::{at_version, href};
use crate::jsonapi::params::bad;
use crate::jsonapi::route::{Part, Route};
use crate::jsonapi::{paging, resource};
use crate::model::access::Sight;
use crate::model::ids::{Pick, RevisionId};
use crate::model::limits::exceeded;
use crate::model::node::{Node, Parts};
use crate::model::query::{Listing, Shape};
use crate::model::schema::{ContentType, Relationship};
use crate::model::sources::Source;
use crate::model::view::{Lens, Line, Version, bad_argument, missing};
use crate::store::{Collection, Found, Hold};

/// Refuses what is beyond the caller's role, before anything is looked up.
pub fn authorize(call: &Call) -> Result<()> {
    let version = call.version.as_ref().unwrap_or(&Version::Latest);
    match &call.route {
        Route::Collection(_) if matches!(version, Version::Id(_)) => {
            Err(bad_argument("id: names a revision of one resource, not a collection."))
        }
        Route::Collection(ty) => call.caller.ask(version, ty, None),
        Route::Resource(ty, id, Part::History { .. }) => call.caller.ask_history(ty, id),
        Route::Resource(ty, id, Part::Permalink(revision)) => {
            call.caller.ask(&Version::Id(revision.clone()), ty, Some(id))
        }
        Route::Resource(ty, id, Part::Diff) => {
            let (base, version) = diffs::versions(call)?;
            call.caller.ask(&version, ty, Some(id))?;
            call.caller.ask(&base.unwrap_or_default(), ty, Some(id))
        }
        Route::Resource(ty, id, _) => call.caller.ask(version, ty, Some(id)),
        Route::SystemCollection(system) | Route::SystemItem(system, _) => call.caller.require(system.role_to_read()),
        _ => Ok(()),
    }
}

impl Composer<'_> {
    pub async fn read(&mut self) -> Result<Reply> {
        let call = self.call;
        match &call.route {
            Route::Collection(ty) => {
                self.look_through(call.version.as_ref()).await?;
                self.page(Collection::Type(ty), false).await
            }
            Route::Resource(ty, id, Part::History { versions_only }) => self.history(ty, id, *versions_only).await,
            Route::Resource(ty, id, Part::Permalink(revision)) => self.permalink(ty, id, revision).await,
            Route::Resource(ty, id, Part::Diff) => self.diff(ty, id).await,
            Route::Resource(ty, id, part) => {
                let pick = self.locate(ty, id, call.version.as_ref()).await?;
                self.sources.push(Source::resource(pick.resource));
                let by_id = matches!(call.version, Some(Version::Id(_)));
                match part {
                    Part::Related(relationship) => self.related(ty, pick, relationship).await,
                    Part::Relationship(relationship) => self.relationship(ty, pick, relationship, by_id).await,
                    _ => self.single(pick, by_id, by_id).await,
                }
            }
            Route::SystemCollection(system) => system::collection(self.session, call, self.plan, *system).await,
            Route::SystemItem(system, id) => {
                Ok(system::find(self.session, call, &self.plan.shape, *system, id).await?.into_reply())
            }
            _ => Err(Code::NotFound.because("No route has this path.")),
        }
    }

    /// Sets the view that the rest of the document is read in.
    async fn look_through(&mut self, version: Option<&Version>) -> Result<()> {
        self.view.lens = match version {
            None | Some(Version::Latest | Version::Id(_)) => Lens::LIVE,
            Some(Version::WorkingCopy) => Lens::WORKING,
            Some(Version::AsOf(at)) => Lens::as_of(*at, self.call.now),
            Some(Version::Branch(name)) => {
                Lens::Head(Line::Branch(self.session.open_branch(name, Hold::None).await?.key))
            }
        };
        self.carried = version.cloned();
        Ok(())
    }

    /// The revision that `version` picks. It also sets the view for what that refers to.
    async fn locate(&mut self, ty: &ContentType, id: &str, version: Option<&Version>) -> Result<Pick> {
        let missing = || missing(ty, id, version);
        let Some(Version::Id(text)) = version else {
            self.look_through(version).await?;
            let found = self.session.find(&self.view, &ty.address(id)).await?.ok_or_else(missing)?;
            return Ok(Pick { resource: found.key, revision: found.shown.ok_or_else(missing)? });
        };
        let revision = RevisionId::parse(text).map_err(|_| missing())?;
        let (pick, lens) =
            self.session.find_revision(&self.view, &ty.address(id), revision).await?.ok_or_else(missing)?;
        self.view.lens = lens;
        self.carried = match lens {
            Lens::Head(Line::Working) => Some(Version::WorkingCopy),
            Lens::Head(Line::Branch(branch)) => Some(Version::Branch(self.session.branch_name(branch).await?)),
            _ => None,
        };
        Ok(pick)
    }

    async fn permalink(&mut self, ty: &ContentType, id: &str, revision: &str) -> Result<Reply> {
        let not_a_version = || Code::VersionNotFound.because("The resource has no such version.");
        match self.locate(ty, id, Some(&Version::Id(revision.to_owned()))).await {
            Ok(pick) if self.view.lens == Lens::LIVE => self.single(pick, true, true).await,
            Err(error) if error.code() != Code::VersionNotFound => Err(error),
            _ => Err(not_a_version()),
        }
    }

    async fn page(&mut self, collection: Collection<'_>, by_id: bool) -> Result<Reply> {
        self.sources.extend(self.plan.selection.reached_types().into_iter().map(Source::any_of));
        match collection {
            Collection::Type(ty) | Collection::Referrers { owner: ty, .. } => self.sources.push(Source::any_of(ty.key)),
            Collection::History { resource, .. } => self.sources.push(Source::resource(resource)),
            Collection::Members(picks) => self.sources.extend(picks.iter().map(|pick| Source::resource(pick.resource))),
        }
        let listing = self.session.list(&self.view, collection, &self.plan.selection).await?;
        let picks: Vec<Pick> = listing.rows.iter().map(|(pick, _)| *pick).collect();
        let primary = self.fragments(&picks, by_id).await?;
        let included = self.included(&primary, true).await?;
        let mut document = Document::new(&self.call.urls, Data::Many(texts(&primary)));
        document.included = included.as_deref().map(texts);
        add_paging(&mut document, self.call, self.plan, &listing);
        Ok(document.into_reply())
    }

    async fn history(&mut self, ty: &ContentType, id: &str, versions_only: bool) -> Result<Reply> {
        let caller = &self.call.caller;
        let has_drafts = caller.sight(ty) == Sight::Drafts
            || caller.previewed_resource(ty).is_some()
            || caller.previewed_branch(ty).is_some();
        let found = self.session.find(&self.view, &ty.address(id)).await?;
        let is_open = |found: &Found| {
            caller.sight(ty) == Sight::Drafts
                || (caller.previewed_resource(ty) == Some(found.key) && found.working_copy.is_some())
                || found.shown.is_some()
        };
        let resource = found.filter(is_open).ok_or_else(|| missing(ty, id, None))?.key;
        if caller.sight(ty) == Sight::Drafts {
            // Filters through relationships see the targets that linkage shown as stored can name.
            self.view.lens = Lens::WORKING;
        }
        self.in_history = true;
        self.page(Collection::History { resource, versions_only: versions_only || !has_drafts }, true).await
    }

    /// A revision with one relationship and nothing else.
    async fn owner(
        &mut self,
        ty: &ContentType,
        pick: Pick,
        relationship: &Relationship,
        as_stored: bool,
    ) -> Result<Node> {
        let shape = Shape { include: None, fields: vec![(ty.key, vec![relationship.name().to_owned()])] };
        let inverse_members = self.call.limits.included_resources;
        self.node(pick, Parts { shape: &shape, as_stored, inverse_members, children: false, recent: false }).await
    }

    async fn related(&mut self, ty: &ContentType, pick: Pick, relationship: &'static Relationship) -> Result<Reply> {
        if let Some((owner, relationship)) = self.call.schema.mirrored(relationship) {
            return self.page(Collection::Referrers { owner, relationship, target: pick.resource }, false).await;
        }
        let owner = self.owner(ty, pick, relationship, false).await?;
        let members: Vec<Pick> =
            owner.linkage.iter().flat_map(|it| it.targets.iter().flatten()).filter_map(|it| it.pick()).collect();
        if relationship.many {
            return self.page(Collection::Members(&members), relationship.pin).await;
        }
        if let Some(&target) = members.first() {
            return self.single(target, relationship.pin, false).await;
        }
        let mut document = Document::new(&self.call.urls, Data::One("null"));
        document.included = self.plan.shape.include.as_ref().map(|_| Vec::new());
        Ok(document.into_reply())
    }

    async fn relationship(
        &mut self,
        ty: &ContentType,
        pick: Pick,
        relationship: &'static Relationship,
        as_stored: bool,
    ) -> Result<Reply> {
        let call = self.call;
        if self
            .plan
            .shape
            .include
            .iter()
            .flat_map(|include| &include.branches)
            .any(|(first, _)| !std::ptr::eq(*first, relationship))
        {
            return Err(bad("include", format!("Here every path starts with {:?}.", relationship.name())));
        }
        let owner = self.owner(ty, pick, relationship, as_stored).await?;
        let related = format!("{}/{}", call.urls.resource(ty, &owner.id), relationship.name());
        let linkage =
            owner.linkage.first().and_then(|linkage| resource::linkage(linkage, call.media.revisions)).ok_or_else(
                || {
                    let what = format!("The number of members, which {related} gives in pages,");
                    exceeded(Code::LimitExceeded, &what, "included_resources", call.limits.included_resources)
                },
            )?;
        let included = self.included(&[compose::Fragment::new(owner, String::new())], false).await?;
        let mut document = Document::new(&call.urls, Data::One(&linkage));
        document.included = included.as_deref().map(texts);
        document
            .links
            .insert("related".into(), href(related + &call.version.as_ref().map(at_version).unwrap_or_default()));
        Ok(Reply { state: Some(pick.revision.to_string()), ..document.into_reply() })
    }
}

fn add_paging<T>(document: &mut Document, call: &Call, plan: &Plan, listing: &Listing<T>) {
    document.links.extend(paging::links(&call.urls, &plan.selection.page, listing, call.cursors(), call.media.cursors));
    document.meta.extend(listing.count.map(|count| ("count".to_owned(), count.into())));
}
