//! What each endpoint accepts besides its path and body. Handlers check requests against this, and
//! the OpenAPI document is made from it.

/// One method on one route.
#[derive(Debug, Clone, Copy)]
pub struct Endpoint {
    /// The families of query parameters that it takes.
    pub parameters: &'static [&'static str],
    /// Whether it has a state that `If-Match` can name.
    pub takes_if_match: bool,
}

const fn taking(parameters: &'static [&'static str]) -> Endpoint {
    Endpoint {
        parameters,
        takes_if_match: false,
    }
}

const fn conditional(parameters: &'static [&'static str]) -> Endpoint {
    Endpoint {
        parameters,
        takes_if_match: true,
    }
}

const ONE: &[&str] = &[
    "resourceVersion",
    "writeTo",
    "langCode",
    "include",
    "fields",
    "renderHtml",
];

pub const PLAIN: Endpoint = taking(&[]);
pub const ENTRY_POINT: Endpoint = taking(&["resourceVersion"]);
pub const LIST: Endpoint = taking(&[
    "resourceVersion",
    "writeTo",
    "langCode",
    "include",
    "fields",
    "filter",
    "sort",
    "page",
    "renderHtml",
]);
pub const SHOW: Endpoint = taking(ONE);
pub const HISTORY: Endpoint = taking(&["langCode", "fields", "filter", "page", "renderHtml"]);
pub const DIFF: Endpoint = taking(&[
    "resourceVersion",
    "writeTo",
    "langCode",
    "baseVersion",
    "fields",
]);

pub const CREATE: Endpoint = taking(ONE);
/// A PATCH of a resource or of one relationship.
pub const UPDATE: Endpoint = conditional(&[
    "resourceVersion",
    "writeTo",
    "langCode",
    "baseVersion",
    "include",
    "fields",
    "renderHtml",
]);
/// Any other write to one resource or branch, such as a deletion or a publish.
pub const CHANGE: Endpoint = conditional(ONE);
pub const ERASE: Endpoint =
    conditional(&["resourceVersion", "writeTo", "langCode", "wholeHistory"]);
pub const OPERATIONS: Endpoint = taking(&["resourceVersion", "langCode", "fields"]);

pub const END_BRANCH: Endpoint = conditional(&[]);
/// Making or moving a schedule. `If-Match` names the state of its branch.
pub const SCHEDULE: Endpoint = conditional(&["include", "fields", "strict"]);
/// Deleting a schedule or a token.
pub const REMOVE: Endpoint = taking(ONE);
/// A write to a person or a review.
pub const RECORD: Endpoint = taking(&["fields"]);
