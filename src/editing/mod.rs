//! Every way of changing content. An `Editor` is one transaction, shared by handlers, batches and
//! schedules.

mod branches;
mod create;
mod erase;
mod files;
mod going_live;
mod guarded_fields;
pub mod importing;
mod members;
mod merging;
mod people;
mod precondition;
mod publish;
pub mod queue;
mod restore;
mod reviews;
mod save;
mod schedules;
mod scope;
mod shared_rules;
mod tokens;
mod translating;
mod write_target;

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub use self::branches::{BranchChange, Ending};
use self::going_live::LiveChange;
pub use self::precondition::Precondition;
pub use self::scope::Attributes;
pub use self::write_target::Subject;
use crate::config::Config;
use crate::error::{Code, Result};
use crate::memory::Reservation;
use crate::model::access::Caller;
use crate::model::content::Content;
use crate::model::event::{Change, Signature};
use crate::model::ids::{ResourceKey, RevisionId, RevisionRef};
use crate::model::limits::Limits;
use crate::model::locales::LocaleChoice;
use crate::model::schema::{ContentType, Schema};
use crate::model::view::{Line, Selector, Version, View};
use crate::store::{Database, ReviewSubject, Session, WriteTransaction};

/// The database and the configuration, which every request and every job needs.
#[derive(Clone)]
pub struct Services {
    pub database: Database,
    pub schema: &'static Schema,
    pub limits: Limits,
    /// The URL of the bucket for new files. It is empty if they go to PostgreSQL.
    pub file_store: Arc<str>,
    /// Whether the search index is known to have caught up with the configuration.
    pub is_search_complete: Arc<AtomicBool>,
}

/// Makes one caller's edits in one transaction, and checks each against the caller's role and the
/// workflow's rules.
pub struct Editor {
    transaction: WriteTransaction,
    schema: &'static Schema,
    limits: Limits,
    pub caller: Arc<Caller>,
    /// The pointer to the operation under way, for errors that only show at the commit.
    pub place: String,
    /// That of the edit under way.
    locale: LocaleChoice,
    live_changes: Vec<LiveChange>,
    /// What has been found to have an approval.
    approved: HashSet<ReviewSubject>,
    /// Only an import has it.
    bulk: Option<importing::Bulk>,
}

/// The revision that a write resulted in, and the view that shows it.
#[derive(Debug, Clone)]
pub struct Written {
    pub revision_ref: RevisionRef,
    pub line: Line,
    pub version: Version,
}

impl Services {
    /// `schema` is the configuration's, as completed by the database.
    pub fn new(database: Database, schema: &'static Schema, config: &Config) -> Self {
        Self {
            database,
            schema,
            limits: config.limits,
            file_store: config.file_store.as_str().into(),
            is_search_complete: Arc::default(),
        }
    }

    /// Begins a request's transaction.
    pub async fn begin(&self, caller: Arc<Caller>, memory: &Reservation) -> Result<Editor> {
        let mut editor = self.editor(self.database.write().await?, caller);
        editor.transaction.memory = memory.clone();
        Ok(editor)
    }

    /// Begins a transaction for work that others queue behind, which must not wait for a lock.
    async fn begin_impatiently(&self) -> Result<Editor> {
        let session = self.database.write_impatiently().await?;
        Ok(self.editor(session, Arc::default()))
    }

    fn editor(&self, session: Session, caller: Arc<Caller>) -> Editor {
        Editor {
            transaction: WriteTransaction::within(session, self.schema),
            schema: self.schema,
            limits: self.limits,
            caller,
            place: String::new(),
            locale: LocaleChoice::Unnamed,
            live_changes: Vec::new(),
            approved: HashSet::new(),
            bulk: None,
        }
    }
}

impl Editor {
    pub fn view(&self, line: Line) -> View {
        View {
            selector: Selector::Head(line),
            locale: self.locale,
            caller: self.caller.clone(),
            schema: self.schema,
        }
    }

    /// The transaction, for reading what has been written in it so far.
    pub async fn session(&mut self) -> Result<&mut Session> {
        self.transaction.flush().await?;
        Ok(&mut self.transaction.session)
    }

    pub async fn commit(mut self) -> Result<()> {
        self.seal().await?;
        self.transaction.session.commit().await
    }

    fn signature(&self) -> Signature {
        if let Some(bulk) = &self.bulk {
            return bulk.signature.clone();
        }
        Signature {
            at: self.transaction.now(),
            author: self.caller.name.clone(),
        }
    }

    /// Records a change that leaves what is live as it is.
    fn record(&mut self, key: ResourceKey, change: Change) -> Result<()> {
        if change.moves_latest() {
            return Err(Code::Internal.because("A change to what is live went round its checks."));
        }
        self.transaction.record(key, change, None, self.signature())
    }

    /// Like `content`, and empty if there is no revision.
    async fn content_or_none(
        &mut self,
        ty: &ContentType,
        key: ResourceKey,
        revision: Option<RevisionId>,
    ) -> Result<Content> {
        Ok(match revision {
            Some(revision) => self.content(ty, key, revision).await?.unwrap_or_default(),
            None => Content::default(),
        })
    }

    /// A revision's content under today's names; `None` if it was erased.
    async fn content(
        &mut self,
        ty: &ContentType,
        key: ResourceKey,
        revision: RevisionId,
    ) -> Result<Option<Content>> {
        let revision_ref = RevisionRef {
            resource: key,
            revision,
        };
        Ok(self
            .transaction
            .content(revision_ref)
            .await?
            .map(|content| content.current(ty)))
    }
}
