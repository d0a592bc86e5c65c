//! Filters, sorts and pages any collection of rows.

use sqlx::Row as _;
use sqlx::postgres::PgRow;

use super::fields::{Row, first_published};
use super::{Sql, any_of};
use crate::error::Result;
use crate::model::query::{Cursor, Leaf, Listing, RevisionField, Selection, SortKey, Start};

/// Rows that can be listed. Each field but the last is SQL.
#[derive(Clone)]
pub struct Collection {
    pub row: Row,
    pub from: String,
    pub condition: String,
    /// A number, unique among the rows, that gives the default order and breaks ties.
    pub position: String,
    /// What to select of each row.
    pub columns: String,
    pub newest_first: bool,
}

/// The parts of a statement that give one page as the relation `p`. An empty page is one row of
/// nulls.
pub struct PageSql {
    /// To append to a FROM list. They may refer to its items.
    pub joins: String,
    /// What `Listing::decode` reads.
    pub columns: String,
}

/// The sort keys as SQL, and the direction of travel through them.
struct Order<'a> {
    keys: Vec<(&'a SortKey, String)>,
    collection: &'a Collection,
    backwards: bool,
    /// A joined column that equals the position. PostgreSQL does not carry a bound over to it.
    equal_position: Option<String>,
}

impl Order<'_> {
    /// In terms of the output columns.
    fn clause(&self) -> String {
        let direction = |descending: bool| {
            if descending != self.backwards {
                "DESC"
            } else {
                "ASC"
            }
        };
        let nulls = if self.backwards { "FIRST" } else { "LAST" };
        let keys = self
            .keys
            .iter()
            .enumerate()
            .map(|(i, (key, _))| format!("k{i} {} NULLS {nulls}, ", direction(key.descending)));
        format!(
            "ORDER BY {}place {}",
            keys.collect::<String>(),
            direction(self.collection.newest_first)
        )
    }

    /// Disjoint conditions that together select the rows past `cursor`, from the sort key `index`
    /// on.
    fn past(&self, sql: &mut Sql, cursor: &Cursor, index: usize) -> Vec<String> {
        let beyond = |descending: bool| {
            if descending != self.backwards {
                "<"
            } else {
                ">"
            }
        };
        let Some((key, value)) = self.keys.get(index) else {
            let (beyond, bound) = (
                beyond(self.collection.newest_first),
                sql.bind(cursor.position),
            );
            let columns = [&self.collection.position]
                .into_iter()
                .chain(&self.equal_position);
            let conditions = Vec::from_iter(columns.map(|it| format!("{it} {beyond} {bound}")));
            return vec![conditions.join(" AND ")];
        };
        let tie = any_of(&self.past(sql, cursor, index + 1));
        match cursor.values.get(index).and_then(Option::as_deref) {
            Some(bound) => {
                let bound = sql.operand(key.kind, bound);
                let mut ranges = vec![
                    format!("{value} = {bound} AND {tie}"),
                    format!("{value} {} {bound}", beyond(key.descending)),
                ];
                ranges.extend((!self.backwards).then(|| format!("{value} IS NULL")));
                ranges
            }
            None if self.backwards => vec![
                format!("{value} IS NULL AND {tie}"),
                format!("{value} IS NOT NULL"),
            ],
            None => vec![format!("{value} IS NULL AND {tie}")],
        }
    }

    fn is_indexed(&self) -> bool {
        self.keys
            .first()
            .is_some_and(|(key, _)| match &key.path.leaf {
                _ if !key.path.hops.is_empty() => false,
                Leaf::Attribute { attribute, .. } => attribute.indexed,
                _ => is_first_publication(key),
            })
    }
}

fn is_first_publication(key: &SortKey) -> bool {
    key.path.hops.is_empty()
        && matches!(
            key.path.leaf,
            Leaf::Revision(RevisionField::FirstPublishedAt)
        )
}

impl Sql<'_> {
    pub fn page(&mut self, collection: &Collection, selection: &Selection) -> PageSql {
        let mut collection = collection.clone();
        let mut keys: Vec<(&SortKey, String)> = (selection.sort.iter())
            .map(|key| (key, self.sort_value(&collection.row, &key.path, key.kind)))
            .collect();
        let mut equal_position = None;
        // Its index is on `resources`, and serves only if the whole order is in that table's terms.
        if let (Some((key, value)), Row::Brief(h)) = (keys.first_mut(), &collection.row)
            && is_first_publication(key)
        {
            collection.from += ", resources own";
            equal_position = Some(format!("{h}.resource"));
            collection.condition += &format!(" AND own.key = {h}.resource AND own.type = {h}.type");
            (*value, collection.position) = (first_published("own"), "own.key".to_owned());
        }
        if let Some(filter) = &selection.filter {
            collection.condition += &format!(" AND {}", self.filter(&collection.row, filter));
        }
        if let Some(search) = &selection.search {
            self.narrow_to_matches(&mut collection, search);
        }
        let collection = &collection;
        let Collection {
            from,
            condition,
            position,
            columns,
            ..
        } = collection;
        let page = &selection.page;
        let order = Order {
            keys,
            collection,
            backwards: matches!(page.start, Start::Before(_)),
            equal_position,
        };
        let (ranges, offset) = match &page.start {
            Start::First => (vec!["true".to_owned()], String::new()),
            Start::Offset(offset) => (
                vec!["true".to_owned()],
                format!(" OFFSET {}", self.bind(*offset)),
            ),
            Start::After(cursor) | Start::Before(cursor) => {
                // An index can seek to each range, but not to their disjunction.
                let ranges = order.past(self, cursor, 0);
                (
                    if order.is_indexed() {
                        ranges
                    } else {
                        vec![any_of(&ranges)]
                    },
                    String::new(),
                )
            }
        };
        let values: String = order
            .keys
            .iter()
            .enumerate()
            .map(|(i, (_, value))| format!(", {value} AS k{i}"))
            .collect();
        // The limit is in the text so that a prepared plan knows that few rows are wanted.
        let tail = format!("{} LIMIT {}", order.clause(), page.size + 1);
        let select = |range: &String| {
            let rows = format!("FROM {from} WHERE {condition} AND {range}");
            format!("(SELECT {columns}, {position} AS place{values} {rows} {tail}{offset})")
        };
        let rows = match &ranges[..] {
            [range] => select(range),
            _ => {
                let union = ranges
                    .iter()
                    .map(select)
                    .collect::<Vec<_>>()
                    .join(" UNION ALL ");
                format!("(SELECT * FROM ({union}) ranges {tail})")
            }
        };

        let texts: String = (0..order.keys.len())
            .map(|i| format!(", p.k{i}::text AS key{i}"))
            .collect();
        let mut sql = PageSql {
            joins: format!(
                " LEFT JOIN LATERAL (SELECT *, row_number() OVER () FROM {rows} page) p ON true"
            ),
            columns: format!("p.row_number, p.place::bigint AS position{texts}"),
        };
        if page.count {
            let count = format!(
                " CROSS JOIN LATERAL (SELECT count(*) FROM {from} WHERE {condition}) counted"
            );
            sql.joins.insert_str(0, &count);
            sql.columns += ", counted.count";
        }
        sql
    }
}

impl<T> Listing<T> {
    /// Reads the rows of one page. Each is freed as soon as `item` has read it.
    pub(in crate::store) fn decode(
        rows: Vec<PgRow>,
        selection: &Selection,
        item: impl Fn(&PgRow) -> Result<T>,
    ) -> Result<Self> {
        let page = &selection.page;
        let count = rows
            .first()
            .filter(|_| page.count)
            .map(|row| row.try_get("count"))
            .transpose()?;
        let mut numbered = Vec::with_capacity(rows.len());
        for row in rows {
            numbered.extend(
                row.try_get::<Option<i64>, _>("row_number")?
                    .map(|number| (number, row)),
            );
        }
        numbered.sort_by_key(|(number, _)| *number);
        let has_more = numbered.len() > page.size;
        numbered.truncate(page.size);
        if matches!(page.start, Start::Before(_)) {
            numbered.reverse();
        }
        let key_columns: Vec<String> = (0..selection.sort.len())
            .map(|index| format!("key{index}"))
            .collect();
        let with_cursor = |(_, row): (i64, PgRow)| {
            let values = key_columns
                .iter()
                .map(|name| row.try_get(name.as_str()))
                .collect::<sqlx::Result<_>>()?;
            Ok((
                item(&row)?,
                Cursor {
                    values,
                    position: row.try_get("position")?,
                },
            ))
        };
        Ok(Self {
            rows: numbered
                .into_iter()
                .map(with_cursor)
                .collect::<Result<_>>()?,
            has_more,
            count,
        })
    }
}
