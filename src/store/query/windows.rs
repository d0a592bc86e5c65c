//! SQL for the STAC items near a region and in a time, from what `model/stac.rs` puts in briefs.

use super::{Sql, SqlSelector, all_of, any_of};
use crate::model::ids::TypeKey;
use crate::model::stac::Window;
use crate::model::view::Selector;

fn place(brief: &str) -> String {
    format!("(({brief}->>'+box')::box)")
}

fn time(brief: &str) -> String {
    format!(
        "(CASE WHEN {brief} ? '+start'
          THEN int8range(({brief}->>'+start')::bigint, ({brief}->>'+end')::bigint, '[]') END)"
    )
}

/// What follows a table's name in the definition of the index. With `+ 0`, no other index on the
/// type can seem as good.
pub fn window_index(items: TypeKey) -> String {
    format!(
        "USING gist ({}, {}) WHERE type + 0 = {items}",
        place("brief"),
        time("brief")
    )
}

impl Sql<'_> {
    /// The candidates are found first, whatever the planner thinks of reading all rows in order.
    pub(super) fn in_window(&mut self, h: &str, window: &Window) -> String {
        let boxes = window.region.as_ref().map(|envelopes| {
            Vec::from_iter(envelopes.iter().map(|sides| {
                let [west, south, east, north] = sides.map(|side| self.bind(side));
                format!("box(point({west}, {south}), point({east}, {north}))")
            }))
        });
        let span = (window.span).map(|(start, end)| {
            format!("int8range({}, {}, '[]')", self.bind(start), self.bind(end))
        });
        let overlaps = |brief: &str| {
            let near = boxes.iter().map(|all| {
                any_of(&Vec::from_iter(
                    all.iter().map(|it| format!("{} && {it}", place(brief))),
                ))
            });
            all_of(&Vec::from_iter(near.chain(
                span.iter().map(|it| format!("{} && {it}", time(brief))),
            )))
        };
        let table = match self.selector {
            SqlSelector::Known(Selector::AsOf(_)) => "publications",
            _ => "heads",
        };
        format!(
            "{h}.resource = ANY(ARRAY(SELECT x.resource FROM {table} x WHERE x.type + 0 = {} AND {}))
             AND coalesce({}, false)",
            window.items,
            overlaps("x.brief"),
            overlaps(&format!("{h}.brief"))
        )
    }
}
