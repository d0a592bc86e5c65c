//! How model values and errors cross to and from PostgreSQL.

use indexmap::IndexMap;
use serde::de::DeserializeOwned;
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArgumentBuffer, PgHasArrayType, PgRow, PgTypeInfo, PgValueRef};
use sqlx::{Decode, Encode, Postgres, Row as _, Type};

use super::excerpts;
use crate::error::{Code, Error, Result};
use crate::model::content::Content;
use crate::model::ids::{ResourceKey, RevisionId, RevisionRef};
use crate::model::json_text::JsonText;
use crate::model::schema::ContentType;
use crate::model::stac;
use crate::model::view::Line;

/// Lists compare and sort strings by this many characters, which also keeps them within an index
/// entry.
pub const BRIEF_CHARS: usize = 200;
const BRIEF_JSON_BYTES: usize = 400;

impl Type<Postgres> for RevisionId {
    fn type_info() -> PgTypeInfo {
        <i32 as Type<Postgres>>::type_info()
    }
}

impl PgHasArrayType for RevisionId {
    fn array_type_info() -> PgTypeInfo {
        i32::array_type_info()
    }
}

impl Encode<'_, Postgres> for RevisionId {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        <i32 as Encode<Postgres>>::encode_by_ref(&self.0, buffer)
    }
}

impl<'r> Decode<'r, Postgres> for RevisionId {
    fn decode(value: PgValueRef<'r>) -> Result<Self, BoxDynError> {
        <i32 as Decode<Postgres>>::decode(value).map(RevisionId)
    }
}

/// The value of `heads.line`.
pub fn line_number(line: Line) -> i32 {
    match line {
        Line::Live => 0,
        Line::Working => -1,
        Line::Branch(key) => key,
    }
}

pub fn line_of(number: i32) -> Line {
    match number {
        0 => Line::Live,
        -1 => Line::Working,
        key => Line::Branch(key),
    }
}

/// From the columns `resource` and `revision`.
pub fn revision_ref(row: &PgRow) -> Result<RevisionRef> {
    Ok(RevisionRef {
        resource: row.try_get("resource")?,
        revision: row.try_get("revision")?,
    })
}

/// One field of each item, to bind as an array.
pub fn column<'a, T, V>(items: &'a [T], field: impl Fn(&'a T) -> V) -> Vec<V> {
    items.iter().map(field).collect()
}

pub fn split(revision_refs: &[RevisionRef]) -> (Vec<ResourceKey>, Vec<RevisionId>) {
    revision_refs
        .iter()
        .map(|revision_ref| (revision_ref.resource, revision_ref.revision))
        .unzip()
}

/// A revision's parents, from the columns `parent` and `merged_parent`.
pub fn parents(row: &PgRow) -> Result<Vec<RevisionId>> {
    let parents: [Option<RevisionId>; 2] = [row.try_get("parent")?, row.try_get("merged_parent")?];
    Ok(parents.into_iter().flatten().collect())
}

pub fn from_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    Ok(serde_json::from_str(text)?)
}

/// The narrow copy of attributes that lists scan. Its values do not depend on the configuration, so
/// an index can be added without rewriting a row. `ty` only decides whether it has an excerpt.
pub fn brief(ty: Option<&ContentType>, id: &str, content: &Content) -> String {
    let mut brief: IndexMap<&str, JsonText> = IndexMap::new();
    let mut cut = Vec::new();
    for (name, value) in &content.attributes {
        let text =
            Some(value.get()).filter(|json| json.len() > BRIEF_CHARS && json.starts_with('"'));
        let text: String = text
            .and_then(|json| serde_json::from_str(json).ok())
            .unwrap_or_default();
        if let Some((end, _)) = text.char_indices().nth(BRIEF_CHARS) {
            brief.insert(name, (&serde_json::json!(text[..end])).into());
            cut.push(name);
        } else if value.is_nested() && value.get().len() > BRIEF_JSON_BYTES {
            cut.push(name);
        } else {
            brief.insert(name, value.clone());
        }
    }
    if !cut.is_empty() {
        brief.insert("+cut", (&serde_json::json!(cut)).into());
    }
    brief.extend(
        stac::brief_members(id, content)
            .iter()
            .map(|(name, it)| (*name, it.into())),
    );
    let bytes = brief.iter().map(|(name, it)| name.len() + it.get().len());
    let excerpt = ty.and_then(|ty| excerpts::of(ty, content, bytes.sum()));
    brief.extend(excerpt.map(|it| (excerpts::MEMBER, it)));
    serde_json::to_string(&brief).unwrap_or_default()
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        tracing::error!(%error, "stored JSON cannot be read");
        Code::Internal.because("Stored content cannot be read. The server's log has the cause.")
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        let unavailable = |detail: &str| {
            tracing::warn!(%error, "the database is not available");
            Code::Unavailable.because(detail)
        };
        let database = error.as_database_error();
        let state = database.and_then(|error| error.code()).unwrap_or_default();
        let drew_a_taken_id =
            database.and_then(|error| error.constraint()) == Some("revisions_pkey");
        match (&error, state.as_ref()) {
            (_, state) if drew_a_taken_id || matches!(state, "40001" | "40P01") => Error {
                retryable: true,
                ..Code::Unavailable.because("The request lost a race. Send it again.")
            },
            (_, "57014") => {
                Code::QueryTimeout.because("The query was cancelled (limits.query_timeout_ms).")
            }
            (_, "55P03") => Error {
                blocked: true,
                ..Code::QueryTimeout
                    .because("Another write holds the resource (limits.query_timeout_ms).")
            },
            (_, "42P01" | "3F000") => unavailable("The database's tables have been replaced."),
            (_, "26000" | "42P05") => unavailable(
                "The database's session has changed, as it does behind a pooler in transaction mode.",
            ),
            (_, state) if state.starts_with("54") => {
                Code::LimitExceeded.because("The request is too large or complex for PostgreSQL.")
            }
            // 08P01 is a malformed message, which is this program's fault.
            (_, state)
                if state != "08P01"
                    && ["08", "25", "28", "3D", "53", "55", "57", "58"]
                        .iter()
                        .any(|class| state.starts_with(class)) =>
            {
                unavailable("The database cannot take the request.")
            }
            (sqlx::Error::PoolTimedOut, _) => {
                unavailable("No database connection came free in time.")
            }
            (
                sqlx::Error::Io(_)
                | sqlx::Error::Tls(_)
                | sqlx::Error::Protocol(_)
                | sqlx::Error::InvalidArgument(_)
                | sqlx::Error::PoolClosed,
                _,
            ) => unavailable("The database does not answer."),
            _ => {
                tracing::error!(%error, "a query failed");
                Code::Internal.because("A query failed. The server's log has the cause.")
            }
        }
    }
}
