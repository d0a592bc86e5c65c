//! Reads a folder of Markdown files.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Context;
use encoding_rs::{Encoding, WINDOWS_1252};

use super::record::{Cell, Record, Records};
use super::{encodings, front_matter};
use crate::model::time;
use crate::text;

pub const EXTENSIONS: [&str; 5] = ["md", "markdown", "mdx", "mdown", "mkd"];

/// How the files of a folder are read.
#[derive(Clone)]
pub struct MarkdownFolder {
    pub root: PathBuf,
    pub encoding: Option<&'static Encoding>,
    pub largest_file: usize,
}

fn is_passed_over(name: &str) -> bool {
    name.starts_with('.') || name == "node_modules"
}

/// The id for a path under the folder, if that is of a Markdown file.
pub fn id_of(path: &str) -> Option<&str> {
    let (id, extension) = path.rsplit_once('.')?;
    let is_markdown = EXTENSIONS.contains(&extension.to_lowercase().as_str());
    (is_markdown && !path.split('/').any(is_passed_over)).then_some(id)
}

impl MarkdownFolder {
    /// In the order of their names. Links are not followed, since they may lead out of the folder.
    pub fn records(&self) -> Records {
        let (folder, mut waiting) = (self.clone(), vec![PathBuf::new()]);
        let mut next = move || {
            while let Some(relative) = waiting.pop() {
                let path = folder.root.join(&relative);
                let unreadable = || format!("cannot read {}", path.display());
                let (kind, name) = (
                    path.symlink_metadata().with_context(unreadable)?,
                    relative.to_string_lossy(),
                );
                if kind.is_dir() && !name.split('/').any(is_passed_over) {
                    let entries = path.read_dir().with_context(unreadable)?;
                    let names = entries.map(|entry| entry.map(|it| relative.join(it.file_name())));
                    let mut names = names
                        .collect::<Result<Vec<_>, _>>()
                        .with_context(unreadable)?;
                    names.sort();
                    waiting.extend(names.into_iter().rev());
                } else if let Some(id) = id_of(&name).filter(|_| !kind.is_dir()) {
                    let (place, mut bytes) = (path.display().to_string(), Vec::new());
                    if !kind.is_file() {
                        let fault =
                            Some("It is a link or a device. Put the file itself there.".into());
                        return Ok(Some(Record {
                            place,
                            id: id.into(),
                            fault,
                            ..Record::default()
                        }));
                    }
                    let file = std::fs::File::open(&path).with_context(unreadable)?;
                    file.take(folder.largest_file as u64 + 1)
                        .read_to_end(&mut bytes)
                        .with_context(unreadable)?;
                    return Ok(Some(Record {
                        place,
                        id: id.into(),
                        ..folder.record(&relative, &bytes)
                    }));
                }
            }
            Ok(None)
        };
        Box::new(std::iter::from_fn(move || next().transpose()))
    }

    /// Even with a fault it holds all the text, so that a past version can be kept.
    pub fn record(&self, relative: &Path, bytes: &[u8]) -> Record {
        let mut record = Record {
            folder: relative.parent().unwrap_or(relative).into(),
            ..Record::default()
        };
        if bytes.len() > self.largest_file {
            record.fault = Some("The file is larger than limits.content_bytes.".into());
            return record;
        }
        let text = self.decode(bytes, &mut record);
        match front_matter::parse(&text) {
            Ok(document) => {
                (record.cells, record.body) = (document.cells, Some(document.body.into()));
                record.warning = record.warning.or(document.warning);
            }
            Err(fault) => (record.fault, record.body) = (Some(fault), Some(text.clone())),
        }
        record
    }

    fn decode(&self, bytes: &[u8], record: &mut Record) -> String {
        let known = text::marked_encoding(bytes).map(|marked| marked.or(self.encoding));
        let found = known.and_then(|known| match known {
            Some(encoding) => Ok(encoding),
            None => encodings::detect(bytes).inspect(|it| record.warning = encodings::guessed(it)),
        });
        let mut text = match found.map(|encoding| encoding.decode(bytes)) {
            Ok((text, _, false)) => text.into_owned(),
            failed => {
                record.fault = Some(match failed {
                    Ok((_, encoding, _)) => format!("The text is not valid {}.", encoding.name()),
                    Err(error) => format!("The text cannot be decoded: {error}."),
                });
                // This code page has a character for every byte, so none is lost.
                let pieces = bytes.utf8_chunks();
                pieces
                    .flat_map(|it| {
                        [
                            it.valid().into(),
                            WINDOWS_1252.decode_without_bom_handling(it.invalid()).0,
                        ]
                    })
                    .collect()
            }
        };
        if text.contains('\0') {
            record.fault = Some("The text holds NUL, which cannot be stored.".into());
            text = text.replace('\0', "\u{fffd}");
        }
        text
    }
}

/// The date with which Jekyll starts a post's name.
pub fn date_in_name(id: &str) -> Option<Cell> {
    let date = id.rsplit('/').next()?.get(..10)?;
    time::parse_date(date).map(|_| Cell::Bare(date.into()))
}
