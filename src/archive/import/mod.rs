//! Imports a history file in one transaction.

mod files;
mod locales;
mod saves;

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::{anyhow, bail};
use indexmap::IndexSet;
use indicatif::ProgressBar;

use self::files::FileImport;
use super::batches::{Batch, Batches};
use super::line::{Action, ParsedLine, ResourceLine};
use super::repeats::Repeats;
use crate::editing::Services;
use crate::error::{Code, Result, quoted};
use crate::model::event::{Change, Signature};
use crate::model::ids::{Address, BranchKey, ResourceKey, RevisionRef, TypeKey};
use crate::model::schema::Schema;
use crate::store::files::{UnownedBlob, cleanup};
use crate::store::{BranchLock, WriteTransaction};
use crate::text::Lines;

/// What an import did, for its closing message.
#[derive(Debug, Default)]
pub struct Summary {
    pub events: usize,
    pub revisions: usize,
    pub skipped: usize,
    /// For each field with values that do not fit the configuration: how many, and the first one's
    /// line and fault.
    pub misfits: BTreeMap<String, (usize, String)>,
}

struct Importer<'i, 'a> {
    files: &'i mut FileImport<'a>,
    transaction: WriteTransaction,
    schema: &'static Schema,
    retired_types: HashMap<String, TypeKey>,
    open_branches: HashMap<String, BranchKey>,
    repeats: Repeats,
    /// Saves without content, by line, until their `erase` event comes.
    awaiting_erasure: HashMap<RevisionRef, usize>,
    summary: Summary,
}

pub async fn import(
    services: &Services,
    lines: Lines,
    progress: &ProgressBar,
) -> anyhow::Result<Summary> {
    let mut files = FileImport::new(services);
    let result = import_lines(services, &mut files, lines, progress).await;
    // What this cannot delete expires later.
    let _ = UnownedBlob::settle(std::mem::take(&mut files.written)).await;
    drop(files);
    cleanup::finish().await;
    result
}

async fn import_lines<'a>(
    services: &'a Services,
    files: &mut FileImport<'a>,
    lines: Lines,
    progress: &ProgressBar,
) -> anyhow::Result<Summary> {
    let (mut batches, schema) = (Batches::read(lines, services.limits), services.schema);
    let mut transaction = WriteTransaction::within(services.database.write().await?, schema);
    let mut importer = Importer {
        repeats: Repeats::start(&mut transaction).await?,
        transaction,
        files,
        schema,
        retired_types: HashMap::new(),
        open_branches: HashMap::new(),
        awaiting_erasure: HashMap::new(),
        summary: Summary::default(),
    };
    while let Some(batch) = batches.next().await? {
        progress.inc(batch.len() as u64);
        importer.store(batch).await?;
    }
    if let Some(number) = importer.awaiting_erasure.values().min() {
        bail!("line {number}: The revision is marked as erased, but no erase event follows.");
    }
    importer
        .files
        .finish(&mut importer.transaction.session)
        .await?;
    importer.transaction.seal().await?;
    importer.transaction.session.commit().await?;
    Ok(importer.summary)
}

impl Importer<'_, '_> {
    async fn store(&mut self, batch: Batch) -> anyhow::Result<()> {
        self.load(&batch).await?;
        for (number, line) in batch {
            let is_event = !matches!(
                line,
                ParsedLine::Format | ParsedLine::Type(_) | ParsedLine::File(_)
            );
            let is_new = self
                .apply(line, number)
                .await
                .map_err(|error| anyhow!("line {number}: {error}"))?;
            self.summary.events += usize::from(is_event && is_new);
            self.summary.skipped += usize::from(is_event && !is_new);
        }
        Ok(self.transaction.stage().await?)
    }

    fn address(&self, type_name: &str, id: &str) -> Result<Address> {
        let type_key = match self.retired_types.get(type_name) {
            Some(key) => *key,
            None => {
                self.schema
                    .find(type_name)
                    .map_err(|why| Code::InvalidValue.because(why))?
                    .key
            }
        };
        Ok(Address {
            type_key,
            id: id.to_owned(),
        })
    }

    /// Locks or creates, in bulk, every resource that the batch names.
    async fn load(&mut self, batch: &Batch) -> Result<()> {
        let (mut saved, mut named, mut times) = (IndexSet::new(), HashSet::new(), Vec::new());
        let mut saves = Vec::new();
        for (_, line) in batch {
            match line {
                ParsedLine::Type(name) if self.schema.named(name).is_none() => {
                    self.retired_types.insert(
                        name.clone(),
                        self.transaction.session.register_type(name).await?,
                    );
                }
                ParsedLine::Resource(line) => {
                    let Ok(original) = self.address(&line.type_name, &line.id) else {
                        break;
                    };
                    let address = self.in_locale(&original, line.locale.as_deref()).await?;
                    named.insert(original);
                    if let Action::Save(save) = &line.action {
                        let mentions = save.relationships.iter().flat_map(|(_, mentions)| mentions);
                        named.extend(
                            mentions.filter_map(|it| self.address(&it.type_name, &it.id).ok()),
                        );
                        saved.insert(address.clone());
                        saves.push((address.clone(), save.revision));
                    }
                    named.insert(address);
                    times.push(line.signature.at);
                }
                _ => {}
            }
        }
        let named = Vec::from_iter(named);
        self.transaction.lock(&named).await?;
        let existing: Vec<ResourceKey> = named
            .iter()
            .filter_map(|address| self.transaction.key(address))
            .collect();
        self.transaction.load_graphs(&existing).await?;
        let repeated = saves.iter().filter_map(|(address, revision)| {
            let history = self.transaction.history(self.transaction.key(address)?);
            history
                .graph
                .get(*revision)
                .map(|_| history.revision_ref(*revision))
        });
        self.transaction
            .load_contents(&repeated.collect::<Vec<_>>())
            .await?;
        saved.retain(|address| self.transaction.key(address).is_none());
        self.create(&Vec::from_iter(saved)).await?;
        if let (Some(from), Some(to)) = (times.iter().min(), times.iter().max()) {
            self.repeats
                .load(&mut self.transaction, &named, *from, *to)
                .await?;
        }
        Ok(())
    }

    async fn create(&mut self, addresses: &[Address]) -> Result<Vec<ResourceKey>> {
        let keys = self.transaction.create(addresses).await?;
        if keys.len() < addresses.len() {
            return Err(Code::StateConflict.because(
                "Another writer has just created one of these resources. Run the import again.",
            ));
        }
        self.repeats.note_created(&keys);
        Ok(keys)
    }

    /// Returns whether the event was new.
    async fn apply(&mut self, line: ParsedLine, number: usize) -> Result<bool> {
        if !matches!(line, ParsedLine::File(_)) {
            self.files.check_whole()?;
        }
        match line {
            ParsedLine::Format | ParsedLine::Type(_) => Ok(false),
            ParsedLine::File(piece) => {
                let session = &mut self.transaction.session;
                self.files.add(session, piece).await.map(|()| false)
            }
            ParsedLine::OpenBranch {
                name,
                description,
                signature: Signature { at, author },
            } => {
                match self
                    .transaction
                    .session
                    .branch_out_of_turn(&name, BranchLock::KeepOpen)
                    .await?
                {
                    Some(branch) if branch.created_at == at => Ok(false),
                    Some(_) => Err(Code::AlreadyExists
                        .because(format!("Another branch is named {}.", quoted(&name)))),
                    None => Ok(self
                        .transaction
                        .open_branch(&name, description.as_deref(), &author, Some(at))
                        .await?
                        .is_some()),
                }
            }
            ParsedLine::CloseBranch {
                name,
                outcome,
                signature,
            } => {
                let branch = self
                    .transaction
                    .session
                    .branch_out_of_turn(&name, BranchLock::Exclusive)
                    .await?;
                let branch = branch.ok_or_else(|| {
                    Code::NotFound.because(format!("There is no branch {}.", quoted(&name)))
                })?;
                if branch.is_open() {
                    self.open_branches.remove(&name);
                    self.transaction
                        .close_branch(branch.key, outcome, signature)
                        .await?;
                }
                Ok(branch.is_open())
            }
            ParsedLine::Resource(line) => {
                let locale = line.locale.as_ref().map(|tag| format!(" in {tag}"));
                let name = format!(
                    "{} {}{}",
                    line.type_name,
                    quoted(&line.id),
                    locale.unwrap_or_default()
                );
                self.apply_to_resource(*line, number)
                    .await
                    .map_err(|error| error.code().because(format!("{name}: {error}")))
            }
        }
    }

    /// The branch's key and whether it is open. A branch that a save names first is opened by it.
    async fn branch(&mut self, name: &str, signature: &Signature) -> Result<(BranchKey, bool)> {
        if let Some(key) = self.open_branches.get(name) {
            return Ok((*key, true));
        }
        let key = match self
            .transaction
            .session
            .branch_out_of_turn(name, BranchLock::KeepOpen)
            .await?
        {
            Some(branch) if !branch.is_open() => return Ok((branch.key, false)),
            Some(branch) => Some(branch.key),
            None => {
                self.transaction
                    .open_branch(name, None, &signature.author, Some(signature.at))
                    .await?
            }
        };
        let key = key.ok_or_else(|| {
            Code::StateConflict.because("Another writer has just opened the branch.")
        })?;
        self.open_branches.insert(name.to_owned(), key);
        Ok((key, true))
    }

    async fn apply_to_resource(&mut self, line: ResourceLine, number: usize) -> Result<bool> {
        let ResourceLine {
            type_name,
            id,
            locale,
            branch,
            signature,
            action,
        } = line;
        let original = self.address(&type_name, &id)?;
        let address = self.in_locale(&original, locale.as_deref()).await?;
        let mut key = match (self.transaction.key(&address), &action) {
            (Some(key), _) => key,
            // Its id has just been released.
            (None, Action::Save(_)) => self.create(&[address]).await?[0],
            (None, _) => return Err(Code::NotFound.because("It has not been saved.")),
        };
        let (branch, is_open) = match &branch {
            Some(name) => self
                .branch(name, &signature)
                .await
                .map(|(key, is_open)| (Some(key), is_open))?,
            None => (None, true),
        };
        let (change, saved) = match action {
            Action::Save(save) => {
                if self.repeats.is_logged((
                    key,
                    "save".to_owned(),
                    Some(save.revision),
                    branch,
                    signature.at,
                )) {
                    return Ok(false);
                }
                let history = self.transaction.history(key);
                if history.graph.get(save.revision).is_some() {
                    return self
                        .repeats
                        .check_same(&self.transaction, key, &save)
                        .map(|()| false);
                }
                // A fresh start under an erased resource's id is a new resource, as it is over
                // HTTP.
                if history.deleted && save.parents.is_empty() && history.is_wholly_erased() {
                    let address = self.release_id(key, signature.clone()).await?;
                    key = self.create(&[address]).await?[0];
                }
                self.label(key, &original, locale, &save)?;
                self.new_revision(key, branch, save, number).await?
            }
            Action::Reuse => (Change::Reuse, None),
            Action::Publish(revision) => (Change::Publish(revision), None),
            Action::Unpublish => (Change::Unpublish, None),
            Action::Delete => (Change::Delete(branch), None),
            Action::Discard => (Change::Discard, None),
            Action::Adopt(revision) => (Change::Adopt(revision), None),
            Action::Erase(revision) => {
                self.awaiting_erasure.remove(&RevisionRef {
                    resource: key,
                    revision,
                });
                (Change::Erase(revision), None)
            }
        };
        if saved.is_none()
            && self
                .repeats
                .has(&mut self.transaction, key, &change, branch, signature.at)
                .await?
        {
            return Ok(false);
        }
        let history = self.transaction.history(key);
        match change {
            Change::Reuse => return self.release_id(key, signature).await.map(|_| true),
            Change::Publish(id) | Change::Adopt(id)
                if history.graph.get(id).is_some_and(|it| it.erased) =>
            {
                return Err(Code::StateConflict.because(format!("Revision {id} was erased.")));
            }
            _ if !is_open => return Err(Code::StateConflict.because("The branch is closed.")),
            _ => {}
        }
        self.transaction
            .record(key, change, saved, signature)
            .map(|()| true)
    }

    async fn release_id(&mut self, key: ResourceKey, signature: Signature) -> Result<Address> {
        self.transaction.release_id(key, signature).await?;
        let address = self.transaction.history(key).address.clone();
        self.repeats.note_replaced(address.clone(), key);
        Ok(address)
    }
}
