//! The closed catalogue of errors that a client can receive. `docs/errors.md` lists every code.

use std::fmt;

use serde_json::Value;

pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! catalogue {
    ($($variant:ident = $status:literal, $slug:literal, $title:literal;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Code { $($variant),* }

        impl Code {
            #[cfg(test)]
            pub const ALL: &[Code] = &[$(Code::$variant),*];

            pub fn status(self) -> u16 {
                match self { $(Code::$variant => $status),* }
            }

            pub fn slug(self) -> &'static str {
                match self { $(Code::$variant => $slug),* }
            }

            pub fn title(self) -> &'static str {
                match self { $(Code::$variant => $title),* }
            }
        }
    };
}

catalogue! {
    BadJson = 400, "bad-json", "The body is not usable JSON";
    BadDocument = 400, "bad-document", "The document is not valid JSON:API";
    BadParameter = 400, "bad-parameter", "A query parameter is not usable";
    BadHeader = 400, "bad-header", "A header is not usable";
    BadPath = 400, "bad-path", "The path is not usable";
    BadVersionNegotiator = 400, "bad-version-negotiator", "Unknown version negotiator";
    BadVersionArgument = 400, "bad-version-argument", "Unusable version argument";
    VersionNotSupported = 400, "version-not-supported", "resourceVersion is not supported here";
    LimitExceeded = 400, "limit-exceeded", "The request is past a limit";

    Unauthenticated = 401, "unauthenticated", "Valid credentials are needed";
    Forbidden = 403, "forbidden", "The token does not allow this";
    UnsupportedWrite = 403, "unsupported-write", "This cannot be written";
    SharedField = 403, "shared-field", "A translation cannot change a shared field";
    NotFound = 404, "not-found", "Not found";
    VersionNotFound = 404, "version-not-found", "No such version";
    TargetNotFound = 404, "target-not-found", "A related resource does not exist";
    MethodNotAllowed = 405, "method-not-allowed", "Method not allowed";
    NotAcceptable = 406, "not-acceptable", "No acceptable media type";
    RequestTimeout = 408, "request-timeout", "The body arrived too slowly";
    AlreadyExists = 409, "already-exists", "The id is taken";
    IdentityMismatch = 409, "identity-mismatch", "The type or id differs from the URL's";
    StaleRevision = 409, "stale-revision", "The revision is no longer current";
    StateConflict = 409, "state-conflict", "The current state does not allow this";
    NotUnique = 409, "not-unique", "Another published resource has this value";
    PinnedDraft = 409, "pinned-draft", "A pinned revision is not published";
    InUse = 409, "in-use", "A published resource needs this one";
    ReviewRequired = 409, "review-required", "This needs an approval to go live";
    MergeConflict = 409, "merge-conflict", "Both sides changed the same thing";
    PreconditionFailed = 412, "precondition-failed", "A precondition does not hold";
    TooLarge = 413, "too-large", "The content is too large";
    UnsupportedMediaType = 415, "unsupported-media-type", "Unsupported media type";
    RangeNotSatisfiable = 416, "range-not-satisfiable", "The range is past the file's end";
    InvalidValue = 422, "invalid-value", "A value is not valid";
    UnknownField = 422, "unknown-field", "Unknown field";
    Required = 422, "required", "A required field is missing";
    UnpublishedTarget = 422, "unpublished-target", "A related resource must be published";
    RateLimited = 429, "rate-limited", "Too many requests";
    Internal = 500, "internal", "The server failed";
    VersionArgumentNotImplemented = 501, "version-argument-not-implemented", "Version argument not implemented";
    Unavailable = 503, "unavailable", "The server cannot answer now";
    QueryTimeout = 503, "query-timeout", "The query took too long";
}

/// Where in the request a problem lies.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Place {
    Pointer(String),
    Parameter(String),
    Header(&'static str),
}

/// One thing that is wrong. It becomes one JSON:API error object.
#[derive(Debug, Clone)]
pub struct Problem {
    pub code: Code,
    pub detail: String,
    pub place: Option<Place>,
    pub meta: Option<Value>,
    /// The URL that a profile gives to this kind of problem.
    pub type_link: Option<String>,
}

/// One or more problems. The first decides the status.
#[derive(Debug, Clone)]
pub struct Error {
    pub problems: Vec<Problem>,
    /// The transaction lost a race and changed nothing, so it can be run again.
    pub retryable: bool,
    /// The transaction gave up on a lock and changed nothing, so it can be run again later.
    pub blocked: bool,
}

impl Code {
    pub fn because(self, detail: impl Into<String>) -> Error {
        let problem = Problem {
            code: self,
            detail: detail.into(),
            place: None,
            meta: None,
            type_link: None,
        };
        Error {
            problems: vec![problem],
            retryable: false,
            blocked: false,
        }
    }
}

impl Error {
    /// Fails with every problem of `errors`, if there is any.
    pub fn all(errors: impl IntoIterator<Item = Error>) -> Result<()> {
        let problems: Vec<Problem> = errors
            .into_iter()
            .flat_map(|error| error.problems)
            .collect();
        if problems.is_empty() {
            Ok(())
        } else {
            Err(Error {
                problems,
                retryable: false,
                blocked: false,
            })
        }
    }

    pub fn code(&self) -> Code {
        self.problems
            .first()
            .map_or(Code::Internal, |problem| problem.code)
    }

    /// Whether the fault lies in what was asked, and not in the server or the database.
    pub fn is_the_callers(&self) -> bool {
        self.code().status() < 500 && self.code() != Code::LimitExceeded
    }

    pub fn at(self, pointer: impl Into<String>) -> Self {
        self.placed(Place::Pointer(pointer.into()))
    }

    pub fn parameter(self, name: impl Into<String>) -> Self {
        self.placed(Place::Parameter(name.into()))
    }

    pub fn header(self, name: &'static str) -> Self {
        self.placed(Place::Header(name))
    }

    pub fn meta(self, meta: Value) -> Self {
        self.each(|problem| problem.meta = Some(meta.clone()))
    }

    pub fn type_link(self, url: String) -> Self {
        self.each(|problem| problem.type_link = Some(url.clone()))
    }

    /// Moves the pointers below `prefix`, for a part of a larger document.
    pub fn under(self, prefix: &str) -> Self {
        self.each(|problem| match &mut problem.place {
            Some(Place::Pointer(pointer)) => pointer.insert_str(0, prefix),
            _ if !prefix.is_empty() => problem.place = Some(Place::Pointer(prefix.to_owned())),
            _ => {}
        })
    }

    fn placed(self, place: Place) -> Self {
        self.each(|problem| problem.place = Some(place.clone()))
    }

    fn each(mut self, change: impl Fn(&mut Problem)) -> Self {
        self.problems.iter_mut().for_each(change);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, problem) in self.problems.iter().enumerate() {
            write!(f, "{}{}", if index > 0 { " " } else { "" }, problem.detail)?;
            match &problem.place {
                Some(Place::Pointer(pointer)) if !pointer.is_empty() => {
                    write!(f, " (at {pointer})")?
                }
                _ => {}
            }
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

/// Appends one token to a JSON Pointer.
pub fn pointer(base: &str, token: &str) -> String {
    format!("{base}/{}", token.replace('~', "~0").replace('/', "~1"))
}

/// Quotes a user's text for a message: shortened, with control characters escaped.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// The known name that `name` is a slip for, if any is close enough. A far one would mislead.
fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed: String = name
        .chars()
        .take(120)
        .flat_map(char::to_lowercase)
        .collect();
    let distances = known
        .into_iter()
        .map(|it| (strsim::damerau_levenshtein(&typed, &it.to_lowercase()), it));
    let (distance, nearest) = distances.min_by_key(|(distance, _)| *distance)?;
    let allowed = match nearest.len().max(typed.len()) {
        ..3 => 0,
        3..6 => 1,
        6..14 => 2,
        _ => 3,
    };
    (distance <= allowed).then_some(nearest)
}

/// The sentence for an unknown name, with the known one that it is close to, if any.
pub fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let hint = nearest(name, known)
        .map(|nearest| format!(" The nearest is {nearest:?}."))
        .unwrap_or_default();
    format!("Unknown {what} {}.{hint}", quoted(name))
}

/// Like `unknown`, for a short and fixed list, which it gives whole if nothing is close.
pub fn not_one_of(what: &str, name: &str, known: &[&str]) -> String {
    match nearest(name, known.iter().copied()) {
        Some(nearest) => unknown(what, name, [nearest]),
        None => format!(
            "Unknown {what} {}. It is one of: {}.",
            quoted(name),
            known.join(", ")
        ),
    }
}

/// The sentence for a name that other APIs use, with what to write here.
pub fn instead(what: &str, name: &str, answer: &str) -> String {
    format!(
        "Unknown {what} {}. Write \"{answer}\" instead.",
        quoted(name)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_docs_list_every_code_with_its_status() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/errors.md");
        let page = std::fs::read_to_string(path).unwrap();
        for code in Code::ALL {
            let row = format!("| {} | `{}` |", code.status(), code.slug());
            assert!(page.contains(&row), "docs/errors.md lacks {row}");
        }
    }
}
