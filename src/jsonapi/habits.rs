//! What people type out of habit from other APIs, and what to write here instead.

use super::links::escape;
use crate::model::ids::RevisionId;
use crate::model::time;

/// Each answer, and the spellings that mean it, in lower case and without `$`, `_`, `-` or spaces.
type Habits = [(&'static str, &'static str)];

const PARAMETERS: &Habits = &[
    (
        "page[size]",
        "limit size first take top perpage pagesize pagination page[perpage] page[pagesize]",
    ),
    ("page[offset]", "offset skip start page[start] page[skip]"),
    ("page[number]", "page page[page]"),
    ("page[after]", "cursor after page[cursor]"),
    ("page[count]", "count total page[total] page[withcount]"),
    ("sort", "order orderby ordering sortby"),
    ("include", "populate expand embed depth with"),
    ("fields[TYPE]", "select"),
    ("filter[FIELD]", "where q query search"),
    ("resourceVersion", "version revision draft preview"),
];

const OPERATORS: &Habits = &[
    ("=", "== eq equal equals is"),
    ("<>", "!= ne neq not notequal notequals"),
    (">", "gt greaterthan"),
    (">=", "=> ge gte greaterthanequal"),
    ("<", "lt lessthan"),
    ("<=", "=< le lte lessthanequal"),
    ("STARTS_WITH", "startswith prefix"),
    ("CONTAINS", "contains containsi icontains like ilike"),
    ("ENDS_WITH", "endswith suffix"),
    ("IN", "in"),
    ("NOT IN", "nin notin"),
    ("BETWEEN", "between"),
    ("IS NULL", "null isnull"),
    ("IS NOT NULL", "notnull nnull exists isnotnull"),
];

const VERSIONS: &Habits = &[
    ("rel:working-copy", "workingcopy draft preview"),
    (
        "rel:latest-version",
        "latestversion latest published live current",
    ),
];

fn meant(habits: &Habits, typed: &str) -> Option<&'static str> {
    let typed = typed.to_lowercase().replace(['$', '_', '-', ' '], "");
    habits
        .iter()
        .find(|(_, spellings)| spellings.split(' ').any(|it| it == typed))
        .map(|(answer, _)| *answer)
}

pub fn parameter(typed: &str) -> Option<&'static str> {
    meant(PARAMETERS, typed)
}

pub fn operator(typed: &str) -> Option<&'static str> {
    meant(OPERATORS, typed)
}

/// The two parameters to write for `filter[label][typed]=…`, where `typed` names an operator.
pub fn operator_form(label: &str, typed: &str) -> Option<String> {
    let label = escape(label);
    Some(format!(
        "filter[{label}][operator]={}&filter[{label}][value]=…",
        escape(operator(typed)?)
    ))
}

/// The version identifier that an argument without its negotiator stands for.
pub fn version(typed: &str) -> Option<String> {
    let instant = || time::parse_in_url(typed).map(|_| format!("asOf:{typed}"));
    let revision = || RevisionId::parse(typed).ok().map(|id| format!("id:{id}"));
    meant(VERSIONS, typed)
        .map(str::to_owned)
        .or_else(instant)
        .or_else(revision)
}
