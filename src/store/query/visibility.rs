//! The access rule in SQL. Every read decides who sees what through these three conditions.

use super::fields::Row;
use super::{Sql, among, any_of};
use crate::model::access::Sight;
use crate::model::schema::ContentType;
use crate::model::view::{Lens, Line};

/// The rows that a view picks: at most one for each resource.
pub struct ViewRows {
    pub row: Row,
    pub from: String,
    pub condition: String,
}

impl Sql<'_> {
    /// Where the caller may not read a type's drafts, a draft view shows its latest versions.
    pub fn view_rows(&mut self, types: &[&ContentType]) -> ViewRows {
        let h = self.alias();
        let caller = self.view.caller.clone();
        let mut cases = Vec::new();
        let mut case = |test: &dyn Fn(&ContentType) -> bool, condition: String| {
            let keys: Vec<i32> = types.iter().filter(|ty| test(ty)).map(|ty| ty.key).collect();
            if !keys.is_empty() {
                cases.push(format!("{} AND {condition}", among(&format!("{h}.type"), keys)));
            }
        };
        let sees = |sight: Sight| {
            let caller = &caller;
            move |ty: &ContentType| caller.sight(ty) == sight
        };
        let is_readable = |ty: &ContentType| caller.sight(ty) >= Sight::Latest;
        let has_drafts = sees(Sight::Drafts);
        let live = format!("{h}.line = 0");

        match self.view.lens {
            Lens::Head(Line::Live) => case(&is_readable, live),
            Lens::Head(Line::Working) => {
                case(&has_drafts, format!("{h}.line = -1"));
                match types.iter().find_map(|ty| caller.previewed_resource(ty)) {
                    Some(key) => {
                        let key = self.bind(key);
                        case(&|_| true, format!("{h}.line = -1 AND {h}.resource = {key}"));
                        case(&is_readable, format!("{live} AND {h}.resource <> {key}"));
                    }
                    None => case(&|ty| is_readable(ty) && !has_drafts(ty), live),
                }
            }
            Lens::Head(Line::Branch(branch)) => {
                let is_open = |ty: &ContentType| has_drafts(ty) || caller.previewed_branch(ty) == Some(branch);
                let line = self.bind(branch);
                let untouched =
                    format!("NOT EXISTS (SELECT FROM heads WHERE resource = {h}.resource AND line = {line})");
                let mut touched = format!("{h}.line = {line} AND NOT {h}.removed");
                if caller.preview.is_some() {
                    touched += &format!(" AND NOT (SELECT deleted FROM resources WHERE key = {h}.resource)");
                }
                case(&|ty| is_open(ty) && is_readable(ty), format!("({touched} OR {live} AND {untouched})"));
                case(&|ty| is_open(ty) && !is_readable(ty), touched);
                case(&|ty| !is_open(ty) && is_readable(ty), live);
            }
            Lens::AsOf(at) => {
                let at = self.bind(at);
                let then = format!("{h}.since <= {at} AND {h}.until > {at}");
                let is_live = format!("(SELECT latest FROM resources WHERE key = {h}.resource)");
                case(&sees(Sight::Versions), format!("{then} AND {is_live} IS NOT NULL"));
                case(&sees(Sight::Latest), format!("{then} AND {is_live} = {h}.revision"));
                case(&has_drafts, then);
            }
        }
        let table = if matches!(self.view.lens, Lens::AsOf(_)) { "publications" } else { "heads" };
        ViewRows { from: format!("{table} {h}"), condition: any_of(&cases), row: Row::Brief(h) }
    }

    /// Whether the caller may read the row `r` of `revisions`, whose row of `resources` is `s`.
    pub fn may_read(&mut self, r: &str, s: &str) -> String {
        let (caller, types) = (self.view.caller.clone(), self.view.all_types());
        let of_types = |test: &dyn Fn(&ContentType) -> bool| {
            among(&format!("{s}.type"), types.iter().filter(|ty| test(ty)).map(|ty| ty.key))
        };
        let with = |sight: Sight| of_types(&|ty| caller.sight(ty) == sight);
        let mut cases = vec![
            with(Sight::Drafts),
            format!("{} AND {s}.latest IS NOT NULL AND {r}.version IS NOT NULL", with(Sight::Versions)),
            format!("{} AND {r}.id = {s}.latest", with(Sight::Latest)),
        ];
        if let Some(key) = types.iter().find_map(|ty| caller.previewed_resource(ty)) {
            let outside_branches = format!("{r}.branch IS NULL OR {r}.version IS NOT NULL OR {r}.id = {s}.tip");
            cases.push(format!("{s}.key = {} AND NOT {s}.deleted AND ({outside_branches})", self.bind(key)));
        }
        if let Some(key) = types.iter().find_map(|ty| caller.previewed_branch(ty)) {
            // A branch that has closed has no heads.
            let (branch, is_covered) = (self.bind(key), of_types(&|ty| caller.covers(ty.key)));
            cases.push(format!(
                "{r}.branch = {branch} AND {is_covered} AND NOT {s}.deleted
                 AND EXISTS (SELECT FROM heads WHERE resource = {s}.key AND line = {branch} AND NOT removed)"
            ));
        }
        format!("(NOT {r}.erased AND {})", any_of(&cases))
    }

    /// Whether a pin to `r` resolves, given that the view shows its resource `s`. A pin opens a past
    /// version even to callers who read only latest ones.
    pub fn may_follow_pin(&mut self, r: &str, s: &str) -> String {
        let readable = self.may_read(r, s);
        let is_version = format!("{r}.version IS NOT NULL");
        let fits_lens = if self.view.lens.shows_drafts() { "true" } else { &is_version };
        let caller = self.view.caller.clone();
        let public = self.view.schema.types.iter().filter(|ty| caller.sight(ty) >= Sight::Latest);
        let is_public = among(&format!("{s}.type"), public.map(|ty| ty.key));
        format!(
            "({fits_lens} AND ({readable} OR {is_version} AND NOT {r}.erased AND {s}.latest IS NOT NULL AND {is_public}))"
        )
    }
}
