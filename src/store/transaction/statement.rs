//! Runs several writes as one statement, to save round trips.

use sqlx::postgres::PgArguments;
use sqlx::{Arguments, AssertSqlSafe, Encode, Postgres, Type};

use crate::error::Result;
use crate::store::Session;

/// The writes share a snapshot, so two must never change the same row.
#[derive(Default)]
pub struct Statement {
    writes: Vec<String>,
    arguments: PgArguments,
}

/// Rows that are sent with a statement, as one array for each column.
pub struct Rows<'s, 'a, T> {
    arguments: &'s mut PgArguments,
    items: &'a [T],
    placeholders: Vec<String>,
    names: Vec<&'static str>,
}

impl Statement {
    /// Starts a table with one row for each item.
    pub fn rows<'a, T>(&mut self, items: &'a [T]) -> Rows<'_, 'a, T> {
        Rows {
            arguments: &mut self.arguments,
            items,
            placeholders: Vec::new(),
            names: Vec::new(),
        }
    }

    pub fn write(&mut self, sql: String) {
        self.writes.push(sql);
    }

    pub async fn run(self, session: &mut Session) -> Result<()> {
        let writes = self
            .writes
            .iter()
            .enumerate()
            .map(|(index, write)| format!("w{index} AS ({write})"));
        let text = format!("WITH {} SELECT", writes.collect::<Vec<_>>().join(", "));
        sqlx::query_with(AssertSqlSafe(text), self.arguments)
            .execute(&mut *session.connection)
            .await?;
        Ok(())
    }
}

impl<'a, T> Rows<'_, 'a, T> {
    pub fn column<'q, V>(mut self, name: &'static str, value: impl Fn(&'a T) -> V) -> Self
    where
        Vec<V>: Encode<'q, Postgres> + Type<Postgres>,
    {
        self.placeholders
            .push(format!("${}", self.arguments.len() + 1));
        self.names.push(name);
        // Encoding fails only past 2 GB, and then PostgreSQL refuses the statement for its missing
        // value.
        let _ = self
            .arguments
            .add(self.items.iter().map(value).collect::<Vec<V>>());
        self
    }

    /// The rows as an item of a FROM list, with the alias `given`.
    pub fn finish(self) -> String {
        format!(
            "unnest({}) given ({})",
            self.placeholders.join(", "),
            self.names.join(", ")
        )
    }

    /// A write that inserts the rows into the columns of the same names.
    pub fn inserted_into(self, table: &str) -> String {
        format!(
            "INSERT INTO {table} ({}) SELECT * FROM {}",
            self.names.join(", "),
            self.finish()
        )
    }
}
