//! `stemma import` and `stemma export`, for history files.

use std::fs::File;
use std::io::{BufWriter, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::time::Instant;

use anyhow::Context;

use super::Places;
use super::output::{MidLine, PartialFile, progress};
use crate::archive::{self, Summary};
use crate::editing::Services;
use crate::store::Purpose;
use crate::text::Lines;

pub async fn import(places: &Places, file: &Path) -> anyhow::Result<()> {
    let config = places.config()?;
    let extension = file.extension().unwrap_or_default().to_ascii_lowercase();
    anyhow::ensure!(
        !file.is_dir() && !["csv", "tsv", "xlsx"].iter().any(|it| extension == *it)
            || is_history(file),
        "{} is no history file. Name the type to import it as, with --type",
        file.display()
    );
    let name = if file == "-" {
        "standard input".to_owned()
    } else {
        file.display().to_string()
    };
    let lines = if file == "-" {
        Lines::new(std::io::stdin())
    } else {
        File::open(file).map_err(Into::into).and_then(Lines::new)
    };
    let lines = lines.with_context(|| format!("cannot read {name}"))?;
    let (_storage, services) = places.services(&config).await?;
    let Services {
        database, schema, ..
    } = &services;

    let (started, bar) = (
        Instant::now(),
        progress("{spinner} {human_pos} events, {elapsed}", "events")?,
    );
    let summary = archive::import(&services, lines, &bar).await;
    bar.finish_and_clear();
    let Summary {
        events,
        revisions,
        skipped,
        misfits,
    } = summary.with_context(|| format!("nothing was imported. {name}"))?;
    database
        .build_indexes(schema, false)
        .await
        .context("the import is stored, but its indexes are not built yet")?;
    database.analyze().await?;
    if events + skipped == 0 {
        eprintln!(
            "warning: {name} holds no events. If an export or a pipe made it, that may have failed."
        );
    }
    for (field, (count, first)) in misfits {
        eprintln!(
            "warning: {field} does not fit the configuration in {count} revisions, which are \
             stored as they are. First at {first}"
        );
    }
    eprintln!(
        "Imported {events} events ({revisions} revisions) in {:.1} s; {skipped} were \
         already there.",
        started.elapsed().as_secs_f64()
    );
    Ok(())
}

/// Whatever its name says.
fn is_history(file: &Path) -> bool {
    let first = File::open(file)
        .ok()
        .and_then(|it| Lines::new(it).ok()?.next_line(64).ok());
    first.is_some_and(|line| {
        line.is_none_or(|it| it.trim_ascii().first().is_none_or(|it| *it == b'{'))
    })
}

pub async fn export(places: &Places, file: Option<&Path>) -> anyhow::Result<()> {
    match file.filter(|file| *file != "-") {
        // Rust's own standard output would send each line as it ends.
        None => {
            export_to_stream(
                places,
                std::io::stdout().as_fd().try_clone_to_owned()?.into(),
            )
            .await
        }
        // A device or a pipe cannot be replaced.
        Some(path) if path.exists() && !path.is_file() => {
            export_to_stream(places, File::create(path)?).await
        }
        Some(path) => {
            let mut partial = PartialFile::for_path(path)?;
            write_history(places, &mut partial.file).await?;
            partial.finish()
        }
    }
}

async fn export_to_stream(places: &Places, mut stream: File) -> anyhow::Result<()> {
    if stream.is_terminal() {
        return write_history(places, &mut stream).await;
    }
    let mut out = MidLine::begin(stream)?;
    write_history(places, &mut out).await?;
    Ok(out.finish()?)
}

async fn write_history(places: &Places, out: &mut dyn Write) -> anyhow::Result<()> {
    let config = places.config()?;
    places.require_database()?;
    let (_storage, database) = places.open(Purpose::Read).await?;
    let bar = progress("{wide_bar} {human_pos}/{human_len} events", "events")?;
    let result = archive::export(&database, &config.schema, &mut BufWriter::new(out), &bar).await;
    bar.finish_and_clear();
    result
}
