//! SQL for full-text search. `store/search` makes the vectors that it reads.

use indexmap::IndexSet;

use super::fields::Row;
use super::paging::Collection;
use super::{Sql, SqlSelector};
use crate::model::search::{Search, SoughtWord, Term};
use crate::model::view::Selector;
use crate::store::search::{pair, whole_value};

/// The score of a match that only mentions each word, as PostgreSQL writes it.
pub(super) const LEAST_SCORE: &str = "0.010000";

/// Words hold no quote or backslash, so they need no escapes.
fn any_form(word: &SoughtWord) -> String {
    let forms = word.forms.iter().map(|form| format!("'{form}'"));
    let prefix = word.prefix.iter().map(|prefix| format!("'{prefix}':*"));
    format!("({})", Vec::from_iter(forms.chain(prefix)).join("|"))
}

/// Where a vector has run out of positions, it holds pairs of neighbours instead.
fn term(Term { words, is_excluded }: &Term) -> String {
    let in_order = |words: &[SoughtWord]| Vec::from_iter(words.iter().map(any_form)).join("<->");
    let as_pair = |two: &[SoughtWord]| match &two[1].prefix {
        Some(prefix) => format!("'{}':*", pair(&two[0].forms[0], prefix)),
        None => format!("'{}'", pair(&two[0].forms[0], &two[1].forms[0])),
    };
    let mut query = in_order(words);
    if words.len() > 1 {
        let each = (words.windows(2)).map(|two| format!("({}|{})&", in_order(two), as_pair(two)));
        let any = Vec::from_iter(words.windows(2).map(as_pair)).join("|");
        query += &format!("|{}({any})", String::from_iter(each));
    }
    format!("{}({query})", if *is_excluded { "!" } else { "" })
}

fn all_terms(search: &Search) -> String {
    Vec::from_iter(search.terms.iter().map(term)).join("&")
}

/// Each word counts by its attribute's weight, and a value that is exactly the search text counts as
/// one more.
fn scored_words(search: &Search) -> String {
    let words = search.wanted_words().map(|word| match &word.prefix {
        Some(prefix) => format!("'{prefix}':*|"),
        None => format!("'{}'|", word.forms[0]),
    });
    let whole = whole_value(search.wanted_words().map(|word| word.forms[0].as_str()));
    format!("{}'{whole}'", String::from_iter(words))
}

/// The distinct queries that `text` makes of the search, in the languages that the rows can have.
fn readings(collection: &Collection, search: &Search, text: fn(&Search) -> String) -> Vec<String> {
    let searches = match collection.locale {
        Some(tag) => vec![search.for_locale(Some(tag))],
        None => search
            .by_locale
            .iter()
            .map(|(_, it)| it)
            .chain([search])
            .collect(),
    };
    Vec::from_iter(IndexSet::<String>::from_iter(
        searches.into_iter().map(text),
    ))
}

/// Whether the rows are translations whose originals have shared attributes to search.
fn has_two_vectors(collection: &Collection, search: &Search) -> bool {
    collection.locale.is_some() && !search.shared_recipes.is_empty()
}

impl Sql<'_> {
    /// If the rows are heads: the condition on their vector `v` that lets a word index be used.
    fn in_word_index(&self, collection: &Collection, v: &str) -> Option<String> {
        match (collection.row.own(), &self.selector) {
            (_, SqlSelector::Known(Selector::AsOf(_))) => None,
            (Row::Brief(_), SqlSelector::Known(Selector::LIVE)) => Some(format!("{v}.is_live")),
            (Row::Brief(_), _) => Some(format!(
                "({v}.is_live OR {v}.is_current AND NOT {v}.is_live)"
            )),
            _ => None,
        }
    }

    /// The index takes one query for all rows, so it gets any of their readings.
    fn any_reading(&mut self, readings: &[String]) -> String {
        self.tsquery(format!("({})", readings.join(")|(")))
    }

    /// As a subquery it is parsed once, and not for each row.
    fn tsquery(&mut self, text: String) -> String {
        format!("(SELECT {}::tsquery)", self.bind(text))
    }

    /// The query that `text` makes of the search, in the row's own language.
    fn query_for(&mut self, row: &Row, search: &Search, text: fn(&Search) -> String) -> String {
        let (usual, mut cases) = (text(search), String::new());
        for (tag, own) in &search.by_locale {
            let own = text(own);
            if own != usual {
                cases += &format!("WHEN '{tag}' THEN {} ", self.tsquery(own));
            }
        }
        let usual = self.tsquery(usual);
        match cases.is_empty() {
            true => usual,
            false => format!("CASE {} {cases}ELSE {usual} END", self.shown_locale(row)),
        }
    }

    /// Joins each row to its vector, as `found`, and keeps those that match.
    pub(super) fn narrow_to_matches(&mut self, collection: &mut Collection, search: &Search) {
        if has_two_vectors(collection, search) {
            return self.narrow_with_shared(collection, search);
        }
        let (h, matches) = (
            collection.row.own().alias(),
            self.is_match(collection, search),
        );
        collection.from += ", search_vectors found";
        collection.condition += &format!(
            " AND found.resource = {h}.resource AND found.revision = {h}.revision AND {matches}"
        );
    }

    /// The condition on a row's vector `found`.
    fn is_match(&mut self, collection: &Collection, search: &Search) -> String {
        let texts = readings(collection, search, all_terms);
        let (query, recipes) = (self.any_reading(&texts), self.bind(&search.recipes));
        let mut matches = format!("found.recipe = ANY({recipes}) AND found.vector @@ {query}");
        if texts.len() > 1 {
            let own = self.query_for(&collection.row, search, all_terms);
            matches += &format!(" AND (found.vector @@ {own}) IS NOT FALSE");
        }
        if let Some(is_indexed) = self.in_word_index(collection, "found") {
            matches += &format!(" AND {is_indexed}");
        }
        matches
    }

    /// The vectors that match, whether or not the collection has their rows. `None` if it takes the
    /// row to tell a match, its score or its position.
    pub(super) fn matching_vectors(
        &mut self,
        collection: &Collection,
        search: &Search,
    ) -> Option<Collection> {
        let has_one_reading = |text| readings(collection, search, text).len() == 1;
        let stand_alone = collection.is_whole
            && collection.locale.is_none()
            && has_one_reading(all_terms)
            && has_one_reading(scored_words);
        stand_alone.then(|| Collection {
            from: "search_vectors found".into(),
            condition: self.is_match(collection, search),
            position: "found.resource".into(),
            equal_position: None,
            columns: "found.revision".into(),
            ..collection.clone()
        })
    }

    /// One word can be in either vector, so the index only finds those that have the first in one of
    /// them.
    fn narrow_with_shared(&mut self, collection: &mut Collection, search: &Search) {
        let mut vectors = |row: &Row, recipes: &Vec<i64>| {
            let (h, recipes) = (row.alias(), self.bind(recipes));
            format!(
                "(SELECT vector, emphasis FROM search_vectors WHERE resource = {h}.resource
                 AND revision = {h}.revision AND recipe = ANY({recipes}) LIMIT 1)"
            )
        };
        let own = vectors(collection.row.own(), &search.recipes);
        let shared = vectors(collection.row.shared(), &search.shared_recipes);
        let both =
            |it: &str| format!("coalesce(own.{it}, '') || coalesce(shared.{it}, '') AS {it}");
        let search = search.for_locale(collection.locale);
        collection.from += &format!(
            ", LATERAL (SELECT {}, {} FROM (SELECT) one LEFT JOIN {own} own ON true
               LEFT JOIN {shared} shared ON true OFFSET 0) found",
            both("vector"),
            both("emphasis")
        );
        collection.condition +=
            &format!(" AND found.vector @@ {}", self.tsquery(all_terms(search)));
        let first = search.wanted_words().next();
        if let Some((first, is_indexed)) = first.zip(self.in_word_index(collection, "v")) {
            collection.condition += &format!(
                " AND {}.resource IN (SELECT coalesce(s.original, s.key) FROM search_vectors v,
                  resources s WHERE s.key = v.resource AND {is_indexed} AND v.vector @@ {})",
                collection.row.alias(),
                self.tsquery(any_form(first))
            );
        }
    }

    /// A condition that a word index can answer, and that holds for every match with more than the
    /// least score. `None` if no index has the matches.
    pub(super) fn emphasises(
        &mut self,
        collection: &Collection,
        search: &Search,
    ) -> Option<String> {
        self.in_word_index(collection, "found")
            .filter(|_| !has_two_vectors(collection, search))?;
        let query = self.any_reading(&readings(collection, search, scored_words));
        Some(format!("found.emphasis @@ {query}"))
    }

    /// No other row has a say, so drafts change no public score.
    pub(super) fn score(&mut self, row: &Row, search: &Search) -> String {
        let query = self.query_for(row, search, scored_words);
        // A cast straight to numeric would go through text.
        format!(
            "({LEAST_SCORE} + (ts_rank(found.emphasis, {query}) * 1e6::real)::bigint * 0.000001)"
        )
    }
}
