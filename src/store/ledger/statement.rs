//! Joins several writes into one statement, since round trips are most of what a write costs.

use sqlx::postgres::PgArguments;
use sqlx::{Arguments, AssertSqlSafe, Encode, Postgres, Type};

use crate::error::Result;
use crate::store::Session;

/// Its writes do not see each other's rows, so no two may touch the same one.
#[derive(Default)]
pub struct Statement {
    writes: Vec<String>,
    arguments: PgArguments,
}

impl Statement {
    /// Adds a write. Its `unnest(?)` gets the arrays that are then bound with `column`.
    pub fn write(&mut self, sql: &str) -> &mut Self {
        self.writes.push(sql.to_owned());
        self
    }

    /// Binds one field of each item, as an array.
    pub fn column<'a, 'q, T, V>(&mut self, items: &'a [T], field: impl Fn(&'a T) -> V) -> &mut Self
    where
        Vec<V>: Encode<'q, Postgres> + Type<Postgres>,
    {
        // Encoding fails only past 2 GB, and then PostgreSQL refuses the statement for its missing value.
        let number = self.arguments.len() + 1;
        let _ = self.arguments.add(items.iter().map(field).collect::<Vec<V>>());
        if let Some(write) = self.writes.last_mut() {
            *write = write.replacen('?', &format!("${number}, ?"), 1);
        }
        self
    }

    pub async fn run(self, session: &mut Session) -> Result<()> {
        let writes =
            self.writes.iter().enumerate().map(|(index, write)| format!("w{index} AS ({})", write.replace(", ?", "")));
        let text = format!("WITH {} SELECT", writes.collect::<Vec<_>>().join(", "));
        sqlx::query_with(AssertSqlSafe(text), self.arguments).execute(&mut *session.tx).await?;
        Ok(())
    }
}
