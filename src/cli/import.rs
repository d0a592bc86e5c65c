//! `stemma import --type`, for CSV and Markdown.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, anyhow};

use super::Places;
use super::output::progress;
use crate::editing::importing::Outcome;
use crate::importing::{self, Options, Report, Source};

pub async fn run(
    places: &Places,
    path: &Path,
    type_name: &str,
    options: &Options,
) -> anyhow::Result<()> {
    let config = places.config()?;
    let unknown = |why| {
        let hint = format!("stemma init --from {} --type {type_name}", path.display());
        anyhow!("{}: {why} To add it, run: {hint}", config.origin)
    };
    config.schema.find(type_name).map_err(unknown)?;
    let source = Source::open(path, &options.reading, &config.limits)?;
    let (_storage, services) = places.services(&config).await?;
    let (database, ty) = (
        &services.database,
        services.schema.find(type_name).map_err(unknown)?,
    );
    // The checks of unique values and paths need them.
    database.build_indexes(services.schema, false).await?;
    let (started, bar) = (
        Instant::now(),
        progress("{spinner} {human_pos} read, {elapsed}", "read")?,
    );
    let report = importing::import(&services, ty, &source, options, &bar).await;
    bar.finish_and_clear();
    let report = report.context("nothing was imported")?;
    for (kind, (count, first)) in &report.warnings {
        let more = if *count > 1 {
            format!(" ({count} times). First")
        } else {
            String::new()
        };
        eprintln!("warning: {}{more}: {first}", kind.trim_end_matches('.'));
    }
    if report.counts.is_empty() {
        eprintln!("warning: {} holds nothing to import.", path.display());
    }
    let verb = if options.dry_run {
        "Would import"
    } else {
        "Imported"
    };
    let view = match &options.branch {
        Some(name) => format!(" on the branch {name}"),
        None if options.draft => " as drafts".into(),
        None => String::new(),
    };
    eprintln!(
        "{verb} {type_name}{view} in {:.1} s: {}.",
        started.elapsed().as_secs_f64(),
        counts(&report)
    );
    if !options.dry_run {
        database.analyze().await?;
    }
    Ok(())
}

fn counts(report: &Report) -> String {
    let always = [
        (Outcome::Created, "created"),
        (Outcome::Changed, "changed"),
        (Outcome::Unchanged, "unchanged"),
    ];
    let if_any = [
        (Outcome::Deleted, "deleted"),
        (
            Outcome::LeftDown,
            "left as someone has unpublished or deleted them",
        ),
        (
            Outcome::LeftUp,
            "left published although their files are deleted",
        ),
    ];
    let outcomes = always.into_iter().chain(
        if_any
            .into_iter()
            .filter(|(it, _)| report.counts.contains_key(it)),
    );
    let counted =
        outcomes.map(|(it, words)| format!("{} {words}", report.counts.get(&it).unwrap_or(&0)));
    Vec::from_iter(counted).join(", ")
}
