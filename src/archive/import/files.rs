//! Stores the files of a history file, and gives them to the revisions that name them.

use std::collections::HashSet;

use crate::archive::line::FilePiece;
use crate::editing::Services;
use crate::error::{Code, Error, Result};
use crate::files::Intake;
use crate::model::content::Content;
use crate::model::file::{Sha256, parse_sha256};
use crate::model::ids::ResourceKey;
use crate::model::schema::ContentType;
use crate::store::files::UnownedBlob;
use crate::store::{Session, WriteTransaction};

pub struct FileImport<'a> {
    services: &'a Services,
    open: Option<OpenFile<'a>>,
    /// The files that the history file has brought, or that the database has been seen to have.
    known: HashSet<Sha256>,
    /// They belong to nothing until the import commits.
    pub written: Vec<UnownedBlob>,
}

/// A file of which more pieces are to come.
struct OpenFile<'a> {
    sha256: Sha256,
    size: u64,
    received: u64,
    /// `None` if the database has the file already.
    intake: Option<Intake<'a>>,
}

fn faulty(sha256: Sha256, fault: &str) -> Error {
    Code::InvalidValue.because(format!("The file {} {fault}.", hex::encode(sha256)))
}

impl<'a> FileImport<'a> {
    pub fn new(services: &'a Services) -> Self {
        Self {
            services,
            open: None,
            known: HashSet::new(),
            written: Vec::new(),
        }
    }

    /// Call it before any line that is not a piece, and at the end.
    pub fn check_whole(&self) -> Result<()> {
        let unfinished = |file: &OpenFile| Err(faulty(file.sha256, "lacks its last pieces"));
        self.open.as_ref().map_or(Ok(()), unfinished)
    }

    pub async fn add(&mut self, session: &mut Session, piece: FilePiece) -> Result<()> {
        let FilePiece { sha256, size, .. } = piece;
        let mut file = match self.open.take() {
            Some(file) if file.sha256 == sha256 => file,
            Some(file) => return Err(faulty(file.sha256, "lacks its last pieces")),
            None => OpenFile {
                sha256,
                size,
                received: 0,
                intake: (session.file_facts(sha256).await?.is_none())
                    .then(|| Intake::new(self.services, size as usize)),
            },
        };
        let end = file.received + piece.bytes.len() as u64;
        if piece.offset != file.received || size != file.size || end > size {
            let fault = format!(
                "must go on at offset {}, and end at {}",
                file.received, file.size
            );
            return Err(faulty(sha256, &fault));
        }
        file.received = end;
        if let Some(intake) = &mut file.intake {
            intake.push(&piece.bytes).await?;
        }
        if end < size {
            self.open = Some(file);
            return Ok(());
        }
        if let Some(intake) = file.intake {
            let new = intake.finish_as_it_is().await?;
            let added = match new.facts.sha256 == sha256 {
                true => session.add_file(&new).await,
                false => Err(faulty(sha256, "is damaged: its bytes have another hash")),
            };
            self.written.push(new.bytes);
            added?;
        }
        self.known.insert(sha256);
        Ok(())
    }

    /// Lets the resource hold the files that the content names.
    pub async fn grant(
        &mut self,
        transaction: &mut WriteTransaction,
        (ty, resource): (Option<&ContentType>, ResourceKey),
        content: &Content,
    ) -> Result<()> {
        for (field, file) in content.files() {
            let is_file = ty.is_some_and(|ty| ty.files().any(|it| it.names.has(field)));
            let Some(sha256) = parse_sha256(&file.sha256) else {
                continue;
            };
            if is_file && !self.known.contains(&sha256) {
                let facts = transaction.session.file_facts(sha256).await?;
                facts.ok_or_else(|| faulty(sha256, "is on no earlier line"))?;
                self.known.insert(sha256);
            }
            if self.known.contains(&sha256) {
                transaction.granted_files.insert((resource, sha256));
            }
        }
        Ok(())
    }

    /// Frees the files that no revision has named. Call it once all revisions are stored.
    pub async fn finish(&mut self, session: &mut Session) -> Result<()> {
        self.check_whole()?;
        session
            .free_files(&Vec::from_iter(self.known.drain()))
            .await
    }
}
