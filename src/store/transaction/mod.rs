//! A write transaction: lock resources, change them in memory, then store the changes in bulk.
//!
//! One save, a branch of thousands and an import all cost the same few statements.

mod checks;
mod derived;
mod flush;
mod held;
mod imported;
mod load;
mod log;
mod reuse;
mod statement;

use std::collections::{HashMap, HashSet};

use self::held::HeldContent;
pub use self::log::Fingerprint;
use super::{ReviewSubject, Session};
use crate::error::{Code, Result};
use crate::memory::Reservation;
use crate::model::content::Content;
use crate::model::event::{Change, Event, Signature};
use crate::model::file::Sha256;
use crate::model::history::History;
use crate::model::ids::{Address, BranchKey, PersonKey, ResourceKey, RevisionRef};
use crate::model::schema::Schema;
use crate::model::time::Instant;

/// A database transaction, with the state of the resources that it has locked and its changes to
/// them.
pub struct WriteTransaction {
    pub session: Session,
    /// It has no limit unless the transaction serves a request.
    pub memory: Reservation,
    schema: &'static Schema,
    /// The files that resources may hold from now on, besides those of their own histories.
    pub granted_files: HashSet<(ResourceKey, Sha256)>,
    histories: HashMap<ResourceKey, History>,
    keys: HashMap<Address, ResourceKey>,
    contents: HeldContent,
    new_revisions: Vec<NewRevision>,
    events: Vec<Event>,
    /// The database's time when the locks were granted.
    now: Instant,
    pub locking: Locking,
    /// Locking a resource also loads its working copy's content if that is smaller than this, to
    /// save a round trip.
    pub preloaded_bytes: i32,
    has_staged_events: bool,
    has_announced: bool,
    /// A token has been revoked, so servers must forget those that they know.
    revokes_tokens: bool,
}

/// What a transaction does about a resource that another one has locked.
#[derive(Debug, Clone, Copy)]
pub enum Locking {
    Wait,
    /// Treat it as absent.
    Skip,
    /// For a dry run in a read-only snapshot.
    None,
}

/// What a new revision holds. An erased one, from a history file, has no content.
pub struct Saved {
    pub content: Option<Content>,
    pub summary: Option<String>,
    pub writer: Option<PersonKey>,
}

struct NewRevision {
    revision_ref: RevisionRef,
    signature: Signature,
    summary: Option<String>,
    writer: Option<PersonKey>,
}

impl WriteTransaction {
    pub fn within(session: Session, schema: &'static Schema) -> Self {
        Self {
            session,
            schema,
            granted_files: HashSet::new(),
            memory: Reservation::default(),
            histories: HashMap::new(),
            keys: HashMap::new(),
            contents: HeldContent::default(),
            new_revisions: Vec::new(),
            events: Vec::new(),
            now: Instant::MIN_UTC,
            locking: Locking::Wait,
            preloaded_bytes: 0,
            has_staged_events: false,
            has_announced: false,
            revokes_tokens: false,
        }
    }

    /// The one instant at which all of this transaction's changes happen.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// Call it before recording a change to what is live. The first call fixes `now`, and makes
    /// reads of any later instant wait for this transaction.
    pub async fn announce_publication(&mut self) -> Result<()> {
        if !std::mem::replace(&mut self.has_announced, true) {
            self.now = self
                .now
                .max(super::settling::announce(&mut self.session.connection).await?);
        }
        Ok(())
    }

    /// The key of a resource that this transaction has locked.
    pub fn key(&self, address: &Address) -> Option<ResourceKey> {
        self.keys.get(address).copied()
    }

    /// `key` must have come from this transaction.
    pub fn history(&self, key: ResourceKey) -> &History {
        &self.histories[&key]
    }

    /// Says which language a resource has, and what it translates. Its next change stores that.
    pub fn set_locale(
        &mut self,
        key: ResourceKey,
        locale: Option<String>,
        original: Option<ResourceKey>,
    ) {
        if let Some(history) = self.histories.get_mut(&key) {
            (history.locale, history.original) = (locale, original);
        }
    }

    /// Applies and logs a change. A `Change::Save` comes with what it saved.
    pub fn record(
        &mut self,
        key: ResourceKey,
        change: Change,
        saved: Option<Saved>,
        signature: Signature,
    ) -> Result<()> {
        let history = self
            .histories
            .get_mut(&key)
            .ok_or_else(|| Code::Internal.because("A resource was not locked."))?;
        let public = history
            .apply(&change, signature.at)
            .map_err(|why| Code::StateConflict.because(why))?;
        let revision = change.revision();
        if let (
            Some(revision),
            Some(Saved {
                content,
                summary,
                writer,
            }),
        ) = (revision, saved)
        {
            let revision_ref = history.revision_ref(revision);
            content.map_or(Ok(()), |content| {
                self.contents.insert(revision_ref, content, &self.memory)
            })?;
            self.new_revisions.push(NewRevision {
                revision_ref,
                signature: signature.clone(),
                summary,
                writer,
            });
        }
        let aside = matches!(change, Change::Save { aside: true, .. });
        let (kind, branch) = (change.kind(), change.branch());
        self.events.push(Event {
            kind,
            resource: Some(key),
            revision,
            branch,
            aside,
            public,
            signature,
        });
        Ok(())
    }

    /// Logs a step of a review, which changes no history.
    pub fn record_review(
        &mut self,
        kind: &'static str,
        subject: ReviewSubject,
        signature: Signature,
    ) {
        let (resource, revision, branch) = subject.columns();
        self.events.push(Event {
            kind,
            resource,
            revision,
            branch,
            aside: false,
            public: false,
            signature,
        });
    }

    fn record_branch(&mut self, kind: &'static str, branch: BranchKey, signature: Signature) {
        let branch = Some(branch);
        self.events.push(Event {
            kind,
            resource: None,
            revision: None,
            branch,
            aside: false,
            public: false,
            signature,
        });
    }
}
