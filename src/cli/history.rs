//! `stemma import` and `stemma export`.

use std::fs::File;
use std::io::{BufWriter, IsTerminal, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use super::{COMMAND_TUNING, Places};
use crate::archive::{self, Summary};
use crate::text::Lines;

/// A bar on a terminal; elsewhere, a line every few seconds.
fn progress(template: &str) -> anyhow::Result<ProgressBar> {
    let bar = ProgressBar::no_length().with_style(ProgressStyle::with_template(template)?);
    if !std::io::stderr().is_terminal() {
        let watched = bar.clone();
        std::thread::spawn(move || {
            loop {
                std::thread::sleep(Duration::from_secs(5));
                if watched.is_finished() {
                    break;
                }
                let _ = writeln!(std::io::stderr(), "{} events so far", watched.position());
            }
        });
    }
    Ok(bar)
}

pub async fn import(places: &Places, file: &Path) -> anyhow::Result<()> {
    let mut config = places.config()?;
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
    let storage = places.open(COMMAND_TUNING, true).await?;
    let database = &storage.database;
    database.assign_type_keys(&mut config.schema).await?;
    let schema = Box::leak(Box::new(config.schema));

    let (started, bar) = (
        Instant::now(),
        progress("{spinner} {human_pos} events, {elapsed}")?,
    );
    let summary = archive::import(database, schema, config.limits, lines, &bar).await;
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

pub async fn export(places: &Places, file: Option<&Path>) -> anyhow::Result<()> {
    let config = places.config()?;
    // An empty export of the wrong place would pass for a backup.
    ensure!(
        places.has_database(),
        "there is no database in {}, and DATABASE_URL is not set",
        places.data_dir.display()
    );
    let storage = places.open(COMMAND_TUNING, true).await?;
    let bar = progress("{wide_bar} {human_pos}/{human_len} events")?;
    let write = async |out: &mut dyn Write| {
        archive::export(
            &storage.database,
            &config.schema,
            &mut BufWriter::new(out),
            &bar,
        )
        .await
    };
    let result = match file.filter(|file| *file != "-") {
        None => write(&mut std::io::stdout().lock()).await,
        // A device or a pipe cannot be replaced.
        Some(path) if path.exists() && !path.is_file() => write(&mut File::create(path)?).await,
        Some(path) => {
            let folder = path
                .parent()
                .filter(|folder| *folder != "")
                .unwrap_or(Path::new("."));
            // Moved into place when it is whole, so a failed export leaves an earlier one as it
            // was.
            let mut draft = tempfile::NamedTempFile::new_in(folder)
                .with_context(|| format!("cannot write {}", path.display()))?;
            write(&mut draft).await?;
            draft.as_file().sync_all()?;
            Ok(draft.persist(path).map(drop)?)
        }
    };
    bar.finish_and_clear();
    result
}
