//! Finds the best matches of a search without scoring them all.
//!
//! A match that repeats a word, or has one in a weighty attribute, beats every match that only
//! mentions the words. Those all tie, and so come in the order of their keys. The word index can
//! give either kind alone, and the second a block of keys at a time. So a page is filled from one
//! tier after another, and the tiers that it does not need are never read.
//!
//! Finding a match's row costs more than scoring it. So where it can, a tier is sorted first, and
//! only its best are looked up.

use super::Sql;
use super::paging::Collection;
use super::search::LEAST_SCORE;
use crate::model::query::{Leaf, Selection, Start};
use crate::model::schema::ContentType;
use crate::store::search::KEYS_PER_BLOCK;

/// Where this many blocks do not fill a page, matches are few enough to be read at once.
const NEAR_BLOCKS: usize = 3;

/// The tiers of one collection's matches. Each `String` is SQL.
pub struct Tiers {
    /// Holds for every match with more than the least score. `None` if the page starts after them.
    is_emphasised: Option<String>,
    /// No tie on the page is in an earlier block.
    first_block: String,
    /// The matching vectors, if they can be sorted without their rows.
    pub vectors: Option<Collection>,
    /// The rows, whether or not they match.
    rows: Collection,
}

impl Sql<'_> {
    /// `None` where tiers would give another order, or would repeat costly work: that of a filter,
    /// or of collecting all the words with a prefix. `collection` is not narrowed to the matches yet.
    pub(super) fn tiers(
        &mut self,
        collection: &Collection,
        selection: &Selection,
        types: &[&ContentType],
    ) -> Option<Tiers> {
        let Leaf::Score(search) = &selection.sort.first()?.path.leaf else {
            return None;
        };
        let mut words = search.terms.iter().flat_map(|term| &term.words);
        if !collection.is_whole
            || selection.filter.is_some()
            || search.wanted_words().next().is_none()
            || words.any(|word| word.prefix.is_some())
        {
            return None;
        }
        let tie = match &selection.page.start {
            Start::Before(_) => return None,
            Start::After(cursor) => Some(cursor)
                .filter(|it| it.values.first().and_then(Option::as_deref) == Some(LEAST_SCORE)),
            Start::First | Start::Offset(_) => None,
        };
        let is_emphasised = self.emphasises(collection, search)?;
        let first_key = match tie {
            Some(cursor) => self.bind(cursor.position),
            None => format!(
                "(SELECT min((SELECT min(resource) FROM heads WHERE type = listed))
                  FROM unnest({}) listed)",
                self.bind(Vec::from_iter(types.iter().map(|ty| ty.key)))
            ),
        };
        Some(Tiers {
            is_emphasised: tie.is_none().then_some(is_emphasised),
            first_block: format!("{first_key} / {KEYS_PER_BLOCK}"),
            vectors: self.matching_vectors(collection, search),
            rows: collection.clone(),
        })
    }
}

impl Tiers {
    /// A subquery with the `limit` best rows. `first` gives the best of those that pass a test.
    ///
    /// PostgreSQL runs the arms of a union in order, and stops at the limit.
    pub fn best(&self, score: &str, limit: &str, mut first: impl FnMut(&str) -> String) -> String {
        let (block, is_tied) = (&self.first_block, format!("{score} = {LEAST_SCORE}"));
        let mut tiers = Vec::new();
        if let Some(is_emphasised) = &self.is_emphasised {
            tiers.push(first(&format!(
                "{is_emphasised} AND {score} > {LEAST_SCORE}"
            )));
        }
        tiers.push(format!(
            "SELECT tied.* FROM generate_series(0, {NEAR_BLOCKS} - 1) near, LATERAL {} tied",
            first(&format!(
                "ARRAY[found.block] && ARRAY[{block} + near] AND {is_tied}"
            ))
        ));
        tiers.push(first(&format!(
            "found.block >= {block} + {NEAR_BLOCKS} AND {is_tied}"
        )));
        format!("({} LIMIT {limit})", tiers.join(" UNION ALL "))
    }

    /// A subquery with the rows of the first `limit` of the `sorted` vectors that have one.
    pub fn rows_of(&self, sorted: &str, order: &str, limit: &str) -> String {
        let Collection {
            columns,
            from,
            condition,
            row,
            ..
        } = &self.rows;
        let h = row.own().alias();
        format!(
            "(SELECT shown.*, place, k0 FROM {sorted} sorted, LATERAL (SELECT {columns} FROM {from}
                WHERE {condition} AND {h}.resource = sorted.place AND {h}.revision = sorted.revision
                LIMIT 1) shown {order} LIMIT {limit})"
        )
    }
}
