//! Runs the SQL script that `pg_restore` makes of a backup.
//!
//! Stemma runs it on its own connection, so that it can check the result before it commits.

use anyhow::{Context, ensure};
use indicatif::ProgressBar;
use sqlx::{AssertSqlSafe, Executor};
use tokio::io::{AsyncBufRead, AsyncBufReadExt};

use crate::store::connections::Link;

const CHUNK_BYTES: usize = 256 << 10;

/// Lines that are for `psql`, or that not every server knows.
fn is_left_out(line: &str) -> bool {
    ["\\restrict ", "\\unrestrict ", "SET transaction_timeout "]
        .iter()
        .any(|start| line.starts_with(start))
        || line.starts_with("ALTER TABLE ") && line.contains(" SET COMPRESSION ")
}

pub(super) async fn run(
    link: &mut Link,
    mut script: impl AsyncBufRead + Unpin,
    progress: &ProgressBar,
) -> anyhow::Result<()> {
    let mut statements = String::new();
    loop {
        let mut line = String::new();
        let is_end = script.read_line(&mut line).await? == 0;
        let starts_rows = line.starts_with("COPY ") && line.ends_with(" FROM stdin;\n");
        if is_end || starts_rows {
            let statements = AssertSqlSafe(std::mem::take(&mut statements));
            link.execute(statements).await?;
        }
        if is_end {
            return Ok(());
        } else if starts_rows {
            copy_rows(link, &line, &mut script, progress).await?;
        } else if !is_left_out(&line) {
            statements += &line;
        }
    }
}

async fn copy_rows(
    link: &mut Link,
    statement: &str,
    script: &mut (impl AsyncBufRead + Unpin),
    progress: &ProgressBar,
) -> anyhow::Result<()> {
    let (raw, watch) = link.split();
    let mut copy = watch.over(raw.copy_in_raw(statement)).await??;
    let (mut chunk, mut is_last) = (Vec::new(), false);
    while !is_last {
        let start = chunk.len();
        let length = script.read_until(b'\n', &mut chunk).await?;
        ensure!(length > 0, "the backup is cut off or damaged");
        is_last = &chunk[start..] == b"\\.\n";
        if is_last {
            chunk.truncate(start);
        }
        if is_last || chunk.len() >= CHUNK_BYTES {
            progress.inc(chunk.len() as u64);
            watch.over(copy.send(std::mem::take(&mut chunk))).await??;
        }
    }
    let copied = watch.over(copy.finish()).await?;
    copied.map(drop).context("a table's rows were refused")
}
