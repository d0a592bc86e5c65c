//! Edits for an import of rows or files: the usual saves and checks, made a batch at a time.

mod sealing;

use std::collections::HashMap;
use std::sync::Arc;

use super::save::Draft;
use super::write_target::WriteTarget;
use super::{Editor, Services, Subject};
use crate::error::{Code, Result};
use crate::memory::Reservation;
use crate::model::access::Caller;
use crate::model::content::Content;
use crate::model::event::{Change, Signature};
use crate::model::ids::{Address, ResourceKey, RevisionRef};
use crate::model::patch::Patch;
use crate::model::schema::ContentType;
use crate::model::view::{Line, Version};
use crate::store::{BranchLock, Found, WriteTransaction};

/// The author of what does not come from a commit.
pub const AUTHOR: &str = "import";

/// What an editor keeps while it imports.
pub(super) struct Bulk {
    /// Of the edit under way.
    pub signature: Signature,
    line: Line,
    /// The resources that the batch refers to, looked up together.
    targets: HashMap<Address, Found>,
}

/// An editor that imports resources of one type into one view.
pub struct BulkEditor {
    editor: Editor,
    ty: &'static ContentType,
    /// With one, a resource whose original is in another gets a translation.
    locale: Option<&'static str>,
    version: Version,
    line: Line,
    /// Whatever is not from a commit happens at this one instant.
    signature: Signature,
}

/// The state that a source gives one resource.
pub struct Entry<'a> {
    pub id: &'a str,
    pub patch: &'a Patch,
    /// With one, it makes a revision even if nothing has changed.
    pub commit: Option<Signature>,
    /// Whether the import will replace it, so that it need not fit its type.
    pub is_past: bool,
    /// Whether it stays a draft, even in an import that publishes.
    pub is_draft: bool,
    /// Whether the import made the pending draft itself, so that this replaces it.
    pub follows_draft: bool,
    /// Whether it brings back a resource that has been unpublished or deleted.
    pub revives: bool,
}

/// What became of an entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Outcome {
    Created,
    Changed,
    Unchanged,
    Deleted,
    /// Someone has unpublished or deleted the resource, which an import does not undo.
    LeftDown,
    /// The source has deleted it, but an import of drafts takes down nothing that is published.
    LeftUp,
}

impl Editor {
    /// In an import, what `Session::find_all` would say, without asking.
    pub(super) fn known_targets(&self, addresses: &[Address]) -> HashMap<Address, Found> {
        let find = |address: &Address| {
            let bulk = self.bulk.as_ref()?;
            let Some(key) = self.transaction.key(address) else {
                return bulk.targets.get(address).copied();
            };
            let history = self.transaction.history(key);
            let (shown, working_copy) = (history.head(bulk.line), history.working_copy());
            Some(Found {
                key,
                shown,
                latest: history.latest,
                working_copy,
            })
        };
        (addresses
            .iter()
            .filter_map(|it| Some((it.clone(), find(it)?))))
        .collect()
    }
}

/// Whether they differ at most in the revisions that their references record.
fn are_alike(one: &Content, other: &Content) -> bool {
    let targets = |content: &Content| {
        let fields = content.references.iter();
        Vec::from_iter(
            fields.flat_map(|(name, all)| all.iter().map(|it| (name.clone(), it.resource))),
        )
    };
    one.attributes == other.attributes && targets(one) == targets(other)
}

impl BulkEditor {
    /// It opens the branch if the name is new.
    pub async fn begin(
        services: &Services,
        (ty, locale): (&'static ContentType, Option<&'static str>),
        version: Version,
    ) -> Result<Self> {
        let caller = Arc::new(Caller::unrestricted(AUTHOR));
        let mut editor = services.begin(caller, &Reservation::default()).await?;
        let transaction = &mut editor.transaction;
        transaction.start_noting_rows().await?;
        if let Version::Branch(name) = &version
            && transaction
                .session
                .branch(name, BranchLock::KeepOpen)
                .await?
                .is_none()
        {
            transaction.open_branch(name, None, AUTHOR, None).await?;
        }
        let line = editor.line(&version).await?;
        match line {
            Line::Live => editor.transaction.announce_publication().await?,
            _ => editor.transaction.read_clock().await?,
        }
        Ok(Self {
            signature: editor.signature(),
            editor,
            ty,
            locale,
            version,
            line,
        })
    }

    pub fn transaction(&mut self) -> &mut WriteTransaction {
        &mut self.editor.transaction
    }

    /// Stores the last batch and forgets it. Then locks or creates the resources of the next, and
    /// looks up their targets.
    pub async fn start_batch(
        &mut self,
        ids: &[&str],
        targets: &[Address],
        has_commits: bool,
    ) -> Result<()> {
        self.stage().await?;
        let ids = indexmap::IndexSet::<&str>::from_iter(ids.iter().copied());
        let originals = Vec::from_iter(ids.iter().map(|id| self.ty.address(id)));
        self.editor.transaction.lock(&originals).await?;
        let addresses = Vec::from_iter(ids.iter().map(|id| self.type_of(id).address(id)));
        let transaction = &mut self.editor.transaction;
        if addresses != originals {
            transaction.lock(&addresses).await?;
        }
        let keys = Vec::from_iter(addresses.iter().filter_map(|it| transaction.key(it)));
        if has_commits {
            transaction.load_graphs(&keys).await?;
        }
        let heads = keys.iter().map(|key| transaction.history(*key));
        let heads = heads.filter_map(|it| Some(it.revision_ref(it.head(self.line)?)));
        transaction.expect_contents(heads.collect());
        let new = Vec::from_iter(
            addresses
                .iter()
                .filter(|it| transaction.key(it).is_none())
                .cloned(),
        );
        if transaction.create(&new).await?.len() < new.len() {
            let detail =
                "Another writer has just created one of these resources. Run the import again.";
            return Err(Code::StateConflict.because(detail));
        }
        for (own, original) in addresses.iter().zip(&originals) {
            if let Some(key) = transaction
                .key(own)
                .filter(|it| transaction.history(*it).revision_count == 0)
            {
                match transaction.key(original).filter(|_| own != original) {
                    None => transaction.set_locale(
                        key,
                        self.editor.schema.stored_locale(self.locale),
                        None,
                    ),
                    original => {
                        transaction.set_locale(key, self.locale.map(str::to_owned), original)
                    }
                }
            }
        }
        let view = self.editor.view(self.line);
        let targets = self.transaction().session.find_all(&view, targets).await?;
        self.editor.bulk = Some(Bulk {
            signature: self.signature.clone(),
            line: self.line,
            targets,
        });
        Ok(())
    }

    async fn stage(&mut self) -> Result<()> {
        let (changes, transaction) = (
            std::mem::take(&mut self.editor.live_changes),
            &mut self.editor.transaction,
        );
        if !changes.is_empty() {
            let ids = changes
                .iter()
                .map(|it| transaction.history(it.key).address.id.clone());
            transaction.note_live_changes(&Vec::from_iter(ids)).await?;
        }
        transaction.stage().await
    }

    /// The companion if the resource is being translated, and else the type itself. `id` must be of
    /// the batch.
    pub fn type_of(&self, id: &str) -> &'static ContentType {
        let (editor, transaction) = (&self.editor, &self.editor.transaction);
        let original = transaction.key(&self.ty.address(id));
        let is_translated = |tag: &&str| {
            original.is_some_and(|it| {
                transaction.history(it).revision_count > 0 && editor.locale_of(it) != Some(tag)
            })
        };
        let companion = self
            .locale
            .filter(is_translated)
            .and_then(|tag| editor.schema.companion(self.ty, tag));
        companion.unwrap_or(self.ty)
    }

    /// `id` must be of the batch.
    pub fn key(&self, id: &str) -> Result<ResourceKey> {
        let key = self.editor.transaction.key(&self.type_of(id).address(id));
        key.ok_or_else(|| Code::Internal.because("A resource was not locked."))
    }

    pub fn can_refer_to(&self, address: Address) -> bool {
        let found = self.editor.known_targets(&[address]);
        found
            .values()
            .any(|it| it.shown.or(it.working_copy).is_some())
    }

    /// Those of `fields` whose present value an import put there.
    pub async fn set_by_import<'a>(
        &mut self,
        id: &str,
        fields: Vec<&'a str>,
    ) -> Result<Vec<&'a str>> {
        let (key, mut found) = (self.key(id)?, Vec::new());
        let Some(revision) = self.editor.transaction.history(key).head(self.line) else {
            return Ok(found);
        };
        let content = self
            .editor
            .content(self.ty, key, revision)
            .await?
            .unwrap_or_default();
        let (head, defaults) = (
            RevisionRef {
                resource: key,
                revision,
            },
            Content::defaults(self.ty),
        );
        for field in fields {
            let is_set = content.attributes.get(field) != defaults.attributes.get(field)
                || content.references.contains_key(field);
            if is_set
                && self
                    .transaction()
                    .first_author(head, field)
                    .await?
                    .as_deref()
                    == Some(AUTHOR)
            {
                found.push(field);
            }
        }
        Ok(found)
    }

    fn sign(&mut self, commit: Option<Signature>) {
        if let Some(bulk) = &mut self.editor.bulk {
            bulk.signature = commit.unwrap_or_else(|| self.signature.clone());
        }
    }

    /// Makes the view show the entry. Fields that it does not name stay as they are in that view, so
    /// nothing of an editor's draft goes live with it.
    pub async fn put(&mut self, entry: Entry<'_>) -> Result<Outcome> {
        let (ty, key) = (self.type_of(entry.id), self.key(entry.id)?);
        let line = if entry.is_draft && self.line == Line::Live {
            Line::Working
        } else {
            self.line
        };
        self.sign(entry.commit.clone());
        let editor = &mut self.editor;
        // A commit that made a post a draft again took it off the site.
        if entry.commit.is_some()
            && line != self.line
            && editor.transaction.history(key).latest.is_some()
        {
            editor.take_down(ty, key, Change::Unpublish).await?;
        }
        let history = editor.transaction.history(key);
        let (head, pending, is_new) = (
            history.head(line),
            history.pending_draft(),
            history.revision_count == 0,
        );
        if history
            .original
            .is_some_and(|it| editor.transaction.history(it).deleted)
        {
            return Ok(Outcome::LeftDown);
        }
        let is_down = history.deleted || head.is_none() && history.last_published.is_some();
        if is_down && (!entry.revives || history.deleted && matches!(line, Line::Branch(_))) {
            return Ok(Outcome::LeftDown);
        }
        let before = match line {
            Line::Branch(branch) => history.branch_heads.get(&branch).map(|it| it.revision),
            _ => history.tip.filter(|_| history.deleted),
        };
        let mut parents = Vec::from_iter(head.or(before).or(history.last_published));
        let current = match head {
            Some(head) => editor.content(ty, key, head).await?,
            None => None,
        };
        let (subject, base) = (Subject::new(ty, entry.id, None), current.clone());
        let base = base.unwrap_or_else(|| Content::defaults(ty));
        let content = editor.patched(&subject, line, base, entry.patch).await?;
        if current.as_ref() == Some(&content) && entry.commit.is_none() {
            return Ok(Outcome::Unchanged);
        }
        if let Some(draft) = pending.filter(|_| line == Line::Live)
            && (entry.follows_draft
                || (editor.content(ty, key, draft).await?)
                    .is_some_and(|it| are_alike(&it, &content)))
        {
            parents = editor.continuing_parents(key, Some(draft)).await?;
        } else if head.is_none() && line == Line::Live && !parents.is_empty() && pending.is_none() {
            parents = editor.continuing_parents(key, parents.pop()).await?;
        }
        let (summary, id) = (entry.patch.summary.clone(), entry.patch.revision);
        let draft = Draft {
            content,
            parents,
            summary,
            id,
        };
        if entry.is_past && line == Line::Live {
            let revision = editor
                .add_revision(key, line, pending.is_some(), draft)
                .await?;
            editor.make_past_version(ty, key, revision).await?;
        } else {
            let version = self.version.clone();
            editor
                .save(ty, WriteTarget { key, line, version }, draft)
                .await?;
        }
        Ok(if is_new {
            Outcome::Created
        } else {
            Outcome::Changed
        })
    }

    pub async fn delete(&mut self, id: &str, commit: Signature) -> Result<Outcome> {
        let key = self.key(id)?;
        self.sign(Some(commit));
        let history = self.editor.transaction.history(key);
        match self.line {
            Line::Branch(_) if history.head(self.line).is_none() => return Ok(Outcome::Unchanged),
            Line::Branch(branch) => self.editor.record(key, Change::Delete(Some(branch)))?,
            _ if history.working_copy().is_none() => return Ok(Outcome::Unchanged),
            Line::Working if history.latest.is_some() => return Ok(Outcome::LeftUp),
            _ => {
                self.editor
                    .take_down(self.ty, key, Change::Delete(None))
                    .await?
            }
        }
        self.editor.delete_translations(&[key], self.line).await?;
        Ok(Outcome::Deleted)
    }
}
