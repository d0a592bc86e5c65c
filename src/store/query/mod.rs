//! Turns the typed query tree into SQL. Users' values are always bound; only configured names,
//! which are plain ASCII, and the server's own numbers are written into the text.

mod collections;
mod fields;
mod files;
mod filters;
mod locales;
mod paging;
mod paths;
mod ranking;
mod search;
mod system;
mod visibility;
mod windows;

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{Arguments, AssertSqlSafe, Encode, Postgres, Type, TypeInfo};

pub use fields::{Row, holds, index_key, stored_members, stored_value, typed};
pub use files::{FileMark, FileRequest};
pub use locales::{locale_of, source_in};
pub use paths::{PathMatch, PathSearch, PathSql};
pub use visibility::SqlSelector;
pub use windows::window_index;

use super::Session;
use super::connections::State;
use crate::error::Result;
use crate::model::schema::Names;
use crate::model::view::View;

/// PostgreSQL holds the plan of each kept statement in memory, and that of a huge filter takes
/// megabytes.
const LONGEST_KEPT_STATEMENT: usize = 16 << 10;

/// The state of one statement being built.
pub struct Sql<'a> {
    pub view: &'a View,
    /// The view's own, unless the statement finds out which one applies.
    pub selector: SqlSelector,
    arguments: PgArguments,
    /// The type of each bound value. Prepared statements are kept by their text, and a value may be
    /// bound for a condition that the caller's access then leaves out, so the text alone does not
    /// tell them apart.
    signature: String,
    aliases: usize,
    case_collation: &'static str,
}

impl Sql<'_> {
    /// Returns the placeholder.
    pub fn bind<'q, T: Encode<'q, Postgres> + Type<Postgres>>(&mut self, value: T) -> String {
        self.signature.extend([" ", T::type_info().name()]);
        // Encoding fails only past 2 GB, and then PostgreSQL refuses the statement for its missing
        // value.
        let number = self.arguments.len() + 1;
        let _ = self.arguments.add(value);
        format!("${number}")
    }

    pub fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("t{}", self.aliases)
    }
}

impl Session {
    pub(super) fn sql<'a>(&self, view: &'a View) -> Sql<'a> {
        Sql {
            view,
            selector: SqlSelector::Known(view.selector),
            arguments: PgArguments::default(),
            signature: String::new(),
            aliases: 0,
            case_collation: self.case_collation,
        }
    }

    pub(super) async fn fetch(&mut self, mut text: String, sql: Sql<'_>) -> Result<Vec<PgRow>> {
        let state = self.connection.state;
        // A transaction was guarded when it began.
        if state != State::InTransaction {
            text.insert_str(0, "SELECT * FROM (");
            text.extend([") guarded WHERE ", &self.connection.identity.guard()]);
        }
        text.extend([" --", &sql.signature]);
        let is_kept = text.len() <= LONGEST_KEPT_STATEMENT;
        let query = sqlx::query_with(AssertSqlSafe(text), sql.arguments).persistent(is_kept);
        if state == State::Idle {
            self.connection.state = State::Running;
        }
        let rows = query.fetch_all(&mut *self.connection).await?;
        self.connection.state = state;
        Ok(rows)
    }
}

/// `'a', 'b'`
pub fn name_list(names: &Names) -> String {
    names
        .all()
        .map(|name| format!("'{name}'"))
        .collect::<Vec<_>>()
        .join(", ")
}

/// Picks the rows of `table` to change, by one lookup of its whole `key` for each row of `given`. A
/// join that was planned for an empty table would read all of it. The rows must be safe from other
/// writers, as those of a locked resource are: an update moves a row.
pub fn one_by_one(table: &str, given: &str, key: &str) -> String {
    format!("ctid = ANY(ARRAY(SELECT (SELECT ctid FROM {table} WHERE {key}) FROM {given}))")
}

/// `column IN (1, 2)`, or `false` for no keys.
pub fn among(column: &str, keys: impl IntoIterator<Item = i32>) -> String {
    let keys: Vec<String> = keys.into_iter().map(|key| key.to_string()).collect();
    if keys.is_empty() {
        "false".to_owned()
    } else {
        format!("{column} IN ({})", keys.join(", "))
    }
}

pub fn any_of(conditions: &[String]) -> String {
    if conditions.is_empty() {
        "false".to_owned()
    } else {
        format!("(({}))", conditions.join(") OR ("))
    }
}

pub fn all_of(conditions: &[String]) -> String {
    if conditions.is_empty() {
        "true".to_owned()
    } else {
        format!("(({}))", conditions.join(") AND ("))
    }
}
