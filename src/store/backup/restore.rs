//! Replaces Stemma's tables with those of a backup, in one transaction.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use indicatif::ProgressBar;
use sqlx::Executor;
use tokio::io::BufReader;
use tokio::process::Command;

use super::objects::{self, Loader};
use super::{Program, has_table, script};
use crate::store::cluster::{Prefer, client_program};
use crate::store::connections::Link;
use crate::store::{Location, Purpose, migrate};

/// Servers' single statements take their locks in any order, so one may deadlock with the drop.
const DROP_ATTEMPTS: usize = 10;
/// The schema itself stays, since the user may not be allowed to make it. Nothing cascades, so what
/// others have built on the tables stops the restore, and is not lost.
const DROP_EVERYTHING: &str = "DO $$ DECLARE kind text; names text; BEGIN
    FOR kind, names IN SELECT k, string_agg(name, ', ') FROM (
        SELECT 'TABLE', oid::regclass::text FROM pg_class
        WHERE relnamespace = 'stemma'::regnamespace AND relkind = 'r'
        UNION ALL SELECT 'VIEW', oid::regclass::text FROM pg_class
        WHERE relnamespace = 'stemma'::regnamespace AND relkind = 'v'
        UNION ALL SELECT 'FUNCTION', oid::regprocedure::text FROM pg_proc
        WHERE pronamespace = 'stemma'::regnamespace) found (k, name) GROUP BY k ORDER BY k DESC
    LOOP EXECUTE format('DROP %s %s', kind, names); END LOOP; END $$";
const USE_LZ4: &str = "DO $$ BEGIN SET LOCAL default_toast_compression = lz4;
    EXCEPTION WHEN invalid_parameter_value THEN NULL; END $$";
const KEEP_LZ4: &str = "DO $$ BEGIN ALTER TABLE contents ALTER attributes SET COMPRESSION lz4;
    EXCEPTION WHEN feature_not_supported THEN NULL; END $$";

/// A backup file, and the program that can read it.
pub struct Archive {
    file: File,
    pg_restore: PathBuf,
}

impl Archive {
    pub fn open(mut file: File) -> anyhow::Result<Self> {
        let mut start = Vec::new();
        (&file).take(5).read_to_end(&mut start)?;
        ensure!(
            start == b"PGDMP",
            "it was not made by stemma backup, or by pg_dump --format=custom. A history file is \
             loaded with stemma import"
        );
        file.rewind().context("it must be a plain file")?;
        let pg_restore = client_program("pg_restore", 0, Prefer::Newest)?;
        Ok(Self { file, pg_restore })
    }
}

/// Returns how many events the database then has. Files that were in a bucket go to `file_store`.
pub async fn restore(
    location: &Location,
    archive: &Archive,
    replace: bool,
    file_store: &str,
    progress: &ProgressBar,
) -> anyhow::Result<i64> {
    let mut link = location.connect(true).await?;
    let mut files = Loader {
        backup: &archive.file,
        store: file_store,
        progress,
        written: Vec::new(),
    };
    let loaded = load(&mut link, archive, replace, &mut files).await;
    if loaded.is_err() {
        files.undo().await;
    }
    let events = loaded.context("nothing was restored")?;
    let committed = link.execute("COMMIT").await;
    committed.context("the restore may or may not have been stored. Run it again")?;
    link.close().await;
    Ok(events)
}

async fn load(
    link: &mut Link,
    archive: &Archive,
    replace: bool,
    files: &mut Loader<'_>,
) -> anyhow::Result<i64> {
    migrate::check_server(link, Purpose::Write).await?;
    // First without locks, so that a refusal holds up no server.
    check_replaceable(link, replace).await?;
    link.execute("BEGIN ISOLATION LEVEL READ COMMITTED").await?;
    link.execute("SELECT pg_advisory_xact_lock(hashtext('stemma migrations'))")
        .await?;
    migrate::create_schema(link).await?;
    // Every transaction of a server begins with the clock, so none is open once this is granted.
    if has_table(link, "clock").await? {
        link.execute("LOCK clock").await?;
    }
    check_replaceable(link, replace).await?;
    let replaced_objects = objects::known(link).await?;
    drop_everything(link).await?;

    link.execute(USE_LZ4).await?;
    let mut command = Command::new(&archive.pg_restore);
    command
        .args(["--file=-", "--schema=stemma", "--no-owner", "--no-acl"])
        .arg("--no-tablespaces")
        .stdin(archive.file.try_clone()?);
    let (program, output) = Program::start("pg_restore", &mut command)?;
    script::run(
        link,
        BufReader::with_capacity(256 << 10, output),
        files.progress,
    )
    .await?;
    program.finish().await?;

    link.execute("SET search_path = stemma").await?;
    match migrate::stored_format(link).await {
        Ok(0) => bail!("the backup has none of Stemma's tables"),
        format => format.context("the backup is not usable")?,
    };
    files.load(link).await?;
    objects::expire(link, replaced_objects).await?;
    link.execute(KEEP_LZ4).await?;
    link.execute(crate::store::indexes::analyze()).await?;
    let count = sqlx::query_scalar("SELECT position FROM clock");
    Ok(count.fetch_one(link).await?)
}

/// The types and the admin token that a first start makes are not content.
async fn check_replaceable(link: &mut Link, replace: bool) -> anyhow::Result<()> {
    if !replace && has_table(link, "events").await? {
        let any = sqlx::query("SELECT FROM events LIMIT 1").fetch_optional(link);
        ensure!(
            any.await?.is_none(),
            "the database has content. To discard that, add --replace"
        );
    }
    Ok(())
}

async fn drop_everything(link: &mut Link) -> sqlx::Result<()> {
    link.execute("SAVEPOINT locked").await?;
    for _ in 1..DROP_ATTEMPTS {
        match link.execute(DROP_EVERYTHING).await {
            Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some("40P01") => {
                link.execute("ROLLBACK TO locked").await?;
            }
            result => return result.map(drop),
        }
    }
    link.execute(DROP_EVERYTHING).await.map(drop)
}
