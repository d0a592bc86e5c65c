//! Finds out what state a database's tables are in, and migrates them. Released migrations are never
//! edited: their checksums are verified at each start.

use anyhow::{Context, bail, ensure};
use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::{Executor, SqlSafeStr};

use super::connections::Link;

/// Each migration's name, its text, and the tables that it makes.
const MIGRATIONS: [(&str, &str, &[&str]); 9] = [
    (
        "repository",
        include_str!("../../migrations/0001_repository.sql"),
        &[
            "types",
            "branches",
            "resources",
            "revisions",
            "contents",
            "heads",
            "publications",
            "mentions",
            "events",
            "clock",
            "tokens",
            "schedules",
            "webhook_cursors",
        ],
    ),
    (
        "publishing",
        include_str!("../../migrations/0002_publishing.sql"),
        &["secrets"],
    ),
    (
        "webhook batches",
        include_str!("../../migrations/0003_webhook_batches.sql"),
        &[],
    ),
    (
        "content",
        include_str!("../../migrations/0004_content.sql"),
        &[
            "search_vectors",
            "search_progress",
            "blobs",
            "blob_chunks",
            "files",
            "file_styles",
            "file_uses",
            "uploads",
        ],
    ),
    (
        "sites",
        include_str!("../../migrations/0005_sites.sql"),
        &["access_tokens"],
    ),
    (
        "locales",
        include_str!("../../migrations/0006_locales.sql"),
        &["first_locale"],
    ),
    (
        "people",
        include_str!("../../migrations/0007_people.sql"),
        &["people", "sessions", "sign_in_attempts", "reviews"],
    ),
    (
        "ranking",
        include_str!("../../migrations/0008_ranking.sql"),
        &[],
    ),
    (
        "translated",
        include_str!("../../migrations/0009_translated.sql"),
        &[],
    ),
];

/// What a database is opened for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Makes or migrates the tables.
    Write,
    /// For a running server whose database has changed. It migrates, but never makes the tables: an
    /// empty database is then the wrong one, or one that is about to be restored into.
    Resume,
    /// Like `Write`, but a standby will do.
    Read,
    /// Changes nothing.
    Inspect,
}

impl Purpose {
    pub(super) fn needs_primary(self) -> bool {
        matches!(self, Purpose::Write | Purpose::Resume)
    }
}

/// Why a database that answers cannot be used. Clients may be told this.
#[derive(Debug)]
pub struct Unusable(String);

impl std::fmt::Display for Unusable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Unusable {}

fn half_restored(sign: &str) -> Unusable {
    Unusable(format!(
        "the database is half restored: {sign}. Unless a restore is still running, restore the \
         backup again with: stemma restore --replace FILE"
    ))
}

fn migrations() -> Vec<Migration> {
    let numbered = (1..).zip(MIGRATIONS);
    numbered
        .map(|(version, (name, sql, _))| {
            let kind = MigrationType::Simple;
            Migration::new(version, name.into(), kind, sql.into_sql_str(), false)
        })
        .collect()
}

/// Refuses a server that Stemma cannot use.
pub(super) async fn check_server(link: &mut Link, purpose: Purpose) -> anyhow::Result<()> {
    let (version, encoding, syncs): (i32, String, bool) = sqlx::query_as(
        "SELECT current_setting('server_version_num')::int, current_setting('server_encoding'),
                current_setting('fsync')::boolean",
    )
    .fetch_one(link)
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
    if !syncs && purpose.needs_primary() {
        tracing::warn!("PostgreSQL has fsync off, so a power cut can lose or damage content");
    }
    Ok(())
}

/// How many migrations the database has had. It refuses one that a newer release wrote, or that is
/// not whole.
pub(super) async fn stored_format(link: &mut Link) -> anyhow::Result<usize> {
    // A restore makes the indexes last, so a table that has one has its rows.
    let tables: Vec<(String, bool)> = sqlx::query_as(
        "SELECT relname::text, EXISTS (SELECT FROM pg_index i JOIN pg_class x ON x.oid = indexrelid
            WHERE indrelid = t.oid AND NOT starts_with(x.relname, 'field_'))
         FROM pg_class t WHERE relnamespace = to_regnamespace('stemma') AND relkind = 'r'",
    )
    .fetch_all(&mut *link)
    .await?;
    let is_filled = |table: &str| Some(tables.iter().find(|(name, _)| name == table)?.1);
    let stored: Vec<(i64, Vec<u8>)> = match is_filled("_sqlx_migrations") {
        None => Vec::new(),
        Some(_) => {
            let select = "SELECT version, checksum FROM stemma._sqlx_migrations ORDER BY 1";
            sqlx::query_as(select).fetch_all(&mut *link).await?
        }
    };
    let known = MIGRATIONS.len();
    if let Some((format, _)) = stored.last().filter(|(format, _)| *format > known as i64) {
        bail!(Unusable(format!(
            "the database was written by a newer release of Stemma (format {format}; this release \
             knows up to {known}). Upgrade Stemma; nothing was changed"
        )));
    }
    for (index, (.., names)) in MIGRATIONS.iter().enumerate() {
        for name in *names {
            let fault = match (index < stored.len(), is_filled(name)) {
                (true, None) => "is missing",
                (true, Some(false)) => "has no index",
                (false, Some(_)) => "is not of the database's format",
                _ => continue,
            };
            bail!(half_restored(&format!("the table {name} {fault}")));
        }
    }
    for ((version, checksum), migration) in stored.iter().zip(migrations()) {
        ensure!(
            *checksum == *migration.checksum,
            "the database's migration {version} differs from this release's: an unreleased build \
             wrote it"
        );
    }
    let agree = "SELECT EXISTS (SELECT FROM stemma.clock
        WHERE position = (SELECT coalesce(max(position), 0) FROM stemma.events))";
    if !stored.is_empty() && !sqlx::query_scalar(agree).fetch_one(link).await? {
        bail!(half_restored("its clock and its events do not agree"));
    }
    Ok(stored.len())
}

/// Brings the tables to the state that `purpose` needs. Returns whether it made them.
pub(super) async fn prepare(link: &mut Link, purpose: Purpose) -> anyhow::Result<bool> {
    if matches!(stored_format(link).await, Ok(format) if format == MIGRATIONS.len()) {
        return Ok(false);
    }
    // Another server may be migrating. The lock covers the schema's creation, which sqlx's own
    // would not.
    link.execute("SELECT pg_advisory_lock(hashtext('stemma migrations'))")
        .await?;
    let result = prepare_alone(link, purpose).await;
    link.execute("SELECT pg_advisory_unlock_all()").await?;
    result
}

async fn prepare_alone(link: &mut Link, purpose: Purpose) -> anyhow::Result<bool> {
    let format = stored_format(link).await?;
    if format == MIGRATIONS.len() || purpose == Purpose::Inspect {
        return Ok(false);
    }
    ensure!(
        !link.is_standby,
        "this is a standby, and its primary has not been migrated. Start this release's server there"
    );
    if format == 0 && purpose == Purpose::Resume {
        bail!(Unusable(
            "the database is empty. Restore a backup, or restart the server to begin afresh".into()
        ));
    }
    create_schema(link).await?;
    let mut migrator = Migrator::with_migrations(migrations());
    migrator.set_locking(false);
    let (raw, watch) = link.split();
    let migrated = watch.over(migrator.run_direct(None, raw, false)).await?;
    migrated.context("cannot migrate the database")?;
    Ok(format == 0)
}

pub(super) async fn create_schema(link: &mut Link) -> anyhow::Result<()> {
    let create = "DO $$ BEGIN IF to_regnamespace('stemma') IS NULL THEN CREATE SCHEMA stemma; END IF; END $$";
    link.execute(create).await.map(drop).context(
        "cannot create the schema \"stemma\". Grant the user CREATE on the database, or create the \
         schema for it",
    )
}
