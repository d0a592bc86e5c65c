//! `stemma backup` and `stemma restore`.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, ensure};
use indicatif::HumanBytes;

use super::Places;
use super::output::{PartialFile, progress};
use crate::store::backup::{self, Archive};

const TEMPLATE: &str = "{spinner} {bytes}, {elapsed}";

pub async fn back_up(places: &Places, path: &Path) -> anyhow::Result<()> {
    ensure!(
        path != "-" && (path.is_file() || !path.exists()),
        "a backup is written to a plain file, and {} is not one",
        path.display()
    );
    places.require_database()?;
    let mut partial = PartialFile::for_path(path)?;
    let storage = places.storage().await?;
    let bar = progress(TEMPLATE, "bytes")?;
    let written = backup::dump(&storage.location, &mut partial.file, &bar).await;
    bar.finish_and_clear();
    written.context("no backup was made")?;
    partial.finish()?;
    eprintln!(
        "Backed up the database in {} to {} ({}).",
        storage.place(),
        path.display(),
        HumanBytes(bar.position())
    );
    Ok(())
}

pub async fn restore(places: &Places, path: &Path, replace: bool) -> anyhow::Result<()> {
    let config = places.config()?;
    let file = File::open(path).map_err(Into::into);
    let archive = file.and_then(Archive::open);
    let archive = archive.with_context(|| format!("cannot restore {}", path.display()))?;
    let storage = places.storage().await?;
    let bar = progress(TEMPLATE, "bytes")?;
    let restored = backup::restore(
        &storage.location,
        &archive,
        replace,
        &config.file_store,
        &bar,
    )
    .await;
    bar.finish_and_clear();
    eprintln!(
        "Restored {} events into the database in {}.",
        restored?,
        storage.place()
    );
    Ok(())
}
