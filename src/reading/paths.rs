//! Finds the resource that a site's path leads to.

use std::sync::Arc;
use std::time::Duration;

use super::Reads;
use crate::error::Result;
use crate::model::access::{Caller, Preview};
use crate::model::limits::Limits;
use crate::model::locales::LocaleChoice;
use crate::model::schema::{ContentType, Schema};
use crate::model::view::{Line, Selector, Version, View};
use crate::store::{BranchLock, PathMatch, PathSearch, Stamps};

/// Who looks for which path.
pub struct PathRequest<'a> {
    pub schema: &'static Schema,
    pub limits: &'a Limits,
    pub caller: &'a Arc<Caller>,
    pub path: &'a str,
    pub version: &'a Version,
    pub locale: LocaleChoice,
    /// Whether a path that the view lacks may lead to any draft that the caller may read.
    pub finds_drafts: bool,
}

impl PathRequest<'_> {
    /// The types to look in. It fails if the caller may ask for this version of none.
    fn types(&self) -> Result<Vec<&'static ContentType>> {
        let id = match &self.caller.preview {
            Some(Preview::Resource { id, .. }) => Some(id.as_str()),
            _ => None,
        };
        let ask = |ty: &ContentType| self.caller.ask(self.version, ty, id);
        let all = || self.schema.types_with_paths();
        let types = Vec::from_iter(all().filter(|ty| self.finds_drafts || ask(ty).is_ok()));
        if types.is_empty() {
            all().try_for_each(ask)?;
        }
        Ok(types)
    }
}

impl Reads {
    /// A path that a resource has in the view goes before one that another had.
    pub async fn find_path(
        &self,
        request: PathRequest<'_>,
        stamps: Stamps,
    ) -> Result<Option<PathMatch>> {
        let types = request.types()?;
        if let Version::AsOf(at) = request.version
            && *at < stamps.now
        {
            let patience = Duration::from_millis(request.limits.query_timeout_ms);
            self.clock.settle(stamps, *at, patience).await?;
        }
        let mut session = self.database.read().await?;
        let selector = match request.version {
            _ if types.is_empty() => return Ok(None),
            Version::Latest | Version::Id(_) => Selector::LIVE,
            Version::WorkingCopy => Selector::WORKING,
            Version::AsOf(at) => Selector::as_of(*at, stamps.now),
            Version::Branch(name) => Selector::Head(Line::Branch(
                session.open_branch(name, BranchLock::None).await?.key,
            )),
        };
        let view = View {
            selector,
            locale: request.locale,
            caller: request.caller.clone(),
            schema: request.schema,
        };
        let finds_drafts = (request.finds_drafts || matches!(request.version, Version::Id(_)))
            && request.caller.may_see_drafts();
        let searches = [PathSearch::Present, PathSearch::Former].into_iter();
        for search in searches.chain(finds_drafts.then_some(PathSearch::Drafted)) {
            if let Some(found) = session
                .find_path(&view, &types, (request.path, search))
                .await?
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}
