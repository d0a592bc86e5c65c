//! The access rule in SQL. Every read decides who sees what through these three conditions.

use super::fields::Row;
use super::{Sql, among, any_of};
use crate::model::access::ReadAccess;
use crate::model::schema::ContentType;
use crate::model::time::Instant;
use crate::model::view::{Line, Selector};

/// The rows that a view picks: at most one for each resource.
pub struct ViewRows {
    pub row: Row,
    pub from: String,
    pub condition: String,
}

/// The selector of a statement. Each `String` is SQL for a value that the statement has found by
/// then.
#[derive(Clone)]
pub enum SqlSelector {
    Known(Selector),
    /// An open branch, by its key.
    Branch(String),
    /// Any line, by its value of `heads.line`.
    Line(String),
}

/// Conditions on the row `h`, each for those of `types` that pass a test. Any one of them picks the
/// row.
struct Cases<'a> {
    h: &'a str,
    types: &'a [&'a ContentType],
    conditions: Vec<String>,
}

impl<'a> Cases<'a> {
    fn new(h: &'a str, types: &'a [&'a ContentType]) -> Self {
        Self {
            h,
            types,
            conditions: Vec::new(),
        }
    }

    fn add(&mut self, test: impl Fn(&ContentType) -> bool, condition: &str) {
        let keys: Vec<i32> = self
            .types
            .iter()
            .filter(|ty| test(ty))
            .map(|ty| ty.key)
            .collect();
        if !keys.is_empty() {
            self.conditions.push(format!(
                "{} AND {condition}",
                among(&format!("{}.type", self.h), keys)
            ));
        }
    }
}

impl Sql<'_> {
    /// Whether the statement is known to show latest versions, and nothing else.
    pub fn is_live(&self) -> bool {
        matches!(self.selector, SqlSelector::Known(Selector::LIVE))
    }

    /// Where the caller may not read a type's drafts, a draft view shows its latest versions.
    pub fn view_rows(&mut self, types: &[&ContentType]) -> ViewRows {
        let h = self.alias();
        let cases = || Cases::new(&h, types);
        let condition = match self.selector.clone() {
            SqlSelector::Known(Selector::Head(Line::Live)) => self.live(cases()),
            SqlSelector::Known(Selector::Head(Line::Working)) => self.working(cases()),
            SqlSelector::Known(Selector::Head(Line::Branch(key))) => {
                let key = self.bind(key);
                self.on_branch(cases(), &key)
            }
            SqlSelector::Known(Selector::AsOf(at)) => self.as_of(cases(), at),
            SqlSelector::Branch(key) => self.on_branch(cases(), &key),
            SqlSelector::Line(line) => format!(
                "CASE {line} WHEN 0 THEN {} WHEN -1 THEN {} ELSE {} END",
                self.live(cases()),
                self.working(cases()),
                self.on_branch(cases(), &line)
            ),
        };
        let table = if matches!(self.selector, SqlSelector::Known(Selector::AsOf(_))) {
            "publications"
        } else {
            "heads"
        };
        ViewRows {
            from: format!("{table} {h}"),
            condition,
            row: Row::Brief(h),
        }
    }

    /// A subquery with the `revision` that the view picks for the row `s` of `resources`, or with
    /// no row.
    pub fn shown_revision(&mut self, types: &[&ContentType], s: &str) -> String {
        let is_in_row = matches!(
            self.selector,
            SqlSelector::Known(Selector::LIVE | Selector::WORKING)
        );
        let rows = if is_in_row {
            self.view_rows(types)
        } else {
            // Naming all types keeps the planner from the index by type.
            self.view_rows(&Vec::from_iter(self.view.schema.with_companions()))
        };
        let (h, condition) = (rows.row.alias(), &rows.condition);
        if !is_in_row {
            return format!(
                "(SELECT {h}.revision FROM {} WHERE {h}.resource = {s}.key
                 AND {condition} LIMIT 1)",
                rows.from
            );
        }
        // The row names these two heads itself, which saves looking them up.
        format!(
            "(SELECT {h}.revision FROM (
                SELECT {s}.key AS resource, {s}.type, 0 AS line, {s}.latest AS revision,
                {s}.original
                 UNION ALL SELECT {s}.key, {s}.type, -1, {s}.tip, {s}.original WHERE NOT {s}.deleted) {h}
              WHERE {h}.revision IS NOT NULL AND {condition} LIMIT 1)"
        )
    }

    /// The key of the original of the row `x`, whose own key is in `column`.
    pub fn original_or(&self, x: &str, column: &str) -> String {
        match self.view.schema.companions.is_empty() {
            true => format!("{x}.{column}"),
            false => format!("coalesce({x}.original, {x}.{column})"),
        }
    }

    fn live(&self, mut cases: Cases) -> String {
        cases.add(
            |ty| self.view.caller.read_access(ty) >= ReadAccess::Latest,
            &format!("{}.line = 0", cases.h),
        );
        any_of(&cases.conditions)
    }

    fn working(&mut self, mut cases: Cases) -> String {
        let (caller, h) = (&self.view.caller, cases.h);
        let is_readable = |ty: &ContentType| caller.read_access(ty) >= ReadAccess::Latest;
        let has_drafts = |ty: &ContentType| caller.read_access(ty) == ReadAccess::Drafts;
        cases.add(has_drafts, &format!("{h}.line = -1"));
        match cases
            .types
            .iter()
            .find_map(|ty| caller.previewed_resource(ty))
        {
            Some(key) => {
                let (key, own) = (self.bind(key), self.original_or(h, "resource"));
                cases.add(|_| true, &format!("{h}.line = -1 AND {own} = {key}"));
                cases.add(is_readable, &format!("{h}.line = 0 AND {own} <> {key}"));
            }
            None => cases.add(
                |ty| is_readable(ty) && !has_drafts(ty),
                &format!("{h}.line = 0"),
            ),
        }
        any_of(&cases.conditions)
    }

    /// `key` is SQL for the branch's key.
    fn on_branch(&mut self, mut cases: Cases, key: &str) -> String {
        let (caller, h) = (&self.view.caller, cases.h);
        let is_readable = |ty: &ContentType| caller.read_access(ty) >= ReadAccess::Latest;
        let is_open = |ty: &ContentType| {
            caller.read_access(ty) == ReadAccess::Drafts || caller.previewed_branch(ty).is_some()
        };
        let mut line = key.to_owned();
        let mut is_present = format!("NOT {h}.removed");
        if let Some(previewed) = cases
            .types
            .iter()
            .find_map(|ty| caller.previewed_branch(ty))
        {
            // To a preview token, every other branch has touched nothing.
            line = format!("CASE WHEN {key} = {} THEN {key} END", self.bind(previewed));
            is_present +=
                &format!(" AND NOT (SELECT deleted FROM resources WHERE key = {h}.resource)");
        }
        let touched = format!("{h}.line = {line} AND {is_present}");
        // `line > 0` opens the index of branches to a plan that is made before the key is known.
        let untouched = format!(
            "NOT EXISTS (SELECT FROM heads WHERE resource = {h}.resource AND line = {line}
                AND line > 0)"
        );
        cases.add(
            |ty| is_open(ty) && is_readable(ty),
            &format!("({touched} OR {h}.line = 0 AND {untouched})"),
        );
        cases.add(|ty| is_open(ty) && !is_readable(ty), &touched);
        cases.add(
            |ty| !is_open(ty) && is_readable(ty),
            &format!("{h}.line = 0"),
        );
        any_of(&cases.conditions)
    }

    fn as_of(&mut self, mut cases: Cases, at: Instant) -> String {
        let (caller, h, at) = (&self.view.caller, cases.h, self.bind(at));
        let then = format!("{h}.since <= {at} AND {h}.until > {at}");
        let latest = format!("(SELECT latest FROM resources WHERE key = {h}.resource)");
        cases.add(
            |ty| caller.read_access(ty) == ReadAccess::Versions,
            &format!("{then} AND {latest} IS NOT NULL"),
        );
        cases.add(
            |ty| caller.read_access(ty) == ReadAccess::Latest,
            &format!("{then} AND {latest} = {h}.revision"),
        );
        cases.add(|ty| caller.read_access(ty) == ReadAccess::Drafts, &then);
        any_of(&cases.conditions)
    }

    /// Whether the caller may read the row `r` of `revisions`, whose row of `resources` is `s`.
    pub fn may_read(&mut self, r: &str, s: &str) -> String {
        self.may_read_among(&self.view.all_types(), r, s)
    }

    /// Like `may_read`, for a resource of one of `types`, or a translation of one.
    pub fn may_read_among(&mut self, types: &[&ContentType], r: &str, s: &str) -> String {
        let shows_original = match types.iter().any(|ty| ty.is_localized || ty.is_companion()) {
            true => format!(
                " AND ({s}.original IS NULL
                  OR (SELECT latest FROM resources WHERE key = {s}.original) IS NOT NULL)"
            ),
            false => String::new(),
        };
        self.may_read_given(types, r, s, &shows_original)
    }

    /// Like `may_read_among`, where the caller is known to read another revision of `s`.
    pub fn may_also_read(&mut self, types: &[&ContentType], r: &str, s: &str) -> String {
        match self.view.caller.preview {
            // Only a preview token shows the public a translation whose original is not published.
            Some(_) => self.may_read_among(types, r, s),
            None => self.may_read_given(types, r, s, ""),
        }
    }

    /// `shows_original` is what else must hold for callers who read no drafts.
    fn may_read_given(
        &mut self,
        types: &[&ContentType],
        r: &str,
        s: &str,
        shows_original: &str,
    ) -> String {
        let (caller, own) = (self.view.caller.clone(), self.original_or(s, "key"));
        let types = self.view.schema.families(types);
        let of_types = |test: &dyn Fn(&ContentType) -> bool| {
            among(
                &format!("{s}.type"),
                types.iter().filter(|ty| test(ty)).map(|ty| ty.key),
            )
        };
        let with = |read_access: ReadAccess| of_types(&|ty| caller.read_access(ty) == read_access);
        let mut cases = vec![
            with(ReadAccess::Drafts),
            format!(
                "{} AND {s}.latest IS NOT NULL AND {r}.version IS NOT NULL{shows_original}",
                with(ReadAccess::Versions)
            ),
            format!(
                "{} AND {r}.id = {s}.latest{shows_original}",
                with(ReadAccess::Latest)
            ),
        ];
        if let Some(key) = types.iter().find_map(|ty| caller.previewed_resource(ty)) {
            let outside_branches =
                format!("{r}.branch IS NULL OR {r}.version IS NOT NULL OR {r}.id = {s}.tip");
            cases.push(format!(
                "{own} = {} AND NOT {s}.deleted AND ({outside_branches})",
                self.bind(key)
            ));
        }
        if let Some(key) = types.iter().find_map(|ty| caller.previewed_branch(ty)) {
            // A branch that has closed has no heads.
            let (branch, is_covered) = (
                self.bind(key),
                of_types(&|ty| caller.covers(ty.original_key())),
            );
            cases.push(format!(
                "{r}.branch = {branch} AND {is_covered} AND NOT {s}.deleted
                 AND EXISTS (SELECT FROM heads WHERE resource = {s}.key AND line = {branch}
                 AND NOT removed)"
            ));
        }
        format!("(NOT {r}.erased AND {})", any_of(&cases))
    }

    /// Whether a pin to `r` resolves, given that the view shows its resource `s`. A pin opens a
    /// past version even to callers who read only latest ones.
    pub fn may_follow_pin(&mut self, r: &str, s: &str) -> String {
        let readable = self.may_read(r, s);
        let is_version = format!("{r}.version IS NOT NULL");
        let fits_selector = match &self.selector {
            SqlSelector::Known(selector) if !selector.shows_drafts() => is_version.clone(),
            SqlSelector::Line(line) => format!("({line} <> 0 OR {is_version})"),
            _ => "true".to_owned(),
        };
        let caller = self.view.caller.clone();
        let public = self
            .view
            .schema
            .types
            .iter()
            .filter(|ty| caller.read_access(ty) >= ReadAccess::Latest);
        let is_public = among(&format!("{s}.type"), public.map(|ty| ty.key));
        format!(
            "({fits_selector} AND ({readable} OR {is_version} AND NOT {r}.erased AND {s}.latest \
             IS NOT NULL AND {is_public}))"
        )
    }
}
