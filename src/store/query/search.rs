//! SQL for full-text search. `store/search` makes the vectors that it reads.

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

impl Sql<'_> {
    /// As a subquery it is parsed once, and not for each row.
    fn tsquery(&mut self, text: String) -> String {
        format!("(SELECT {}::tsquery)", self.bind(text))
    }

    /// Joins each row to its vector, as `found`, and keeps those that match.
    pub(super) fn narrow_to_matches(&mut self, collection: &mut Collection, search: &Search) {
        let query = self.tsquery(Vec::from_iter(search.terms.iter().map(term)).join("&"));
        let (h, recipes) = (collection.row.alias(), self.bind(&search.recipes));
        collection.from += ", search_vectors found";
        collection.condition += &format!(
            " AND found.resource = {h}.resource AND found.revision = {h}.revision
             AND found.recipe = ANY({recipes}) AND found.vector @@ {query}"
        );
        let is_past = matches!(self.selector, SqlSelector::Known(Selector::AsOf(_)));
        if matches!(collection.row, Row::Brief(_)) && !is_past {
            collection.condition += " AND found.is_current";
        }
    }

    /// Each word counts by its attribute's weight, and a value that is exactly the search text
    /// counts as one more. No other row has a say, so drafts change no public score.
    pub(super) fn score(&mut self, search: &Search) -> String {
        let words = search.wanted_words().map(|word| match &word.prefix {
            Some(prefix) => format!("'{prefix}':*|"),
            None => format!("'{}'|", word.forms[0]),
        });
        let whole = whole_value(search.wanted_words().map(|word| word.forms[0].as_str()));
        let query = self.tsquery(format!("{}'{whole}'", String::from_iter(words)));
        format!("round(ts_rank(found.vector, {query})::numeric, 6)")
    }
}
