//! Writes records through the editor, a batch at a time.
//!
//! A record that refers to a later one waits for a second round. If its target is waiting too, it is
//! saved as a draft without those references, so that the third round finds every target. A history
//! file can then hold the result, since no revision refers to a later one.

use std::collections::{HashMap, HashSet};
use std::iter::Peekable;

use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::attachments::FileStore;
use super::convert::{Converter, Fields, Files};
use super::queue::Queue;
use super::record::{Action, Commit, Record, Records};
use super::report::Report;
use crate::editing::Services;
use crate::editing::importing::{BulkEditor, Entry, Outcome};
use crate::error::{Error, Result, quoted};
use crate::model::ids::{Address, check_id};
use crate::model::patch::{Identifier, MemberChange, Patch, Verb};
use crate::model::schema::Attribute;
use crate::model::time::Instant;

const BATCH_RECORDS: usize = 1000;
const BATCH_BYTES: usize = 2 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Round {
    First,
    Second,
    Last,
}

pub struct Writer<'a> {
    pub services: &'a Services,
    pub editor: BulkEditor,
    pub converter: Converter,
    pub report: Report,
    pub files: &'a mut FileStore,
    pub progress: &'a ProgressBar,
    pub holds_drafts: bool,
    pub has_locale: bool,
    pub state: State,
}

/// What the writer remembers between batches.
#[derive(Default)]
pub struct State {
    waiting: Queue,
    /// Versions that wait for the rest of their commit. A file's last one may then wait on.
    waiting_in_commit: Queue,
    is_source_read: bool,
    /// The resources that were saved without their references, until they are saved whole.
    placeholders: HashSet<String>,
    /// The resources that were there before any commit of theirs, so that a past cannot be added.
    joined_late: HashSet<String>,
}

impl Writer<'_> {
    pub async fn write_all(&mut self, records: Records) -> anyhow::Result<()> {
        let mut records = records.peekable();
        while records.peek().is_some() && !self.report.is_full() {
            let batch = self.next_batch(&mut records)?;
            self.progress.inc(batch.len() as u64);
            self.write_batch(batch, Round::First).await?;
            self.retry(|state| &mut state.waiting_in_commit).await?;
        }
        self.state.is_source_read = true;
        self.retry(|state| &mut state.waiting).await
    }

    async fn retry(&mut self, queue: fn(&mut State) -> &mut Queue) -> anyhow::Result<()> {
        for round in [Round::Second, Round::Last] {
            let mut records = queue(&mut self.state).take()?.peekable();
            while records.peek().is_some() && !self.report.is_full() {
                let batch = self.next_batch(&mut records)?;
                self.write_batch(batch, round).await?;
            }
        }
        Ok(())
    }

    /// Where versions can wait, each commit is a batch, so that none is overtaken by the next.
    fn next_batch(&self, records: &mut Peekable<Records>) -> anyhow::Result<Vec<Record>> {
        let ty = self.converter.ty;
        let can_wait = ty
            .relationships
            .iter()
            .any(|it| it.to.contains(&ty.names.current));
        let commit = |record: &Record| {
            record
                .commit
                .as_ref()
                .map(|it| it.revision)
                .filter(|_| can_wait)
        };
        let (mut batch, mut bytes) = (Vec::<Record>::new(), 0);
        while let Some(record) = records.next_if(|next| match (next, batch.last()) {
            (Ok(next), Some(last)) if commit(next).is_some() => commit(next) == commit(last),
            // A cell that names a file to read stands for far more than its own size.
            _ if !self.converter.read.is_empty() => batch.len() < BATCH_RECORDS / 50,
            _ => batch.len() < BATCH_RECORDS && bytes < BATCH_BYTES,
        }) {
            batch.push(record?);
            bytes += batch.last().map_or(0, Record::bytes);
        }
        Ok(batch)
    }

    async fn write_batch(&mut self, mut batch: Vec<Record>, round: Round) -> anyhow::Result<()> {
        if round == Round::First {
            batch = self.with_usable_ids(batch).await?;
        }
        let converted = Vec::from_iter(batch.iter().map(|record| self.converter.convert(record)));
        let members = converted
            .iter()
            .flat_map(|it| &it.patch.relationships)
            .flat_map(|it| &it.members);
        let targets = Vec::from_iter(HashSet::<Address>::from_iter(
            members.map(Identifier::address),
        ));
        let ids = Vec::from_iter(batch.iter().map(|record| record.id.as_str()));
        let has_commits = batch.iter().any(|record| record.commit.is_some());
        self.editor.start_batch(&ids, &targets, has_commits).await?;
        for (record, fields) in batch.iter().zip(converted) {
            match self
                .write(record, fields, round)
                .await
                .map_err(anyhow::Error::downcast::<Error>)
            {
                Ok(outcome) => outcome.into_iter().for_each(|it| self.report.count(it)),
                Err(Ok(error)) if error.is_the_callers() => {
                    self.report
                        .refuse_for(&error, &self.converter.columns, |_| &record.place);
                    self.report.refused.insert(record.id.clone());
                }
                Err(error) => return Err(error.map_or_else(|other| other, Into::into)),
            }
        }
        Ok(())
    }

    /// Reports and drops the others.
    async fn with_usable_ids(&mut self, mut batch: Vec<Record>) -> Result<Vec<Record>> {
        batch.retain(|record| {
            let fault = match record.id.as_str() {
                "" => record.fault.clone().or(Some("It has no id.".into())),
                id => check_id(id).err(),
            };
            fault
                .inspect(|fault| self.report.refuse(&record.place, None, fault))
                .is_none()
        });
        let is_noted = |record: &&Record| !record.is_past();
        let rows = Vec::from_iter(
            batch
                .iter()
                .filter(is_noted)
                .map(|it| (it.id.as_str(), it.place.as_str())),
        );
        let mut places = self
            .editor
            .transaction()
            .note_rows(&rows)
            .await?
            .into_iter();
        batch.retain(|record| {
            let first = (!record.is_past()).then(|| places.next()).flatten();
            let first = first.filter(|first| *first != record.place);
            let fault = first
                .map(|first| format!("The id {} is also that of {first}.", quoted(&record.id)));
            fault
                .inspect(|fault| self.report.refuse(&record.place, None, fault))
                .is_none()
        });
        Ok(batch)
    }

    /// `None` if the record waits, is refused, or is passed over.
    async fn write(
        &mut self,
        record: &Record,
        mut fields: Fields,
        round: Round,
    ) -> anyhow::Result<Option<Outcome>> {
        let (id, mut commit) = (record.id.as_str(), record.commit.as_ref());
        if let Some(own) = commit {
            let key = self.editor.key(id)?;
            if round == Round::First
                && own.is_first
                && self.editor.transaction().history(key).revision_count > 0
            {
                self.state.joined_late.insert(id.to_owned());
                let kind = "Resources that were there before their commits get only the last one";
                self.report.warn(kind, record.place.clone());
            }
            if self.state.joined_late.contains(id) && !own.is_last {
                return Ok(None);
            } else if own.action == Action::Delete {
                return Ok(Some(self.delete(id, own).await?));
            }
            (fields.patch.revision, fields.patch.summary) =
                (Some(own.revision), Some(own.subject.clone()));
            commit = commit.filter(|_| !self.state.joined_late.contains(id));
        }
        self.leave_out_shared(record, &mut fields)?;
        let mut missing = self.take_missing(&mut fields.patch);
        let awaits_own = missing
            .iter()
            .any(|(_, it)| it.ty.key == self.converter.ty.key);
        let is_sound = record.is_past() || record.fault.is_none() && fields.faults.is_empty();
        let can_wait = round != Round::Last || !self.state.is_source_read && !record.is_past();
        if awaits_own && is_sound && can_wait {
            return self.postpone(record, round).await.map(|()| None);
        }
        missing.retain(|(_, it)| {
            it.ty.key != self.converter.ty.key || !self.report.refused.contains(&it.id)
        });
        for (field, target) in missing {
            let detail = format!("There is no {} {}.", target.ty.name(), quoted(&target.id));
            fields
                .faults
                .push((self.converter.columns.column_of(field).to_owned(), detail));
        }
        self.attach_files(record, &mut fields).await?;
        if !self.holds_drafts && !record.is_past() && record.says_draft() {
            let kind = "What calls itself a draft is imported like the rest, unless you give --hold-drafts";
            self.report.warn(kind, record.place.clone());
        }
        if !self.report.accepts(record, &fields) {
            return Ok(None);
        }
        if record.body.is_some() && record.commit.is_none() {
            self.clear_dropped_keys(id, &mut fields.patch).await?;
        }
        let was_placeholder = self.state.placeholders.remove(id);
        let was_draft = self.holds_drafts && commit.is_some_and(|it| it.was_draft);
        let entry = Entry {
            id,
            patch: &fields.patch,
            commit: commit.map(Commit::signature),
            is_past: record.is_past(),
            is_draft: self.holds_drafts && record.says_draft(),
            follows_draft: was_placeholder || was_draft,
            revives: was_draft || commit.is_some_and(|it| it.action == Action::Add),
        };
        let outcome = self.editor.put(entry).await?;
        Ok(Some(if was_placeholder {
            Outcome::Created
        } else {
            outcome
        }))
    }

    /// A deletion has no revision to show that it was imported, so the log is asked. Otherwise each
    /// run would again delete what an editor has brought back.
    async fn delete(&mut self, id: &str, commit: &Commit) -> Result<Outcome> {
        if commit.follows_imported {
            let key = [self.editor.key(id)?];
            let logged = self
                .editor
                .transaction()
                .logged(&key, commit.at, Instant::MAX_UTC)
                .await?;
            if logged.iter().any(|(_, kind, ..)| kind == "delete") {
                return Ok(Outcome::Unchanged);
            }
        }
        self.editor.delete(id, commit.signature()).await
    }

    /// A translation takes only the localized fields of its record.
    fn leave_out_shared(&mut self, record: &Record, fields: &mut Fields) -> Result<()> {
        let (ty, key) = (self.converter.ty, self.editor.key(&record.id)?);
        if self.editor.type_of(&record.id).is_companion() {
            let shared = fields.patch.take_shared(ty);
            let files = fields.files.extract_if(.., |name, _| !ty.localizes(name));
            let attributes = shared.attributes.iter().map(|(name, _)| name.as_str());
            let relationships = shared.relationships.iter().map(|it| it.relationship.name());
            let names = Vec::from_iter(
                attributes
                    .chain(relationships)
                    .chain(files.map(|(name, _)| -> &str { name })),
            );
            if !names.is_empty() {
                let kind = "Shared fields stay as the original has them";
                self.report
                    .warn(kind, format!("{}: {}", record.place, names.join(", ")));
            }
        } else if self.has_locale && self.editor.transaction().history(key).revision_count == 0 {
            let kind = "What translates no resource becomes an original in its own language";
            self.report.warn(kind, record.place.clone());
        }
        Ok(())
    }

    /// Takes the members that do not exist out of the patch. Each comes with its field.
    fn take_missing(&self, patch: &mut Patch) -> Vec<(&'static str, Identifier)> {
        let mut missing = Vec::new();
        for change in &mut patch.relationships {
            let absent = change
                .members
                .extract_if(.., |it| !self.editor.can_refer_to(it.address()));
            missing.extend(absent.map(|member| (change.relationship.name(), member)));
        }
        missing
    }

    async fn postpone(&mut self, record: &Record, round: Round) -> anyhow::Result<()> {
        let (id, key) = (record.id.as_str(), self.editor.key(&record.id)?);
        if round == Round::Second && self.editor.transaction().history(key).revision_count == 0 {
            let summary = Some("Made so that others can refer to it".into());
            let entry = Entry {
                id,
                patch: &Patch {
                    summary,
                    ..Patch::default()
                },
                commit: record.commit.as_ref().map(Commit::signature),
                is_past: true,
                is_draft: true,
                follows_draft: false,
                revives: false,
            };
            self.editor.put(entry).await?;
            self.state.placeholders.insert(id.to_owned());
        }
        match record.commit.is_some() && round != Round::Last && !self.state.is_source_read {
            true => self.state.waiting_in_commit.push(record),
            false => self.state.waiting.push(record),
        }
    }

    /// Stores the record's files, and names them in its patch.
    async fn attach_files(&mut self, record: &Record, fields: &mut Fields) -> Result<()> {
        for (name, files) in std::mem::take(&mut fields.files) {
            let Some(attribute) = self.converter.ty.attribute(name) else {
                continue;
            };
            let value = match self.file_value(&record.id, attribute, files).await {
                Ok(value) => value,
                Err(error) if error.is_the_callers() => {
                    fields.faults.push((
                        self.converter.columns.column_of(name).to_owned(),
                        error.to_string(),
                    ));
                    Value::Null
                }
                Err(error) => return Err(error),
            };
            fields
                .patch
                .attributes
                .push((name.to_owned(), (&value).into()));
        }
        Ok(())
    }

    async fn file_value(
        &mut self,
        id: &str,
        attribute: &Attribute,
        Files { paths, alt }: Files,
    ) -> Result<Value> {
        let (key, mut values) = (self.editor.key(id)?, Vec::new());
        let Some(paths) = paths else {
            return Ok(json!({ "alt": alt }));
        };
        for path in paths {
            let (transaction, strips) = (
                self.editor.transaction(),
                attribute.file_rules.strip_location,
            );
            let sha256 = self
                .files
                .store(self.services, &mut transaction.session, &path, strips)
                .await?;
            transaction.granted_files.insert((key, sha256));
            let filename = path.file_name().unwrap_or_default().to_string_lossy();
            let mut value = json!({ "sha256": hex::encode(sha256), "filename": filename });
            alt.iter().for_each(|alt| value["alt"] = alt.clone());
            values.push(value);
        }
        Ok(match attribute.list && !values.is_empty() {
            true => values.into(),
            false => values.pop().unwrap_or_default(),
        })
    }

    /// Empties the fields that an earlier import set, and that the file no longer has. What an
    /// editor has added stays.
    async fn clear_dropped_keys(&mut self, id: &str, patch: &mut Patch) -> Result<()> {
        let ty = self.editor.type_of(id);
        let named = patch.attributes.iter().map(|(name, _)| name.as_str());
        let named = HashSet::<&str>::from_iter(
            named.chain(patch.relationships.iter().map(|it| it.relationship.name())),
        );
        let absent = ty
            .field_names()
            .filter(|name| !named.contains(name) && !self.converter.columns.is_skipped(name));
        for name in self.editor.set_by_import(id, absent.collect()).await? {
            match (ty.attribute(name), ty.relationship(name)) {
                (_, Some(relationship)) => patch.relationships.push(MemberChange {
                    relationship,
                    verb: Verb::Replace,
                    members: Vec::new(),
                }),
                (attribute, _) => {
                    let default = attribute.and_then(|it| it.default.clone());
                    patch
                        .attributes
                        .push((name.to_owned(), default.unwrap_or((&Value::Null).into())));
                }
            }
        }
        Ok(())
    }

    /// Checks the rules that span resources. From here no other write can commit.
    pub async fn seal(&mut self) -> Result<()> {
        let transaction = self.editor.transaction();
        transaction.flush().await?;
        transaction.session.free_files(&self.files.added).await?;
        let (report, columns) = (&mut self.report, &self.converter.columns);
        let refuse = |error: Error, places: &HashMap<String, String>| {
            report.refuse_for(&error, columns, |id| {
                places.get(id).map_or("", String::as_str)
            });
            !report.is_full()
        };
        self.editor.seal(refuse).await
    }
}
