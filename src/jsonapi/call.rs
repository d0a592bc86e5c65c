//! A request, parsed as far as it can be without its body or the database.

use std::sync::Arc;

use super::cursors::{CursorKey, Cursors};
use super::links::Urls;
use super::media::Media;
use super::paths::Scope;
use super::route::{Part, Route};
use super::{paging, shape, version};
use crate::error::Result;
use crate::model::access::Caller;
use crate::model::limits::Limits;
use crate::model::query::{Selection, Shape};
use crate::model::schema::Schema;
use crate::model::time::Instant;
use crate::model::view::{Lens, Version, View};

#[derive(Debug)]
pub struct Call {
    pub schema: &'static Schema,
    pub limits: &'static Limits,
    pub cursor_key: &'static CursorKey,
    /// The database's time just after the request arrived.
    pub now: Instant,
    pub caller: Arc<Caller>,
    pub route: Route,
    pub urls: Urls,
    pub media: Media,
    pub version: Option<Version>,
    pub write_to: Option<Version>,
}

/// The request's query, resolved against the types of its primary data.
#[derive(Debug)]
pub struct Plan {
    pub shape: Shape,
    pub selection: Selection,
}

impl Call {
    pub fn view(&self, lens: Lens) -> View {
        View { lens, caller: self.caller.clone(), schema: self.schema }
    }

    pub fn cursors(&self) -> Cursors<'_> {
        Cursors { key: self.cursor_key, route: &self.route, caller: &self.caller }
    }

    /// The instants that the request reads at.
    pub fn instants(&self) -> Result<Vec<Instant>> {
        let versions = self.version.clone().into_iter().chain(version::base(&self.urls.params)?);
        Ok(versions.filter_map(|it| if let Version::AsOf(at) = it { Some(at) } else { None }).collect())
    }

    pub fn plan(&self) -> Result<Plan> {
        let types = match &self.route {
            Route::Resource(_, _, Part::Related(relationship)) => self.schema.targets(relationship),
            Route::SystemCollection(system) | Route::SystemItem(system, _) => vec![system.content_type()],
            route => route.content_type().into_iter().collect(),
        };
        let scope = Scope { schema: self.schema, types: &types, caller: &self.caller, limits: self.limits };
        Ok(Plan {
            shape: shape::parse(&self.urls.params, scope)?,
            selection: paging::selection(&self.urls.params, scope, self.cursors())?,
        })
    }
}
