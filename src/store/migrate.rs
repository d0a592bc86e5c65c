//! The embedded migrations. Released ones are never edited: their checksums are verified at each
//! start.

use anyhow::{Context, bail, ensure};
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::{Executor, PgConnection, SqlSafeStr};

const MIGRATIONS: &[(i64, &str, &str)] = &[
    (
        1,
        "repository",
        include_str!("../../migrations/0001_repository.sql"),
    ),
    (
        2,
        "publishing",
        include_str!("../../migrations/0002_publishing.sql"),
    ),
];

/// Refuses a server that Stemma cannot use, and a database that a newer release has written.
pub async fn check_server(connection: &mut PgConnection) -> anyhow::Result<()> {
    let (version, encoding, is_migrated): (i32, String, bool) = sqlx::query_as(
        "SELECT current_setting('server_version_num')::int, current_setting('server_encoding'),
                to_regclass('stemma._sqlx_migrations') IS NOT NULL",
    )
    .fetch_one(&mut *connection)
    .await?;
    ensure!(
        version >= 150_000,
        "PostgreSQL 15 or later is needed; this is {}",
        version / 10_000
    );
    ensure!(
        encoding == "UTF8",
        "the database's encoding must be UTF8, not {encoding}"
    );
    if is_migrated {
        let stored: Option<i64> = sqlx::query_scalar("SELECT max(version) FROM _sqlx_migrations")
            .fetch_one(connection)
            .await?;
        let known = MIGRATIONS.last().map_or(0, |(version, ..)| *version);
        if let Some(stored) = stored.filter(|stored| *stored > known) {
            bail!(
                "the database was written by a newer release of Stemma (format {stored}; this \
                 release knows up to {known}). Upgrade Stemma; nothing was changed"
            );
        }
    }
    Ok(())
}

pub async fn run(connection: &mut PgConnection) -> anyhow::Result<()> {
    // The lock lasts until the connection closes. It covers the schema's creation, which sqlx's own
    // would not.
    let prepare = "SELECT pg_advisory_lock(hashtext('stemma migrations'));
        DO $$ BEGIN IF to_regnamespace('stemma') IS NULL THEN CREATE SCHEMA stemma; END IF; END $$";
    connection.execute(sqlx::raw_sql(prepare)).await.context(
        "cannot create the schema \"stemma\". Grant the user CREATE on the database,
         or create the schema for it",
    )?;
    let migrations = MIGRATIONS.iter().map(|&(version, name, sql)| {
        Migration::new(
            version,
            name.into(),
            MigrationType::Simple,
            sql.into_sql_str(),
            false,
        )
    });
    let mut migrator = Migrator::with_migrations(migrations.collect());
    migrator.set_locking(false);
    match migrator.run_direct(None, connection, false).await {
        Err(MigrateError::VersionMismatch(version)) => {
            bail!(
                "the database's migration {version} differs from this release's: an unreleased \
                 build wrote it"
            )
        }
        result => result.context("cannot migrate the database"),
    }
}
