//! Backups, in the custom format of PostgreSQL's `pg_dump`.

mod objects;
mod restore;
mod script;

use std::io::Write;
use std::process::Stdio;

use anyhow::{Context, bail, ensure};
use indicatif::ProgressBar;
use sqlx::{AssertSqlSafe, Executor, Row as _};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::process::{Child, ChildStdout, Command};
use tokio::task::JoinHandle;

pub use self::restore::{Archive, restore};
use super::Location;
use super::cluster::{Prefer, client_program};
use super::connections::Link;
use super::files::KEEP_OBJECTS;
use super::migrate;

/// One of PostgreSQL's programs at work. Dropping it kills that.
struct Program {
    name: &'static str,
    child: Child,
    complaints: JoinHandle<String>,
}

async fn read_all(mut from: impl AsyncRead + Unpin) -> String {
    let mut bytes = Vec::new();
    let _ = from.read_to_end(&mut bytes).await;
    String::from_utf8_lossy(&bytes).trim().to_owned()
}

impl Program {
    fn start(name: &'static str, command: &mut Command) -> anyhow::Result<(Self, ChildStdout)> {
        let command = command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let child = command.kill_on_drop(true).spawn();
        let mut child = child.with_context(|| format!("cannot run {name}"))?;
        let pipes = child.stdout.take().zip(child.stderr.take());
        let (output, complaints) = pipes.context("a pipe is missing")?;
        let program = Self {
            name,
            child,
            complaints: tokio::spawn(read_all(complaints)),
        };
        Ok((program, output))
    }

    async fn finish(mut self) -> anyhow::Result<()> {
        let status = self.child.wait().await?;
        if !status.success() {
            bail!(
                "{} failed ({status}). {}",
                self.name,
                self.complaints.await?
            );
        }
        Ok(())
    }
}

async fn has_table(link: &mut Link, name: &str) -> sqlx::Result<bool> {
    let select = sqlx::query_scalar("SELECT to_regclass('stemma.' || $1) IS NOT NULL");
    select.bind(name).fetch_one(link).await
}

/// Writes one snapshot of Stemma's schema. The result is whole only if this succeeds.
pub async fn dump(
    location: &Location,
    out: &mut impl Write,
    progress: &ProgressBar,
) -> anyhow::Result<()> {
    let mut link = location.connect(false).await?;
    ensure!(
        migrate::stored_format(&mut link).await? > 0,
        "the database has none of Stemma's tables"
    );
    let version = link.fetch_one("SELECT current_setting('server_version_num')::int / 10000");
    let version = version.await?.try_get::<i32, _>(0)?.cast_unsigned();
    // The snapshot is shared, so that the files in buckets are those that the archive names.
    let lock = format!("SELECT pg_advisory_lock_shared({KEEP_OBJECTS})");
    link.execute(AssertSqlSafe(lock)).await?;
    link.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        .await?;
    let snapshot: String = link
        .fetch_one("SELECT pg_export_snapshot()")
        .await?
        .try_get(0)?;
    // The oldest one that will do, since older programs cannot read a newer one's files.
    let mut command = Command::new(client_program("pg_dump", version, Prefer::Oldest)?);
    // Without the choice of compression, a server that lacks lz4 can take the backup too.
    command
        .args(["--format=custom", "--schema=stemma", "--no-password"])
        .args(["--no-toast-compression", "--lock-wait-timeout=60s"])
        .args(["--snapshot", &snapshot])
        .envs(link.host().environment())
        .stdin(Stdio::null());
    let (program, mut output) = Program::start("pg_dump", &mut command)?;
    let copy = async {
        let mut buffer = vec![0; 256 << 10];
        while let length @ 1.. = output.read(&mut buffer).await? {
            out.write_all(&buffer[..length])?;
            progress.inc(length as u64);
        }
        program.finish().await
    };
    // pg_dump itself would wait for a stopped server for ever.
    tokio::select! {
        result = copy => result?,
        error = link.until_lost() => return Err(error).context("the database was lost"),
    }
    objects::append(&mut link, out, progress).await
}
