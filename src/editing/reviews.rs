//! Asking for a review, answering one, and the check that `going_live` makes of them.

use std::collections::BTreeSet;

use serde_json::json;

use super::Editor;
use super::scope::{Attributes, Scope, invalid};
use crate::error::{Code, Result, quoted};
use crate::model::access::Role;
use crate::model::ids::{BranchKey, ResourceKey, RevisionId, RevisionRef, TypeKey};
use crate::model::schema::ContentType;
use crate::model::view::Line;
use crate::store::{BranchLock, Review, ReviewSubject};

const LONGEST_NOTE: usize = 16 << 10;

/// What a reviewer can have seen of a revision that is about to go live.
#[derive(Clone, Copy)]
pub(super) enum Reviewed {
    /// It is written straight to the latest version.
    Nothing,
    /// It is this draft, or a clean merge of it.
    Draft(RevisionId),
    /// Likewise, of the head of a branch that is published whole.
    Branch(BranchKey),
    /// Someone has resolved a conflict in it.
    Resolved,
}

fn short_text<'a>(attributes: &'a Attributes, name: &str) -> Result<Option<&'a str>> {
    match attributes.text(name) {
        Some(text) if text.len() > LONGEST_NOTE => Err(invalid(
            name,
            format!("It has at most {LONGEST_NOTE} bytes."),
        )),
        text => Ok(text),
    }
}

impl Editor {
    pub async fn ask_for_review(&mut self, id: &str, attributes: &Attributes) -> Result<()> {
        let (subject, types) = match self.scope(attributes)? {
            None => {
                return Err(invalid(
                    "branch",
                    "Give either branch, or resourceType and resourceId.",
                ));
            }
            Some(Scope::Branch(name)) => self.branch_to_review(name, attributes).await?,
            Some(Scope::Resource(ty, id)) => (
                self.draft_to_review(ty, id, attributes).await?,
                vec![ty.key],
            ),
        };
        let (session, note) = (
            &mut self.transaction.session,
            short_text(attributes, "note")?,
        );
        if !session
            .add_review(id, (subject, &types), note, &self.caller.name)
            .await?
        {
            return Err(Code::AlreadyExists
                .because("This is waiting for a review already, or the id is taken."));
        }
        self.log_review("review-open", subject).await
    }

    async fn branch_to_review(
        &mut self,
        name: &str,
        attributes: &Attributes,
    ) -> Result<(ReviewSubject, Vec<TypeKey>)> {
        if let Some(member) = ["revision", "locale"]
            .into_iter()
            .find(|it| attributes.text(it).is_some())
        {
            return Err(invalid(member, "A branch is reviewed whole."));
        }
        let touched = self
            .touched(name, Role::Editor, BranchLock::Exclusive)
            .await;
        let (key, touched) = touched.map_err(|error| error.at("/data/attributes/branch"))?;
        let types = BTreeSet::from_iter(touched.iter().map(|(ty, _)| ty.original_key()));
        Ok((ReviewSubject::Branch(key), Vec::from_iter(types)))
    }

    async fn draft_to_review(
        &mut self,
        ty: &'static ContentType,
        id: &str,
        attributes: &Attributes,
    ) -> Result<ReviewSubject> {
        let (_, key) = self
            .scoped_language(Role::Editor, (ty, id), attributes.text("locale"))
            .await?;
        let history = self.transaction.history(key);
        let named = attributes
            .text("revision")
            .map(RevisionId::parse)
            .transpose();
        let revision = named
            .map_err(|why| invalid("revision", why))?
            .or(history.working_copy());
        let draft = revision.filter(|it| history.is_head(*it) && !history.graph.is_version(*it));
        let subject = draft.map(|it| ReviewSubject::Draft(history.revision_ref(it)));
        subject.ok_or_else(|| {
            Code::StateConflict
                .because(
                    "Only a pending draft can be reviewed. This is published, or a later \
                 save has replaced it.",
                )
                .at("/data/attributes/revision")
        })
    }

    async fn log_review(&mut self, kind: &'static str, subject: ReviewSubject) -> Result<()> {
        self.transaction.read_clock().await?;
        self.transaction
            .record_review(kind, subject, self.signature());
        Ok(())
    }

    async fn own_review(&mut self, id: &str) -> Result<Review> {
        let review = self.transaction.session.review(id).await?;
        let review = review.filter(|it| it.types.iter().all(|key| self.caller.covers(*key)));
        review.ok_or_else(|| Code::NotFound.because(format!("There is no review {}.", quoted(id))))
    }

    /// Locks the review's subject, and returns the drafts that it would publish.
    async fn lock_reviewed(&mut self, review: &Review) -> Result<Vec<RevisionRef>> {
        let (transaction, mut addresses) = (
            &mut self.transaction,
            Vec::from_iter(review.address.clone()),
        );
        if let (Some(name), ReviewSubject::Branch(key)) = (&review.branch_name, review.subject) {
            transaction
                .session
                .branch(name, BranchLock::Exclusive)
                .await?;
            addresses = transaction.session.touched_by(key).await?;
        }
        transaction.lock(&addresses).await?;
        let keys = Vec::from_iter(addresses.iter().filter_map(|it| transaction.key(it)));
        transaction.load_graphs(&keys).await?;
        let drafts = keys
            .iter()
            .map(|key| transaction.history(*key))
            .flat_map(|history| {
                let head = match review.subject {
                    ReviewSubject::Draft(it) => Some(it.revision),
                    ReviewSubject::Branch(key) => history.head(Line::Branch(key)),
                };
                let unpublished = history.graph.walk_up(head.as_slice(), |it| {
                    it.version.is_none() && it.next_version.is_none()
                });
                unpublished.into_iter().map(|id| history.revision_ref(id))
            });
        Ok(drafts.collect())
    }

    /// An approval can be taken back until it has been used.
    pub async fn decide_review(
        &mut self,
        id: &str,
        state: Option<&str>,
        attributes: &Attributes,
    ) -> Result<()> {
        self.caller.require(Role::Publisher)?;
        let (state, kind) = match state {
            Some(state @ "approved") => (state, "review-approve"),
            Some(state @ "declined") => (state, "review-decline"),
            _ => {
                return Err(invalid(
                    "state",
                    "The state becomes \"approved\" or \"declined\".",
                ));
            }
        };
        let review = self.own_review(id).await?;
        let drafts = self.lock_reviewed(&review).await?;
        let review = self.own_review(id).await?;
        if !review.is_pending {
            return Err(Code::StateConflict
                .because("What this review asks for has changed, or has been published."));
        } else if review.state == "declined" {
            return Err(
                Code::StateConflict.because("This review has been declined. Ask for a new one.")
            );
        }
        let is_independent = match self.caller.person {
            Some(person) => !self.transaction.session.wrote_any(person, &drafts).await?,
            None => false,
        };
        let needs_review =
            |key: &TypeKey| self.schema.by_key(*key).is_some_and(|ty| ty.needs_review);
        if state == "approved" && !is_independent && review.types.iter().any(needs_review) {
            return Err(Code::Forbidden.because(match self.caller.person {
                Some(_) => "You wrote some of this, so someone else must approve it.",
                None => "Only a person can approve this. Sign in, or use a token that a person has made.",
            }));
        }
        let (session, reply) = (
            &mut self.transaction.session,
            short_text(attributes, "reply")?,
        );
        session
            .decide_review(id, (state, is_independent), reply, &self.caller.name)
            .await?;
        self.log_review(kind, review.subject).await
    }

    /// Looks for an approval of what is about to be published. It must come before any merge, which
    /// moves the heads that the approval is of.
    pub(super) async fn find_approval(
        &mut self,
        ty: &ContentType,
        subject: ReviewSubject,
    ) -> Result<()> {
        // What this transaction has saved can have outdated it, so that is stored first.
        if ty.needs_review
            && !self.approved.contains(&subject)
            && self.session().await?.is_approved(subject).await?
        {
            self.approved.insert(subject);
        }
        Ok(())
    }

    /// An import needs no approval, and neither does a version that comes back as it was.
    pub(super) fn check_approved(
        &self,
        ty: &ContentType,
        key: ResourceKey,
        revision: RevisionId,
        reviewed: Reviewed,
    ) -> Result<()> {
        let history = self.transaction.history(key);
        if !ty.needs_review || self.bulk.is_some() || history.graph.is_version(revision) {
            return Ok(());
        }
        let (subject, advice) = match reviewed {
            Reviewed::Nothing => (None, "Save a draft, and ask for a review of that"),
            Reviewed::Draft(id) => (
                Some(ReviewSubject::Draft(history.revision_ref(id))),
                "Ask for a review of this draft",
            ),
            Reviewed::Branch(key) => (
                Some(ReviewSubject::Branch(key)),
                "Ask for a review of the branch",
            ),
            Reviewed::Resolved => (
                None,
                "A resolved conflict needs a new one: restore the draft, mend it, and ask again",
            ),
        };
        let id = &history.address.id;
        if subject.is_some_and(|it| self.approved.contains(&it)) {
            return Ok(());
        }
        let detail = format!(
            "{} needs the approval of someone who wrote none of it. {advice}.",
            ty.describe(id)
        );
        Err(Code::ReviewRequired
            .because(detail)
            .meta(json!({ "type": ty.name(), "id": id })))
    }
}
