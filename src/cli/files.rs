//! `stemma files`.

use anyhow::Context;
use clap::Subcommand;

use super::Places;
use super::output::progress;

#[derive(Subcommand)]
pub enum Command {
    /// Move every file to the store that the configuration names
    Move,
}

pub async fn run(places: &Places, Command::Move: Command) -> anyhow::Result<()> {
    let config = places.config()?;
    places.require_database()?;
    let (_storage, services) = places.services(&config).await?;
    let bar = progress("{spinner} {human_pos} files, {elapsed}", "files")?;
    let moved = crate::files::move_all(&services, &bar).await;
    bar.finish_and_clear();
    crate::store::files::cleanup::finish().await;
    let moved = moved.context("not every file was moved. None is lost; run this again")?;
    let store = Some(config.file_store.as_str()).filter(|store| !store.is_empty());
    eprintln!("Moved {moved} files to {}.", store.unwrap_or("PostgreSQL"));
    Ok(())
}
