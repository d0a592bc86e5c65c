//! Imports a CSV file or a folder of Markdown as the resources of one type, and infers such a type.
//!
//! ```text
//! csv_file, markdown, git → records → convert → writer → editing/importing.rs
//!                                   → infer
//! ```

mod attachments;
mod columns;
mod convert;
mod csv_file;
mod encodings;
mod front_matter;
mod git;
mod infer;
mod markdown;
mod options;
mod queue;
mod record;
mod report;
mod spelling;
mod writer;

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use indicatif::ProgressBar;

use self::attachments::{FileStore, Folders};
use self::columns::{Columns, loose};
use self::convert::Converter;
use self::csv_file::CsvFile;
use self::git::GitHistory;
pub use self::infer::infer;
use self::markdown::MarkdownFolder;
pub use self::options::{Options, Reading};
use self::record::Records;
pub use self::report::Report;
use self::spelling::Habits;
use self::writer::{State, Writer};
use crate::editing::Services;
use crate::editing::importing::{BulkEditor, Outcome};
use crate::error::unknown;
use crate::model::limits::Limits;
use crate::model::schema::ContentType;
use crate::store::files::{UnownedBlob, cleanup};

/// A source that can be read more than once.
pub struct Source {
    path: PathBuf,
    form: Form,
    /// What the options and its form say of how its values are written.
    habits: Habits,
}

enum Form {
    Csv(CsvFile),
    Markdown(MarkdownFolder),
}

impl Source {
    pub fn open(path: &Path, reading: &Reading, limits: &Limits) -> anyhow::Result<Self> {
        let (encoding, largest) = (reading.encoding, limits.content_bytes);
        let kind = path
            .metadata()
            .with_context(|| format!("cannot read {}", path.display()))?;
        let form = if kind.is_dir() {
            ensure!(
                reading.id.is_none(),
                "--id is for CSV. A Markdown file's id is its path"
            );
            Form::Markdown(MarkdownFolder {
                root: path.to_owned(),
                encoding,
                largest_file: largest,
            })
        } else {
            let is_markdown = path
                .file_name()
                .and_then(|it| markdown::id_of(it.to_str()?))
                .is_some();
            ensure!(
                !is_markdown,
                "name the folder that holds {}",
                path.display()
            );
            ensure!(
                kind.is_file(),
                "{} is read twice, so it must be a plain file",
                path.display()
            );
            let file = CsvFile::open(
                path,
                reading.id.as_deref().unwrap_or("id"),
                encoding,
                largest,
            );
            Form::Csv(file.with_context(|| path.display().to_string())?)
        };
        let habits = Habits {
            order: reading.date_order,
            decimal: reading.decimal,
            has_semicolons: matches!(&form, Form::Csv(file) if file.separator == b';'),
        };
        Ok(Self {
            path: path.to_owned(),
            form,
            habits,
        })
    }

    fn records(&self) -> anyhow::Result<Records> {
        match &self.form {
            Form::Csv(file) => file.records(),
            Form::Markdown(folder) => Ok(folder.records()),
        }
    }

    /// The name of the column that holds the ids. Markdown has none.
    fn id_column(&self, reading: &Reading) -> anyhow::Result<Option<&str>> {
        let Form::Csv(file) = &self.form else {
            return Ok(None);
        };
        let Some(index) = file.id_column else {
            let names = file.header.iter().map(String::as_str);
            let missing = unknown("column", reading.id.as_deref().unwrap_or("id"), names);
            bail!(
                "{}: {missing} Name the one that holds the ids with --id. It has: {:.300}",
                self.path.display(),
                file.header.join(", ")
            );
        };
        Ok(Some(&file.header[index]))
    }
}

/// All of it, or nothing.
pub async fn import(
    services: &Services,
    ty: &'static ContentType,
    source: &Source,
    options: &Options,
    progress: &ProgressBar,
) -> anyhow::Result<Report> {
    let mut files = FileStore::default();
    let result = import_records(services, ty, source, options, &mut files, progress).await;
    // What this cannot delete expires later.
    let _ = UnownedBlob::settle(files.written).await;
    cleanup::finish().await;
    result
}

fn converter(
    services: &Services,
    ty: &'static ContentType,
    source: &Source,
    options: &Options,
) -> anyhow::Result<Converter> {
    let mut converter = Converter {
        schema: services.schema,
        ty,
        limits: services.limits,
        columns: Columns::new(ty, options, source.id_column(&options.reading)?)?,
        folders: Folders::new(&source.path, &options.reading.files)?,
        read: options.read.iter().map(|column| loose(column)).collect(),
        given: source.habits,
        habits: HashMap::new(),
    };
    if converter.needs_survey() {
        (source.records()?).try_for_each(|record| record.map(|it| converter.survey(&it)))?;
    }
    Ok(converter)
}

async fn import_records(
    services: &Services,
    ty: &'static ContentType,
    source: &Source,
    options: &Options,
    files: &mut FileStore,
    progress: &ProgressBar,
) -> anyhow::Result<Report> {
    let (converter, mut report) = (converter(services, ty, source, options)?, Report::default());
    let mut history = None;
    match &source.form {
        Form::Csv(file) => {
            ensure!(
                !options.git && options.body.is_none(),
                "--git and --body are for a folder of Markdown"
            );
            report.part = "column";
            file.warning
                .iter()
                .for_each(|it| report.warn(it, source.path.display().to_string()));
        }
        Form::Markdown(folder) => {
            report.part = "key";
            history = options
                .git
                .then(|| GitHistory::read(&folder.root))
                .transpose()?
                .zip(Some(folder));
        }
    }
    let language = (ty, options.locale(services.schema, ty)?);
    let mut editor = BulkEditor::begin(services, language, options.version()?).await?;
    let records = match history {
        None => source.records()?,
        Some((mut history, folder)) => {
            if history.is_shallow {
                report.warn(
                    "The clone is shallow, so its history is not whole",
                    source.path.display().to_string(),
                );
            }
            if !git::is_committed(&folder.root) {
                report.warn(
                    "What is not committed is not imported",
                    source.path.display().to_string(),
                );
            }
            let existing = editor
                .transaction()
                .existing_revisions(language, &history.candidates())
                .await?;
            history.choose_ids(&HashSet::from_iter(existing));
            let existing = editor
                .transaction()
                .existing_revisions(language, &history.revisions())
                .await?;
            let skipped = history.skip_imported(&HashSet::from_iter(existing));
            report
                .counts
                .extend((skipped > 0).then_some((Outcome::Unchanged, skipped)));
            history.records(folder.clone())?
        }
    };
    let (holds_drafts, state) = (options.hold_drafts, State::default());
    let mut writer = Writer {
        services,
        editor,
        converter,
        report,
        files,
        progress,
        holds_drafts,
        has_locale: language.1.is_some(),
        state,
    };
    writer.write_all(records).await?;
    // A slip here would import the files' names in place of their texts.
    if let Some(column) = options
        .read
        .iter()
        .find(|it| !options.git && !writer.converter.columns.has_met(it))
    {
        writer.report.refuse(
            &source.path.display().to_string(),
            Some(column),
            "--read names it, but it is not there.",
        );
    }
    if !writer.report.is_full() {
        writer.seal().await?;
    }
    if !writer.report.problems.is_empty() {
        return Err(writer.report.refusal());
    } else if !options.dry_run {
        writer.editor.commit().await?;
    }
    Ok(writer.report)
}
