//! The collections of revisions that can be listed.

use sqlx::Row as _;

use super::fields::{Row, holds};
use super::paging::Source;
use super::{Sql, name_list};
use crate::error::Result;
use crate::model::ids::{Pick, ResourceKey};
use crate::model::query::{Listing, Selection};
use crate::model::schema::{ContentType, Relationship};
use crate::model::view::View;
use crate::store::Session;
use crate::store::codec::split;

pub enum Collection<'a> {
    Type(&'a ContentType),
    /// Revisions that the caller is known to see, in their order.
    Members(&'a [Pick]),
    /// The resources of `owner` that refer to `target` in `relationship`.
    Referrers {
        owner: &'a ContentType,
        relationship: &'a Relationship,
        target: ResourceKey,
    },
    /// Versions are in the order of publishing, so their cursors say nothing of the drafts between them.
    History {
        resource: ResourceKey,
        versions_only: bool,
    },
}

impl Sql<'_> {
    fn source(&mut self, collection: &Collection) -> Source {
        let source = |row: Row, from: String, condition: String, position: &str, newest_first: bool| {
            let h = row.alias();
            let columns = [format!("{h}.resource"), format!("{h}.revision")];
            Source { position: format!("{h}.{position}"), columns, row, from, condition, newest_first }
        };
        match *collection {
            Collection::Type(ty) => {
                let rows = self.view_rows(&[ty]);
                source(rows.row, rows.from, rows.condition, "resource", false)
            }
            Collection::Referrers { owner, relationship, target } => {
                let rows = self.view_rows(&[owner]);
                let target = self.bind(target);
                let condition = format!(
                    "{} AND {}.resource IN (SELECT resource FROM mentions WHERE target = {target} AND field IN ({})) AND {}",
                    rows.condition,
                    rows.row.alias(),
                    name_list(&relationship.names),
                    holds(&rows.row, &relationship.names, &target)
                );
                source(rows.row, rows.from, condition, "resource", false)
            }
            Collection::Members(picks) => {
                let (resources, revisions) = split(picks);
                let from = format!(
                    "(SELECT m.*, (SELECT type FROM resources WHERE key = m.resource) AS type
                      FROM unnest({}, {}) WITH ORDINALITY m (resource, revision, ordinal)) member",
                    self.bind(resources),
                    self.bind(revisions)
                );
                source(Row::Bare("member".into()), from, "true".into(), "ordinal", false)
            }
            Collection::History { resource, versions_only } => {
                let (resource, readable) = (self.bind(resource), self.may_read("r", "s"));
                let (ordinal, kept) =
                    if versions_only { ("version", "r.version IS NOT NULL") } else { ("number", "true") };
                let from = format!(
                    "(SELECT r.resource, r.id AS revision, s.type, r.{ordinal} AS ordinal FROM revisions r, resources s
                      WHERE s.key = {resource} AND r.resource = {resource} AND {kept} AND {readable}) past"
                );
                source(Row::Bare("past".into()), from, "true".into(), "ordinal", true)
            }
        }
    }
}

impl Session {
    pub async fn list(
        &mut self,
        view: &View,
        collection: Collection<'_>,
        selection: &Selection,
    ) -> Result<Listing<Pick>> {
        let mut sql = self.sql(view);
        let source = sql.source(&collection);
        let listing = self.page(sql, source, selection).await?;
        listing.decode(|row| Ok(Pick { resource: row.try_get(0)?, revision: row.try_get(1)? }))
    }
}
