//! Approving schedules, and carrying out the due ones.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde_json::json;

use super::scope::{Attributes, Scope, invalid};
use super::{Editor, Ending, Precondition, Services, Subject};
use crate::error::{Code, Result, quoted};
use crate::model::access::{Caller, Role};
use crate::model::ids::{ResourceKey, RevisionId, TypeKey};
use crate::model::view::Version;
use crate::store::{self, BranchLock, Schedule};

impl Editor {
    pub async fn create_schedule(
        &mut self,
        id: &str,
        attributes: &Attributes,
        precondition: &Precondition,
    ) -> Result<()> {
        self.caller.require(Role::Publisher)?;
        attributes.require("at")?;
        let publishes = match attributes.require("action")? {
            action @ ("publish" | "unpublish") => action == "publish",
            other => {
                return Err(invalid(
                    "action",
                    format!(
                        "The action is \"publish\" or \"unpublish\", not {}.",
                        quoted(other)
                    ),
                ));
            }
        };
        let (subject, types) = match self.scope(attributes)? {
            None => {
                return Err(invalid(
                    "branch",
                    "Give either branch, or resourceType and resourceId.",
                ));
            }
            Some(Scope::Branch(_)) if !publishes => {
                return Err(invalid("action", "A branch cannot be unpublished."));
            }
            Some(Scope::Branch(_)) if attributes.text("revision").is_some() => {
                return Err(invalid("revision", "A branch has no one revision."));
            }
            Some(Scope::Branch(_)) if attributes.text("locale").is_some() => {
                return Err(invalid(
                    "locale",
                    "A branch is published in all its locales.",
                ));
            }
            Some(Scope::Branch(name)) => (
                store::ScheduleSubject::Branch(name.to_owned()),
                self.approve_branch(name, precondition).await?,
            ),
            Some(Scope::Resource(ty, id)) => {
                precondition.refuse()?;
                let (ty, key) = self
                    .scoped_language(Role::Publisher, (ty, id), attributes.text("locale"))
                    .await?;
                let revision = match attributes.text("revision") {
                    Some(text) => self
                        .named_revision(&Subject::new(ty, id, None), key, text)
                        .await
                        .ok(),
                    None => self.transaction.history(key).working_copy(),
                };
                let revision = revision.ok_or_else(|| {
                    Code::TargetNotFound
                        .because("There is no such revision.")
                        .at("/data/attributes/revision")
                })?;
                let is_fixed = publishes || attributes.text("revision").is_some();
                (
                    store::ScheduleSubject::Resource(ty.address(id), is_fixed.then_some(revision)),
                    vec![ty.original_key()],
                )
            }
        };
        let (at, author) = (
            attributes.instant("at").unwrap_or_default(),
            self.caller.name.clone(),
        );
        let schedule = Schedule {
            id: id.to_owned(),
            at,
            publishes,
            subject,
            types,
            author,
            is_done: false,
        };
        let is_new = self
            .transaction
            .session
            .put_schedule(&schedule, true)
            .await?;
        if is_new {
            Ok(())
        } else {
            Err(Code::AlreadyExists
                .because("A schedule has this id.")
                .at("/data/id"))
        }
    }

    /// Holds the branch as it is until the approval commits. Returns the types that it touches.
    async fn approve_branch(
        &mut self,
        name: &str,
        precondition: &Precondition,
    ) -> Result<Vec<TypeKey>> {
        let (_, touched) = self
            .touched(name, Role::Publisher, BranchLock::Exclusive)
            .await
            .map_err(|error| error.at("/data/attributes/branch"))?;
        self.check_branch_match(name, precondition).await?;
        Ok(touched
            .iter()
            .map(|(ty, _)| ty.original_key())
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect())
    }

    async fn own_schedule(&mut self, id: &str) -> Result<Schedule> {
        self.caller.require(Role::Publisher)?;
        let schedule = self.transaction.session.lock_schedule(id).await?;
        let schedule =
            schedule.filter(|schedule| schedule.types.iter().all(|key| self.caller.covers(*key)));
        schedule
            .ok_or_else(|| Code::NotFound.because(format!("There is no schedule {}.", quoted(id))))
    }

    /// Moves a schedule, and approves it anew, with its branch as that is now. A failed one is
    /// pending again.
    pub async fn update_schedule(
        &mut self,
        id: &str,
        attributes: &Attributes,
        precondition: &Precondition,
    ) -> Result<()> {
        let mut schedule = self.own_schedule(id).await?;
        if schedule.is_done {
            return Err(Code::StateConflict.because("The schedule has run."));
        }
        match &schedule.subject {
            store::ScheduleSubject::Branch(name) => {
                schedule.types = self.approve_branch(name, precondition).await?
            }
            store::ScheduleSubject::Resource(..) => precondition.check_existing()?,
        }
        schedule.at = attributes.instant("at").unwrap_or(schedule.at);
        schedule.author = self.caller.name.clone();
        self.transaction
            .session
            .put_schedule(&schedule, false)
            .await
            .map(drop)
    }

    pub async fn delete_schedule(&mut self, id: &str) -> Result<()> {
        self.own_schedule(id).await?;
        self.transaction.session.delete_schedule(id).await
    }

    /// Fails if the schedule's time has passed, or if it would fail were it run now. It commits
    /// nothing.
    pub async fn rehearse_schedule(mut self, id: &str) -> Result<()> {
        let schedule = self.own_schedule(id).await?;
        self.transaction.read_clock().await?;
        if schedule.at <= self.transaction.now() {
            return Err(invalid("at", "This time has passed."));
        }
        self.carry_out(&schedule).await
    }

    async fn carry_out(&mut self, schedule: &Schedule) -> Result<()> {
        match &schedule.subject {
            store::ScheduleSubject::Branch(name) => {
                if let Some(branch) = self
                    .transaction
                    .session
                    .branch(name, BranchLock::Exclusive)
                    .await?
                    .filter(|it| it.is_open())
                {
                    let touched = self.transaction.session.touched_by(branch.key).await?;
                    self.transaction.lock(&touched).await?;
                    self.check_still_approved(schedule, "A resource on the branch")
                        .await?;
                }
                self.end_branch(name, Ending::Publish, &Precondition::default(), &[])
                    .await?;
            }
            store::ScheduleSubject::Resource(address, revision) => {
                let ty = self.schema.by_key(address.type_key).ok_or_else(|| {
                    Code::NotFound.because("The type or the locale is no longer configured.")
                })?;
                let mut subject = Subject::new(ty, &address.id, None);
                let key = self.lock(&subject).await?;
                self.check_still_approved(schedule, "The resource").await?;
                match (*revision, self.transaction.history(key).latest) {
                    (Some(revision), _) if schedule.publishes => {
                        self.check_not_discarded(key, revision).await?;
                        subject.version = Some(Version::Id(revision.to_string()));
                        self.publish(&subject, &[], None).await?;
                    }
                    (Some(revision), Some(latest)) if revision != latest => {
                        let detail = format!(
                            "The latest version is {latest}, not {revision}, so it stays published."
                        );
                        return Err(Code::StateConflict.because(detail));
                    }
                    _ => self.unpublish(&subject).await?,
                }
            }
        }
        self.seal().await
    }

    /// `resource` is what the error calls one that has been taken down.
    async fn check_still_approved(&mut self, schedule: &Schedule, resource: &str) -> Result<()> {
        let detail = match self
            .transaction
            .session
            .voided_by(&schedule.id)
            .await?
            .as_deref()
        {
            None => return Ok(()),
            Some("change") => "The branch has changed since the schedule was approved.".to_owned(),
            Some("delete") => format!("{resource} was deleted after the schedule was approved."),
            Some(_) => format!("{resource} was unpublished after the schedule was approved."),
        };
        Err(Code::StateConflict.because(detail))
    }

    async fn check_not_discarded(&mut self, key: ResourceKey, revision: RevisionId) -> Result<()> {
        self.transaction.load_graphs(&[key]).await?;
        let history = self.transaction.history(key);
        let mut heads = history
            .tip
            .into_iter()
            .chain(history.last_published)
            .chain(history.branch_heads.values().map(|head| head.revision));
        if heads.any(|head| history.graph.contains(head, revision)) {
            return Ok(());
        }
        Err(Code::StateConflict.because(format!("Revision {revision} was discarded.")))
    }
}

impl Services {
    /// Carries out one due schedule, or adds it to `held_up` if it cannot run now. Returns whether
    /// there was one.
    pub async fn run_due_schedule(&self, held_up: &mut Vec<String>) -> Result<bool> {
        let mut editor = self.begin_impatiently().await?;
        let session = &mut editor.transaction.session;
        let Some(id) = session.next_due_schedule(held_up).await? else {
            return Ok(false);
        };
        if !editor.run_schedule(&id, held_up.is_empty()).await? {
            held_up.push(id);
        }
        Ok(true)
    }
}

impl Editor {
    /// Records the outcome in the same transaction. Returns false if the schedule stays pending.
    ///
    /// One that is not `in_turn` is never failed, since it may need what an earlier one publishes.
    async fn run_schedule(mut self, id: &str, in_turn: bool) -> Result<bool> {
        let schedule = match self.transaction.session.claim_schedule(id).await {
            Ok(Some(schedule)) => schedule,
            Err(error) if !error.blocked => return Err(error),
            _ => return Ok(false),
        };
        // Tokens for the schedule's types read its error, so that must name nothing beyond them.
        self.caller = Arc::new(Caller {
            types: Some(schedule.types.clone()),
            ..Caller::unrestricted(&schedule.author)
        });
        let failure = match self.carry_out(&schedule).await {
            // A lock, or the database's trouble, is not the schedule's fault.
            Err(error) if error.code().status() == 503 || !in_turn => return Ok(false),
            result => result.err(),
        };
        let publisher = Caller {
            role: Some(Role::Publisher),
            ..Caller::default()
        };
        let failure = failure.map(|error| self.schema.seen_by(&publisher).conceal(error));
        let slug = failure.as_ref().map(|error| error.code().slug());
        // Conflicts' values are left out: content belongs in revisions, where erasure reaches it.
        let failure = failure.map(|error| json!({ "code": slug, "detail": error.to_string() }));
        let mut session = self.transaction.session;
        session.finish_schedule(id, failure).await?;
        session.commit().await?;
        tracing::info!(schedule = id, error = slug, "ran a schedule");
        metrics::counter!("stemma_schedules_run_total").increment(1);
        Ok(true)
    }
}
