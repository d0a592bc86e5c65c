//! Filters, sorts and pages any source of rows.

use sqlx::Row as _;
use sqlx::postgres::PgRow;

use super::fields::Row;
use super::{Sql, any_of};
use crate::error::Result;
use crate::model::query::{Cursor, Leaf, Listing, Selection, SortKey, Start};
use crate::store::Session;

pub struct Source {
    pub row: Row,
    pub from: String,
    pub condition: String,
    /// A number, unique among the rows, that gives the default order and breaks ties.
    pub position: String,
    pub newest_first: bool,
    /// The two columns to return.
    pub columns: [String; 2],
}

/// The sort keys as SQL, and the direction of travel through them.
struct Order<'a> {
    keys: Vec<(&'a SortKey, String)>,
    source: &'a Source,
    backwards: bool,
}

impl Order<'_> {
    /// In terms of the output columns.
    fn clause(&self) -> String {
        let direction = |descending: bool| if descending != self.backwards { "DESC" } else { "ASC" };
        let nulls = if self.backwards { "FIRST" } else { "LAST" };
        let keys = self
            .keys
            .iter()
            .enumerate()
            .map(|(i, (key, _))| format!("k{i} {} NULLS {nulls}, ", direction(key.descending)));
        format!("ORDER BY {}place {}", keys.collect::<String>(), direction(self.source.newest_first))
    }

    /// Disjoint conditions that together select the rows past `cursor`, from the sort key `index` on.
    fn past(&self, sql: &mut Sql, cursor: &Cursor, index: usize) -> Vec<String> {
        let beyond = |descending: bool| if descending != self.backwards { "<" } else { ">" };
        let Some((key, value)) = self.keys.get(index) else {
            return vec![format!(
                "{} {} {}",
                self.source.position,
                beyond(self.source.newest_first),
                sql.bind(cursor.position)
            )];
        };
        let tie = any_of(&self.past(sql, cursor, index + 1));
        match cursor.values.get(index).and_then(Option::as_deref) {
            Some(bound) => {
                let bound = sql.operand(key.kind, bound);
                let mut ranges =
                    vec![format!("{value} = {bound} AND {tie}"), format!("{value} {} {bound}", beyond(key.descending))];
                ranges.extend((!self.backwards).then(|| format!("{value} IS NULL")));
                ranges
            }
            None if self.backwards => vec![format!("{value} IS NULL AND {tie}"), format!("{value} IS NOT NULL")],
            None => vec![format!("{value} IS NULL AND {tie}")],
        }
    }

    fn is_indexed(&self) -> bool {
        self.keys.first().is_some_and(|(key, _)| {
            key.path.hops.is_empty() && matches!(&key.path.leaf, Leaf::Attribute { attribute, .. } if attribute.indexed)
        })
    }
}

impl Session {
    /// Each row starts with the source's two columns.
    pub(super) async fn page(
        &mut self,
        mut sql: Sql<'_>,
        source: Source,
        selection: &Selection,
    ) -> Result<Listing<PgRow>> {
        let Source { row, from, position, columns: [first, second], .. } = &source;
        let mut condition = source.condition.clone();
        if let Some(filter) = &selection.filter {
            condition += &format!(" AND {}", sql.filter(row, filter));
        }
        let page = &selection.page;
        let mut count = None;
        if page.count {
            let rows = self.fetch(format!("SELECT count(*) FROM {from} WHERE {condition}"), &sql).await?;
            count = rows.first().map(|row| row.try_get(0)).transpose()?;
        }

        let keys = selection.sort.iter().map(|key| (key, sql.sort_value(row, &key.path, key.kind))).collect();
        let order = Order { keys, source: &source, backwards: matches!(page.start, Start::Before(_)) };
        let (ranges, offset) = match &page.start {
            Start::First => (vec!["true".to_owned()], String::new()),
            Start::Offset(offset) => (vec!["true".to_owned()], format!(" OFFSET {}", sql.bind(*offset))),
            Start::After(cursor) | Start::Before(cursor) => {
                // An index can seek to each range, but not to their disjunction.
                let ranges = order.past(&mut sql, cursor, 0);
                (if order.is_indexed() { ranges } else { vec![any_of(&ranges)] }, String::new())
            }
        };
        let values: String =
            order.keys.iter().enumerate().map(|(i, (_, value))| format!(", {value} AS k{i}")).collect();
        let texts: String = (0..order.keys.len()).map(|i| format!(", k{i}::text AS text{i}")).collect();
        // The limit is in the text so that a prepared plan knows that few rows are wanted.
        let tail = format!("{} LIMIT {}", order.clause(), page.size + 1);
        let select = |range: &String| {
            format!(
                "(SELECT {first} AS a, {second} AS b, {position} AS place{values} FROM {from} WHERE {condition} AND {range} {tail}{offset})"
            )
        };
        let union = ranges.iter().map(select).collect::<Vec<_>>().join(" UNION ALL ");
        let mut rows =
            self.fetch(format!("SELECT a, b, place::bigint AS number{texts} FROM ({union}) page {tail}"), &sql).await?;

        let has_more = rows.len() > page.size;
        rows.truncate(page.size);
        if order.backwards {
            rows.reverse();
        }
        let with_cursor = |row: PgRow| {
            let values = (0..order.keys.len()).map(|i| row.try_get(3 + i)).collect::<sqlx::Result<_>>()?;
            let position = row.try_get(2)?;
            Ok((row, Cursor { values, position }))
        };
        Ok(Listing { rows: rows.into_iter().map(with_cursor).collect::<Result<_>>()?, has_more, count })
    }
}

impl Listing<PgRow> {
    pub(super) fn decode<T>(self, decode: impl Fn(&PgRow) -> Result<T>) -> Result<Listing<T>> {
        let rows = self.rows.into_iter().map(|(row, cursor)| Ok((decode(&row)?, cursor))).collect::<Result<_>>()?;
        Ok(Listing { rows, has_more: self.has_more, count: self.count })
    }
}
