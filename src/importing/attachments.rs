//! The files that a source names: texts to read, and files to store.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Context;
use percent_encoding::percent_decode_str;
use sha2::Digest;

use super::encodings;
use crate::editing::Services;
use crate::error::{Code, Error, Result, quoted};
use crate::files::{Intake, PicturePool, Stripping};
use crate::memory::Reservation;
use crate::model::file::Sha256;
use crate::model::limits::exceeded;
use crate::store::Session;
use crate::store::files::{CHUNK_BYTES, UnownedBlob};
use crate::text;

const MOST_REMEMBERED: usize = 10_000;

/// The folders that a source's paths are under.
pub struct Folders(Vec<PathBuf>);

impl Folders {
    pub fn new(source: &Path, given: &[PathBuf]) -> anyhow::Result<Self> {
        let own = if source.is_dir() {
            source
        } else {
            source
                .parent()
                .filter(|it| *it != "")
                .unwrap_or(Path::new("."))
        };
        let real = |folder: &Path| {
            folder
                .canonicalize()
                .with_context(|| format!("cannot read {}", folder.display()))
        };
        let all = given.iter().map(PathBuf::as_path).chain([own]).map(real);
        all.collect::<anyhow::Result<_>>().map(Self)
    }

    /// `beside` is the folder of the file that names it, under the source's. A leading slash stands
    /// for the folder, as it does on a site.
    pub fn find(&self, name: &str, beside: &Path) -> Result<PathBuf, String> {
        let names = [
            name.replace('\\', "/"),
            percent_decode_str(name).decode_utf8_lossy().into_owned(),
        ];
        let near = self
            .0
            .last()
            .filter(|_| !name.starts_with('/'))
            .map(|own| own.join(beside));
        let starts = near
            .filter(|_| beside != "")
            .into_iter()
            .chain(self.0.iter().cloned());
        let paths = starts.flat_map(|start| {
            names
                .each_ref()
                .map(|name| start.join(name.trim_start_matches('/')))
        });
        let is_inside =
            |path: &PathBuf| path.is_file() && self.0.iter().any(|folder| path.starts_with(folder));
        paths
            .filter_map(|path| path.canonicalize().ok())
            .find(is_inside)
            .ok_or_else(|| {
                let folders =
                    Vec::from_iter(self.0.iter().map(|it| it.display().to_string())).join(" or ");
                format!(
                    "There is no file {} inside {folders}. --files names another folder.",
                    quoted(name)
                )
            })
    }

    /// The file's text, with its own line ends.
    pub fn read_text(&self, name: &str, beside: &Path, limit: usize) -> Result<String, String> {
        let path = self.find(name, beside)?;
        let read = || {
            let mut bytes = Vec::new();
            File::open(&path)?
                .take(limit as u64 + 1)
                .read_to_end(&mut bytes)?;
            anyhow::ensure!(
                bytes.len() <= limit,
                "it is larger than limits.content_bytes"
            );
            let encoding =
                text::marked_encoding(&bytes)?.map_or_else(|| encodings::detect(&bytes[..]), Ok)?;
            let (text, _, is_malformed) = encoding.decode(&bytes);
            anyhow::ensure!(!is_malformed, "it is not valid {}", encoding.name());
            Ok(text.into_owned())
        };
        read().map_err(|error| format!("{} cannot be read: {error}.", quoted(name)))
    }
}

/// Stores files as uploads are stored, each once.
#[derive(Default)]
pub struct FileStore {
    pool: PicturePool,
    /// By path, and whether a location is stripped.
    known: HashMap<(PathBuf, bool), Sha256>,
    /// They belong to nothing until the import commits.
    pub written: Vec<UnownedBlob>,
    pub added: Vec<Sha256>,
}

fn unreadable(error: std::io::Error) -> Error {
    Code::InvalidValue.because(format!("The file cannot be read: {error}."))
}

fn pieces(path: &Path) -> Result<impl Iterator<Item = Result<Vec<u8>>>> {
    let mut file = File::open(path).map_err(unreadable)?;
    Ok(std::iter::from_fn(move || {
        let mut piece = Vec::new();
        let count = file
            .by_ref()
            .take(CHUNK_BYTES as u64)
            .read_to_end(&mut piece);
        count
            .map(|count| (count > 0).then_some(piece))
            .map_err(unreadable)
            .transpose()
    }))
}

impl FileStore {
    pub async fn store(
        &mut self,
        services: &Services,
        session: &mut Session,
        path: &Path,
        strips: bool,
    ) -> Result<Sha256> {
        let key = (path.to_owned(), strips);
        if let Some(sha256) = self.known.get(&key) {
            return Ok(*sha256);
        }
        let (size, limit) = (
            path.metadata().map_err(unreadable)?.len() as usize,
            services.limits.file_bytes,
        );
        if size > limit {
            return Err(exceeded(
                Code::TooLarge,
                "The file's size in bytes",
                "file_bytes",
                limit,
            ));
        }
        let mut hash = sha2::Sha256::new();
        pieces(path)?.try_for_each(|piece| piece.map(|it| hash.update(it)))?;
        let sha256 = match session.file_facts(hash.finalize().into()).await? {
            Some(facts) if !(strips && facts.has_location) => facts.sha256,
            _ => {
                let mut intake = Intake::new(services, size);
                for piece in pieces(path)? {
                    intake.push(&piece?).await?;
                }
                let stripping = if strips {
                    Stripping::Always
                } else {
                    Stripping::Never
                };
                let new = intake
                    .finish(stripping, &self.pool, &Reservation::default())
                    .await?
                    .file;
                session.add_file(&new).await?;
                self.written.push(new.bytes);
                self.added.push(new.facts.sha256);
                new.facts.sha256
            }
        };
        if self.known.len() == MOST_REMEMBERED {
            self.known.clear();
        }
        self.known.insert(key, sha256);
        Ok(sha256)
    }
}
