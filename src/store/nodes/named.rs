//! Finds the resource that a request names.

use super::{Lookup, Wanted};
use crate::model::access::ReadAccess;
use crate::model::schema::ContentType;
use crate::model::view::SelectorChoice;
use crate::store::query::{Sql, among, locale_of};

impl Sql<'_> {
    /// Selects the asked resource's row, if the caller may read it. But for a history, it comes with
    /// the `revision` that the selector picks.
    ///
    /// A view picks from the original. A history and a revision's id are of one language.
    pub(super) fn named_resource(&mut self, lookup: &Lookup) -> String {
        let ty = lookup.ty;
        if let SelectorChoice::OfRevision = lookup.selector {
            let (is_asked, order) = self.one_language(ty);
            return format!(
                "SELECT s.*, s.key AS resource, r.id AS revision, CASE WHEN r.version IS NOT NULL THEN 0
                    ELSE coalesce((SELECT key FROM branches WHERE key = r.branch
                    AND state = 'open'), -1) END AS line
                 FROM (SELECT * FROM resources s WHERE {is_asked} OFFSET 0) s, LATERAL (
                    SELECT * FROM revisions WHERE resource = s.key
                    AND id = asked.revision LIMIT 1) r WHERE {} {order}",
                self.may_read_among(&[ty], "r", "s")
            );
        }
        if let Wanted::History(_) = lookup.wanted {
            return self.owner_of_history(ty);
        }
        format!(
            "SELECT s.*, s.key AS resource, shown.revision FROM resources s, LATERAL {} shown
             WHERE s.id = asked.id AND s.type = {} AND {}",
            self.shown_revision(&[ty], "s"),
            ty.key,
            self.has_only_locale(ty, "s")
        )
    }

    /// The condition on `s` for the rows that the request can mean, and their order of preference.
    fn one_language(&self, ty: &'static ContentType) -> (String, String) {
        let types = among("s.type", self.candidates(ty).iter().map(|it| it.key));
        let (is_asked, locale) = (
            format!("s.id = asked.id AND {types}"),
            locale_of(self.view.schema, "s"),
        );
        match self.view.only_locale() {
            _ if !ty.is_localized => (is_asked, String::new()),
            Some(tag) => (
                format!("{is_asked} AND {locale} = '{tag}'"),
                "ORDER BY s.key".into(),
            ),
            None => (is_asked, format!("ORDER BY {}", self.rank(&locale))),
        }
    }

    fn owner_of_history(&mut self, ty: &'static ContentType) -> String {
        let (caller, (is_asked, order)) = (&self.view.caller, self.one_language(ty));
        let has_working_copy = "NOT s.deleted AND s.tip IS NOT NULL";
        let is_open = if caller.read_access(ty) != ReadAccess::Drafts {
            let mut is_shown = format!(
                "{} IS NOT NULL",
                self.shown_revision(&self.candidates(ty), "s")
            );
            if ty.is_localized {
                let original = self.shared_row(&[ty], "s", "0");
                is_shown += &format!(" AND (SELECT revision FROM {original} shared) IS NOT NULL");
            }
            // A preview token opens its resource's history even while nothing of that is published.
            let previewed = caller.previewed_resource(ty).map(|key| {
                format!(
                    " OR {} = {} AND {has_working_copy}",
                    self.original_or("s", "key"),
                    self.bind(key)
                )
            });
            is_shown + &previewed.unwrap_or_default()
        } else if ty.is_localized && self.view.only_locale().is_none() {
            format!("s.original IS NULL OR {has_working_copy}")
        } else {
            "true".to_owned()
        };
        format!("SELECT s.* FROM resources s WHERE {is_asked} AND ({is_open}) {order}")
    }
}
