//! Finds where a write lands: the resource, the line, and the revision that it builds on.

use super::{Editor, Precondition};
use crate::error::{Code, Error, Result};
use crate::model::access::Role;
use crate::model::ids::{Address, ResourceKey, RevisionId};
use crate::model::locales::LocaleChoice;
use crate::model::schema::ContentType;
use crate::model::view::{Line, Version, missing, not_one_resource, past_is_read_only};
use crate::store::BranchLock;

/// The resource and view that a write's URL names, and its precondition.
#[derive(Debug, Clone)]
pub struct Subject {
    pub ty: &'static ContentType,
    pub id: String,
    pub version: Option<Version>,
    pub locale: LocaleChoice,
    pub write_to: Option<Version>,
    /// The revision that the edit began from, as `baseVersion` names it.
    pub began_from: Option<String>,
    pub precondition: Precondition,
}

/// Where a write lands, once its resource is locked: the line whose head it moves, and the view
/// that shows that.
pub(super) struct WriteTarget {
    pub key: ResourceKey,
    pub line: Line,
    pub version: Version,
}

impl Subject {
    pub fn new(ty: &'static ContentType, id: &str, version: Option<Version>) -> Self {
        Self {
            ty,
            id: id.to_owned(),
            version,
            locale: LocaleChoice::Exact,
            write_to: None,
            began_from: None,
            precondition: Precondition::default(),
        }
    }

    pub fn address(&self) -> Address {
        self.ty.address(&self.id)
    }

    pub(super) fn missing(&self) -> Error {
        missing(self.ty, &self.id, self.version.as_ref())
    }

    /// The view written to, unless that depends on what an `id:` turns out to be.
    pub fn view(&self) -> Option<&Version> {
        match &self.version {
            Some(Version::Id(_)) => self.write_to.as_ref(),
            Some(version) => Some(version),
            None => Some(&Version::Latest),
        }
    }

    /// The least role that the write can need.
    pub fn role(&self) -> Role {
        if self.view() == Some(&Version::Latest) {
            Role::Publisher
        } else {
            Role::Editor
        }
    }

    pub(super) fn check_match(&self, current: Option<RevisionId>) -> Result<()> {
        let current = current.map(|revision| revision.to_string());
        self.precondition.check(current.as_deref(), || {
            let now = current.as_deref().unwrap_or("none");
            format!(
                "The resource has changed: the revision that this would build on is {now}. \
                Read it again."
            )
        })
    }
}

impl Editor {
    /// The line of a writable view. A branch is held open until the commit.
    pub async fn line(&mut self, version: &Version) -> Result<Line> {
        match version {
            Version::Latest => Ok(Line::Live),
            Version::WorkingCopy => Ok(Line::Working),
            Version::Branch(name) => Ok(Line::Branch(
                self.transaction
                    .session
                    .open_branch(name, BranchLock::KeepOpen)
                    .await?
                    .key,
            )),
            Version::AsOf(_) => Err(past_is_read_only()),
            Version::Id(_) => Err(not_one_resource()),
        }
    }

    /// Locks several resources at once, so that later steps cannot deadlock on them.
    pub async fn lock_all(&mut self, addresses: &[Address]) -> Result<()> {
        self.transaction.lock(addresses).await
    }

    pub(super) async fn try_lock(&mut self, subject: &Subject) -> Result<Option<ResourceKey>> {
        let address = [subject.address()];
        self.transaction.lock(&address).await?;
        Ok(self.transaction.key(&address[0]))
    }

    pub(super) async fn lock(&mut self, subject: &Subject) -> Result<ResourceKey> {
        self.try_lock(subject)
            .await?
            .ok_or_else(|| subject.missing())
    }

    /// The revision that `id:` names, unless it has been erased.
    pub(super) async fn find_revision(
        &mut self,
        key: ResourceKey,
        text: &str,
    ) -> Result<Option<RevisionId>> {
        let Ok(id) = RevisionId::parse(text) else {
            return Ok(None);
        };
        if self.transaction.history(key).graph.get(id).is_none() {
            self.transaction.load_graphs(&[key]).await?;
        }
        Ok(self.transaction.history(key).graph.readable(id).map(|_| id))
    }

    pub(super) async fn named_revision(
        &mut self,
        subject: &Subject,
        key: ResourceKey,
        text: &str,
    ) -> Result<RevisionId> {
        self.find_revision(key, text)
            .await?
            .ok_or_else(|| subject.missing())
    }

    pub(super) async fn write_target(&mut self, subject: &Subject) -> Result<WriteTarget> {
        self.caller.require_on(subject.role(), subject.ty)?;
        let mut view = match subject.view() {
            Some(version) => Some((self.line(version).await?, version.clone())),
            None => None,
        };
        if let (None, Some(Version::Id(text))) = (&view, &subject.version) {
            self.lock_branch_of(subject, text).await?;
        }
        let key = self.lock(subject).await?;
        // An edit that says what it began from is merged, so its URL's revision need not be
        // current.
        let may_be_stale = view.is_some() && subject.began_from.is_some();
        if let Some(Version::Id(text)) = subject.version.as_ref().filter(|_| !may_be_stale) {
            let named = self.named_revision(subject, key, text).await?;
            if view.is_none() {
                view = self.view_of(subject, key, named).await?;
            }
            view =
                view.filter(|(line, _)| self.transaction.history(key).head(*line) == Some(named));
        }
        let stale = || {
            Code::StaleRevision
                .because("The view no longer shows this revision. Read the resource again.")
        };
        let (line, version) = view.ok_or_else(|| stale().parameter("resourceVersion"))?;
        Ok(WriteTarget { key, line, version })
    }

    /// Every writer locks a branch before its resources, so one that may turn out to be needed is
    /// locked now.
    pub(super) async fn lock_branch_of(&mut self, subject: &Subject, revision: &str) -> Result<()> {
        let revision = RevisionId::parse(revision).map_err(|_| subject.missing())?;
        if let Some(name) = self
            .transaction
            .session
            .branch_of(&subject.address(), revision)
            .await?
        {
            self.transaction
                .session
                .branch(&name, BranchLock::KeepOpen)
                .await?;
        }
        Ok(())
    }

    /// The view that a write to `id:` without `writeTo` goes to.
    async fn view_of(
        &mut self,
        subject: &Subject,
        key: ResourceKey,
        named: RevisionId,
    ) -> Result<Option<(Line, Version)>> {
        let history = self.transaction.history(key);
        let version = if history.latest == Some(named) {
            self.caller.require_on(Role::Publisher, subject.ty)?;
            Version::Latest
        } else if history.working_copy() == Some(named) {
            Version::WorkingCopy
        } else if let Line::Branch(branch) = history.line_of(named) {
            Version::Branch(self.transaction.session.branch_name(branch).await?)
        } else {
            return Ok(None);
        };
        Ok(Some((self.line(&version).await?, version)))
    }
}
