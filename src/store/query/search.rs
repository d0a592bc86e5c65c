//! SQL for full-text search. `store/search` makes the vectors that it reads.

use indexmap::IndexSet;

use super::fields::Row;
use super::paging::Collection;
use super::{Sql, SqlSelector};
use crate::model::search::{Search, SoughtWord, Term};
use crate::model::view::Selector;
use crate::store::search::{pair, whole_value};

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

impl Sql<'_> {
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
        let is_past = matches!(self.selector, SqlSelector::Known(Selector::AsOf(_)));
        let is_current = matches!(collection.row.own(), Row::Brief(_)) && !is_past;
        if collection.locale.is_some() && !search.shared_recipes.is_empty() {
            return self.narrow_with_shared(collection, search, is_current);
        }
        // The index takes one query for all rows, so it gets any of the languages that they can have.
        let readings = match collection.locale {
            Some(tag) => vec![search.for_locale(Some(tag))],
            None => search
                .by_locale
                .iter()
                .map(|(_, it)| it)
                .chain([search])
                .collect(),
        };
        let texts = IndexSet::<String>::from_iter(readings.into_iter().map(all_terms));
        let query = self.tsquery(format!("({})", Vec::from_iter(texts.clone()).join(")|(")));
        let (h, recipes) = (collection.row.own().alias(), self.bind(&search.recipes));
        collection.from += ", search_vectors found";
        collection.condition += &format!(
            " AND found.resource = {h}.resource AND found.revision = {h}.revision
              AND found.recipe = ANY({recipes}) AND found.vector @@ {query}"
        );
        if texts.len() > 1 {
            let own = self.query_for(&collection.row, search, all_terms);
            collection.condition += &format!(" AND (found.vector @@ {own}) IS NOT FALSE");
        }
        if is_current {
            collection.condition += " AND found.is_current";
        }
    }

    /// For translations whose originals have shared attributes to search. One word can be in either
    /// vector, so the index only finds those that have the first in one of them.
    fn narrow_with_shared(
        &mut self,
        collection: &mut Collection,
        search: &Search,
        is_current: bool,
    ) {
        let mut vector = |row: &Row, recipes: &Vec<i64>| {
            let (h, recipes) = (row.alias(), self.bind(recipes));
            format!(
                "coalesce((SELECT vector FROM search_vectors WHERE resource = {h}.resource
                 AND revision = {h}.revision AND recipe = ANY({recipes}) LIMIT 1), '')"
            )
        };
        let own = vector(collection.row.own(), &search.recipes);
        let shared = vector(collection.row.shared(), &search.shared_recipes);
        let search = search.for_locale(collection.locale);
        collection.from +=
            &format!(", LATERAL (SELECT {own} || {shared} AS vector OFFSET 0) found");
        collection.condition +=
            &format!(" AND found.vector @@ {}", self.tsquery(all_terms(search)));
        if let Some(first) = search.wanted_words().next().filter(|_| is_current) {
            collection.condition += &format!(
                " AND {}.resource IN (SELECT coalesce(s.original, s.key) FROM search_vectors v,
                  resources s WHERE s.key = v.resource AND v.is_current AND v.vector @@ {})",
                collection.row.alias(),
                self.tsquery(any_form(first))
            );
        }
    }

    /// No other row has a say, so drafts change no public score.
    pub(super) fn score(&mut self, row: &Row, search: &Search) -> String {
        let query = self.query_for(row, search, scored_words);
        format!("round(ts_rank(found.vector, {query})::numeric, 6)")
    }
}
