//! The collections of revisions that can be listed. All but a whole type belong to the resource
//! `named`, whose row for reading fields is `owner`.

use super::fields::Row;
use super::paging::Collection;
use super::{Sql, name_list};
use crate::model::read::HistoryScope;
use crate::model::schema::{ContentType, Relationship};
use crate::store::nodes::Wanted;

fn revisions(row: Row, from: String, condition: String, position: &str) -> Collection {
    let h = row.alias();
    let (position, columns) = (
        format!("{h}.{position}"),
        format!("{h}.resource, {h}.revision"),
    );
    Collection {
        position,
        columns,
        row,
        from,
        condition,
        newest_first: false,
        is_whole: false,
        equal_position: None,
        locale: None,
    }
}

impl Sql<'_> {
    /// `None` if what is wanted is no collection.
    pub fn collection(
        &mut self,
        ty: &ContentType,
        wanted: Wanted,
        owner: &Row,
    ) -> Option<Collection> {
        Some(match wanted {
            Wanted::Itself => return None,
            Wanted::All(types) => {
                let rows = self.view_rows(types);
                Collection {
                    is_whole: true,
                    ..revisions(rows.row, rows.from, rows.condition, "resource")
                }
            }
            Wanted::History(scope) => self.history(ty, scope),
            Wanted::Related(relationship) => match self.view.schema.mirrored(relationship) {
                Some((ty, mirrored)) => self.referring(ty, mirrored, owner.alias()),
                None => self.members(relationship, owner),
            },
        })
    }

    /// Versions are in the order of publishing, so their cursors say nothing of the drafts between
    /// them.
    fn history(&mut self, ty: &ContentType, scope: HistoryScope) -> Collection {
        let (ordinal, kept) = match scope {
            HistoryScope::Versions => ("version", "r.version IS NOT NULL"),
            HistoryScope::Revisions => ("number", "true"),
        };
        let from = format!(
            "(SELECT r.resource, r.id AS revision, named.type, r.{ordinal} AS ordinal
             FROM revisions r
              WHERE r.resource = named.key AND {kept} AND {}) past",
            self.may_read_among(&[ty], "r", "named")
        );
        let mut history = revisions(Row::Bare("past".into()), from, "true".into(), "ordinal");
        if ty.is_localized {
            history.from += &format!(
                ", LATERAL {} shared",
                self.shared_row(&[ty], "named", "past.revision")
            );
            history.row = Row::Bare("shared".into()).with_own(history.row);
        }
        Collection {
            newest_first: true,
            ..history
        }
    }

    /// The resources of `owner` that refer to the row `target` in `relationship`.
    fn referring(
        &mut self,
        owner: &ContentType,
        relationship: &Relationship,
        target: &str,
    ) -> Collection {
        let rows = self.view_rows(&[owner]);
        let condition = format!(
            "{} AND {}.resource IN (SELECT resource FROM mentions WHERE target = {target}.resource
             AND field IN ({})) AND {}",
            rows.condition,
            rows.row.alias(),
            name_list(&relationship.names),
            self.refers_to(&rows.row, relationship, &format!("{target}.resource"))
        );
        revisions(rows.row, rows.from, condition, "resource")
    }

    /// The members that the view shows, in their stored order. Hidden ones leave no gap in the
    /// numbering.
    fn members(&mut self, relationship: &Relationship, owner: &Row) -> Collection {
        let rows = self.view_rows(&self.view.all_types());
        let (h, view_from) = (rows.row.alias(), &rows.from);
        let mut condition = format!(
            "{h}.resource = (stored.member->'k')::bigint AND {}",
            rows.condition
        );
        let mut revision = format!("{h}.revision");
        if relationship.pin {
            revision = "(stored.member->'r')::int".to_owned();
            condition += &format!(
                " AND EXISTS (SELECT FROM resources s, revisions r
                    WHERE s.key = {h}.resource AND r.resource = {h}.resource
                    AND r.id = {revision} AND {} OFFSET 0)",
                self.may_follow_pin("r", "s")
            );
        }
        let from = format!(
            "(SELECT shown.*, row_number() OVER (ORDER BY stored.number) AS ordinal
              FROM jsonb_array_elements({}) WITH ORDINALITY stored (member, number), LATERAL (
                SELECT {h}.resource, {h}.type, {revision} AS revision FROM {view_from}
                WHERE {condition} LIMIT 1) shown
              WHERE {}) member",
            self.members_of(owner, relationship),
            if relationship.many {
                "true"
            } else {
                "stored.number = 1"
            },
        );
        revisions(Row::Bare("member".into()), from, "true".into(), "ordinal")
    }
}
