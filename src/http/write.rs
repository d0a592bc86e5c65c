//! What the handlers of writes share. Each makes one edit, and renders the result before
//! committing.

use axum::body::Body;
use axum::response::Response;
use serde_json::Value;

use super::body;
use super::exchange::Exchange;
use super::response::{Encoding, Prepared, precondition};
use crate::editing::{Editor, Precondition, Subject, Written};
use crate::error::{Code, Result};
use crate::jsonapi::call::{Call, Plan};
use crate::jsonapi::document::Reply;
use crate::jsonapi::endpoints::Endpoint;
use crate::jsonapi::input::Input;
use crate::jsonapi::member::Member;
use crate::jsonapi::version;
use crate::model::access::Role;
use crate::model::patch::{Patch, Resolution};
use crate::model::schema::ContentType;
use crate::model::view::{Version, bad_argument, past_is_read_only};
use crate::reading::Reader;

/// A request that changes something.
pub struct Write {
    pub exchange: Exchange,
    pub plan: Plan,
    pub precondition: Precondition,
    endpoint: Endpoint,
    /// The type that the path names.
    ty: Option<&'static ContentType>,
    body: Option<Value>,
    pub body_bytes: usize,
}

impl Write {
    pub fn new(
        mut exchange: Exchange,
        endpoint: Endpoint,
        ty: Option<&'static ContentType>,
    ) -> Result<Self> {
        exchange.call.accept(endpoint)?;
        let (plan, precondition) = (
            exchange.call.plan_unpaged(ty.as_slice())?,
            precondition(&exchange.headers),
        );
        Ok(Self {
            exchange,
            plan,
            precondition,
            endpoint,
            ty,
            body: None,
            body_bytes: 0,
        })
    }

    /// A write to one resource, in the view that the request names.
    ///
    /// It makes a first check of the caller's role, for `role` or else for what that view needs.
    /// That comes before the body, so that callers who cannot write cannot make the server read
    /// one. The editor checks each edit in full.
    pub fn to_resource(
        exchange: Exchange,
        endpoint: Endpoint,
        (ty, id): (&'static ContentType, &str),
        role: Option<Role>,
    ) -> Result<(Self, Subject)> {
        let write = Self::new(exchange, endpoint, Some(ty))?;
        if matches!(write.call().version, Some(Version::AsOf(_))) {
            return Err(past_is_read_only());
        }
        let subject = write.subject(ty, id);
        write
            .call()
            .caller
            .require_on(role.unwrap_or(subject.role()), ty)?;
        Ok((write, subject))
    }

    pub fn call(&self) -> &Call {
        &self.exchange.call
    }

    pub fn subject(&self, ty: &'static ContentType, id: &str) -> Subject {
        Subject {
            locale: self.call().locale,
            write_to: self.call().write_to.clone(),
            precondition: self.precondition.clone(),
            ..Subject::new(ty, id, self.call().version.clone())
        }
    }

    pub async fn read_body(&mut self, body: Body) -> Result<()> {
        (self.body, self.body_bytes) =
            body::read(self.call(), &self.exchange.headers, body).await?;
        Ok(())
    }

    /// Makes the edit, more than once if it must, and sends its reply.
    pub async fn run<F: Future<Output = Result<Reply>>>(
        &self,
        edit: impl Fn() -> F,
    ) -> Result<Response> {
        if !self.endpoint.takes_if_match {
            self.precondition.refuse()?;
        }
        let reply = self.exchange.retrying(edit).await?;
        let encoding = Encoding::accepted(&self.exchange.headers);
        Ok(
            Prepared::new(self.call(), self.ty, reply, encoding, None)
                .response(&self.call().memory),
        )
    }

    pub async fn editor(&self) -> Result<Editor> {
        self.exchange
            .generation
            .services
            .begin(self.call().caller.clone(), &self.call().memory)
            .await
    }

    pub fn input(&self) -> Input {
        Input::new(
            self.call().schema,
            self.call().media.revisions,
            self.call().memory.clone(),
        )
    }

    pub fn optional_document(&self) -> Option<Member<'_>> {
        self.body.as_ref().map(Member::root)
    }

    pub fn document(&self) -> Result<Member<'_>> {
        self.optional_document().ok_or_else(|| {
            Code::BadDocument
                .because("This request needs a JSON:API document as its body.")
                .at("")
        })
    }

    pub fn resolutions(&self) -> Result<Vec<Resolution>> {
        let document = self.optional_document();
        let mut resolutions =
            document.map_or(Ok(Vec::new()), |it| self.input().resolutions(&it))?;
        if let Some(tag) = self
            .call()
            .named_locale()
            .filter(|_| self.ty.is_some_and(|ty| ty.is_localized))
        {
            for resolution in resolutions.iter_mut().filter(|it| it.locale.is_none()) {
                resolution.locale = Some(tag.into());
            }
        }
        Ok(resolutions)
    }

    /// Adds what `baseVersion` and `meta.resolutions` say of an edit from a stale base.
    pub fn rebased(&self, subject: &Subject, mut patch: Patch) -> Result<(Subject, Patch)> {
        let mut subject = subject.clone();
        match version::base(&self.call().urls.params)? {
            None => {}
            Some(Version::Id(revision)) => {
                (subject.began_from, patch.resolutions) = (Some(revision), self.resolutions()?)
            }
            Some(_) => {
                return Err(
                    bad_argument("Name the revision that the edit began from with id:.")
                        .parameter(version::BASE),
                );
            }
        }
        Ok((subject, patch))
    }

    /// Renders the written revision in the view that it was written to, and commits.
    pub async fn finish(
        &self,
        mut editor: Editor,
        ty: &'static ContentType,
        written: Written,
    ) -> Result<Reply> {
        let is_named =
            |view: &Version| view.is_draft_view() || self.call().version.as_ref() == Some(view);
        let reader = Reader::in_session(self.exchange.request(&self.plan), editor.session().await?);
        let loaded = reader
            .through(written.line, Some(written.version).filter(is_named))
            .written(ty, written.revision_ref)
            .await?;
        let reply = self.exchange.render(&self.plan, loaded)?;
        editor.commit().await.map(|()| reply)
    }
}
