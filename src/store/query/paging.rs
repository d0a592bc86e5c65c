//! Filters, sorts and pages any collection of rows.

use sqlx::Row as _;
use sqlx::postgres::PgRow;

use super::fields::{Row, first_published};
use super::ranking::Tiers;
use super::{Sql, any_of};
use crate::error::Result;
use crate::model::query::{Cursor, Leaf, Listing, RevisionField, Selection, SortKey, Start};
use crate::model::schema::ContentType;

/// Rows that can be listed. Each `String` is SQL.
#[derive(Clone)]
pub struct Collection {
    pub row: Row,
    pub from: String,
    pub condition: String,
    /// A number, unique among the rows, that gives the default order and breaks ties.
    pub position: String,
    /// A joined column that equals the position. PostgreSQL does not carry a bound over to it.
    pub equal_position: Option<String>,
    /// What to select of each row.
    pub columns: String,
    pub newest_first: bool,
    /// Whether it is all that the view shows of some types, in the order of their keys.
    pub is_whole: bool,
    /// If all the rows are translations: their locale.
    pub locale: Option<&'static str>,
}

/// The parts of a statement that give one page as the relation `p`. An empty page is one row of
/// nulls.
pub struct PageSql {
    /// To append to a FROM list. They may refer to its items.
    pub joins: String,
    /// What `Listing::decode` reads.
    pub columns: String,
    /// Whether `p` has the columns that `by_locale` adds.
    pub has_picks: bool,
}

/// A filtered collection, its sort keys as SQL, and the direction of travel through them.
struct Order<'a> {
    keys: Vec<(&'a SortKey, String)>,
    collection: Collection,
    backwards: bool,
    /// For a search whose best matches can be found first.
    tiers: Option<Tiers>,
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
                .chain(&self.collection.equal_position);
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

    /// A subquery with the first `limit` rows from `start` on.
    fn first(&self, sql: &mut Sql, start: &Start, limit: &str) -> String {
        let Some(tiers) = &self.tiers else {
            return self.first_passing(sql, start, "true", limit);
        };
        tiers.best(&self.keys[0].1, limit, |test| match &tiers.vectors {
            Some(vectors) => {
                let vectors = Order {
                    keys: self.keys.clone(),
                    collection: vectors.clone(),
                    backwards: self.backwards,
                    tiers: None,
                };
                let sorted = vectors.first_passing(sql, start, test, "ALL");
                tiers.rows_of(&sorted, &self.clause(), limit)
            }
            None => self.first_passing(sql, start, test, limit),
        })
    }

    /// Like `first`, of the rows that pass `test`.
    fn first_passing(&self, sql: &mut Sql, start: &Start, test: &str, limit: &str) -> String {
        let ranges = match start {
            Start::First | Start::Offset(_) => vec!["true".to_owned()],
            // An index can seek to each range, but not to their disjunction.
            Start::After(cursor) | Start::Before(cursor) => match self.past(sql, cursor, 0) {
                ranges if self.keys.first().is_some_and(|(key, _)| is_indexed(key)) => ranges,
                ranges => vec![any_of(&ranges)],
            },
        };
        let Collection {
            from,
            condition,
            position,
            columns,
            ..
        } = &self.collection;
        let values = self
            .keys
            .iter()
            .enumerate()
            .map(|(i, (_, value))| format!(", {value} AS k{i}"));
        let (values, order) = (String::from_iter(values), self.clause());
        let select = |range: &String| {
            format!(
                "(SELECT {columns}, {position} AS place{values} FROM {from}
                  WHERE {condition} AND {range} AND {test} {order} LIMIT {limit})"
            )
        };
        match &ranges[..] {
            [range] => select(range),
            _ => self.merged(&Vec::from_iter(ranges.iter().map(select)), limit),
        }
    }

    fn merged(&self, selects: &[String], limit: &str) -> String {
        let (union, order) = (selects.join(" UNION ALL "), self.clause());
        format!("(SELECT * FROM ({union}) merged {order} LIMIT {limit})")
    }

    /// The first `limit` of its own rows and of `others`, which are those of other collections.
    ///
    /// Where nearly every original is translated, looking for one that is not would read a whole
    /// index. So once the others fill the page, it looks no further than their last.
    fn first_with(&self, sql: &mut Sql, start: &Start, others: String, limit: &str) -> String {
        let (column, value, descending) = match self.keys.first() {
            Some((key, value)) => ("k0", value, key.descending),
            None => (
                "place",
                &self.collection.position,
                self.collection.newest_first,
            ),
        };
        let starts_in_nulls =
            matches!(start, Start::Before(it) if it.values.first() == Some(&None));
        if starts_in_nulls || self.keys.first().is_some_and(|(key, _)| !is_indexed(key)) {
            return self.merged(&[others, self.first(sql, start, limit)], limit);
        }
        let (known, within) = (
            sql.alias(),
            if descending != self.backwards {
                ">="
            } else {
                "<="
            },
        );
        let last = format!("(TABLE {known}_last)");
        let mut bounded = format!("{last} IS NOT NULL AND {value} {within} {last}");
        // Those that the others have need not be asked for a translation. After an offset they are
        // too many to compare.
        if !matches!(start, Start::Offset(_)) {
            let position = &self.collection.position;
            bounded += &format!(" AND {position} <> ALL(ARRAY(SELECT place FROM {known}))");
        }
        let selects = [
            format!("TABLE {known}"),
            self.first_passing(sql, start, &bounded, limit),
            self.first_passing(sql, start, &format!("{last} IS NULL"), limit),
        ];
        format!(
            "(WITH {known} AS {others},
                {known}_last AS (SELECT {column} FROM {known} OFFSET {limit} - 1) {})",
            self.merged(&selects, limit)
        )
    }
}

fn is_indexed(key: &SortKey) -> bool {
    match &key.path.leaf {
        _ if !key.path.hops.is_empty() => false,
        Leaf::Attribute { attribute, .. } => attribute.indexed,
        _ => is_first_publication(key),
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
    /// `types` are those that the rows can be of. `only` is the one locale that they may have.
    pub fn page(
        &mut self,
        collection: &Collection,
        selection: &Selection,
        (types, only): (&[&ContentType], Option<&str>),
    ) -> PageSql {
        let (page, walks_in_order) = (
            &selection.page,
            selection.sort.first().is_none_or(is_indexed),
        );
        let parts = self.by_locale(collection, types, selection, (only, walks_in_order));
        let has_picks = parts[0].columns != collection.columns;
        let orders = Vec::from_iter(
            parts
                .into_iter()
                .map(|part| self.order(part, selection, types)),
        );
        // The limit is in the text so that a prepared plan knows that few rows are wanted.
        let (size, mut skip) = (page.size + 1, String::new());
        let mut limit = size.to_string();
        match (&page.start, &orders[..]) {
            (Start::Offset(offset), [Order { tiers: None, .. }]) => {
                limit += &format!(" OFFSET {}", self.bind(*offset))
            }
            (Start::Offset(offset), _) => {
                limit = self.bind(offset.saturating_add(size as i64));
                skip = format!("OFFSET {}", self.bind(*offset));
            }
            _ => {}
        }
        let mut rows = orders[0].first(self, &page.start, &limit);
        for order in &orders[1..] {
            rows = order.first_with(self, &page.start, rows, &limit);
        }
        let texts = (0..selection.sort.len()).map(|i| format!(", p.k{i}::text AS key{i}"));
        let mut sql = PageSql {
            has_picks,
            joins: format!(
                " LEFT JOIN LATERAL (SELECT *, row_number() OVER ()
                  FROM (SELECT * FROM {rows} page {skip}) page) p ON true"
            ),
            columns: format!(
                "p.row_number, p.place::bigint AS position{}",
                String::from_iter(texts)
            ),
        };
        if page.count {
            let counts = orders.iter().map(|Order { collection: it, .. }| {
                format!("(SELECT count(*) FROM {} WHERE {})", it.from, it.condition)
            });
            let count = Vec::from_iter(counts).join(" + ");
            sql.joins.insert_str(
                0,
                &format!(" CROSS JOIN LATERAL (SELECT {count} AS count OFFSET 0) counted"),
            );
            sql.columns += ", counted.count";
        }
        sql
    }

    fn order<'a>(
        &mut self,
        mut collection: Collection,
        selection: &'a Selection,
        types: &[&ContentType],
    ) -> Order<'a> {
        let mut keys: Vec<(&SortKey, String)> = (selection.sort.iter())
            .map(|key| (key, self.sort_value(&collection.row, &key.path, key.kind)))
            .collect();
        // Its index is on `resources`, and serves only if the whole order is in that table's terms.
        if let (Some((key, value)), Row::Brief(h)) = (keys.first_mut(), collection.row.own())
            && is_first_publication(key)
        {
            collection.from += ", resources own";
            collection.condition += &format!(" AND own.key = {h}.resource AND own.type = {h}.type");
            *value = first_published("own");
            if collection.position == format!("{h}.resource") {
                collection.equal_position = Some(std::mem::replace(
                    &mut collection.position,
                    "own.key".into(),
                ));
            }
        }
        if let Some(filter) = &selection.filter {
            collection.condition += &format!(" AND {}", self.filter(&collection.row, filter));
        }
        let tiers = self.tiers(&collection, selection, types);
        if let Some(search) = &selection.search {
            self.narrow_to_matches(&mut collection, search);
        }
        let backwards = matches!(selection.page.start, Start::Before(_));
        Order {
            tiers,
            keys,
            collection,
            backwards,
        }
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
