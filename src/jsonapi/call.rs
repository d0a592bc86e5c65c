//! A request, parsed as far as it can be without its body or the database.

use std::sync::Arc;

use super::cursors::{CursorKey, Cursors};
use super::endpoints::Endpoint;
use super::filter::FULLTEXT;
use super::links::Urls;
use super::media::Media;
use super::params::LANG_CODE;
use super::paths::NameScope;
use super::{paging, params, shape, version};
use crate::error::Result;
use crate::memory::Reservation;
use crate::model::access::Caller;
use crate::model::limits::Limits;
use crate::model::locales::LocaleChoice;
use crate::model::node::Relatives;
use crate::model::query::{Selection, Shape};
use crate::model::read::ReadTarget;
use crate::model::schema::{ContentType, Schema};
use crate::model::system::System;
use crate::model::view::{Selector, Version, View};

/// Who calls, at which URL, and in which media type.
#[derive(Debug)]
pub struct Call {
    pub schema: &'static Schema,
    pub limits: &'static Limits,
    pub cursor_key: Arc<CursorKey>,
    pub memory: Reservation,
    pub caller: Arc<Caller>,
    pub urls: Urls,
    pub media: Media,
    pub version: Option<Version>,
    /// `accept` fills it in.
    pub write_to: Option<Version>,
    /// And this.
    pub locale: LocaleChoice,
}

/// The request's query, resolved against the types of its primary data.
#[derive(Debug)]
pub struct Plan {
    pub shape: Shape,
    pub selection: Selection,
    pub cursors: Cursors,
    pub relatives: Relatives,
    /// Whether the search index is still being built.
    pub is_search_incomplete: bool,
}

impl Call {
    /// Refuses the parameters that the endpoint does not take.
    pub fn accept(&mut self, endpoint: Endpoint) -> Result<()> {
        self.urls.params.allow_only(endpoint.parameters)?;
        self.write_to = version::write_to(&self.urls.params, self.version.as_ref())?;
        let find = |tag: &str| {
            self.schema
                .find_locale(tag)
                .map_err(|why| params::bad(LANG_CODE, why))
        };
        self.locale = match (self.urls.params.one(LANG_CODE)?, self.urls.prefix) {
            (Some(param), _) => LocaleChoice::Only(find(&param.value)?),
            (None, Some(tag)) => LocaleChoice::Preferred(find(tag)?),
            (None, None) => LocaleChoice::Unnamed,
        };
        Ok(())
    }

    /// The tag of the locale that the request names.
    pub fn named_locale(&self) -> Option<&'static str> {
        self.locale
            .named()
            .map(|index| self.schema.locales[index].tag.as_str())
    }

    pub fn view(&self, selector: Selector) -> View {
        View {
            selector,
            locale: self.locale,
            caller: self.caller.clone(),
            schema: self.schema,
        }
    }

    pub fn plan(&self, target: &ReadTarget) -> Result<Plan> {
        let cursors = Cursors::of_content(&self.cursor_key, &self.caller, target);
        let is_search = matches!(target, ReadTarget::Across(_));
        let mut plan = self.plan_for(&target.primary_types(self.schema), cursors, is_search)?;
        plan.shape.has_snippets = plan.selection.search.is_some();
        if plan.shape.has_snippets && matches!(target, ReadTarget::History(..)) {
            let detail = "A history cannot be searched. Filter it with CONTAINS.";
            return Err(params::bad(FULLTEXT, detail));
        }
        plan.relatives.parents_and_children |= matches!(target, ReadTarget::History(..));
        if let ReadTarget::Linkage(.., field) = target
            && plan
                .shape
                .include
                .iter()
                .flat_map(|it| &it.branches)
                .any(|(first, _)| !std::ptr::eq(*first, *field))
        {
            return Err(params::bad(
                "include",
                format!("Here every path starts with {:?}.", field.name()),
            ));
        }
        Ok(plan)
    }

    pub fn plan_system(&self, system: System) -> Result<Plan> {
        self.plan_for(
            &[system.content_type()],
            Cursors::of_system(&self.cursor_key, &self.caller, system),
            false,
        )
    }

    /// For a reply that has no pages.
    pub fn plan_unpaged(&self, types: &[&'static ContentType]) -> Result<Plan> {
        self.plan_for(types, Cursors::none(&self.cursor_key), false)
    }

    fn plan_for(
        &self,
        types: &[&'static ContentType],
        cursors: Cursors,
        is_search: bool,
    ) -> Result<Plan> {
        let scope = NameScope {
            schema: self.schema,
            types,
            caller: &self.caller,
            limits: self.limits,
            is_search,
        };
        Ok(Plan {
            shape: shape::parse(&self.urls.params, scope)?,
            selection: paging::selection(&self.urls.params, scope, &cursors)?,
            cursors,
            is_search_incomplete: false,
            relatives: Relatives {
                parents_and_children: self.version.is_some(),
                recent: self.media.revisions,
            },
        })
    }
}
