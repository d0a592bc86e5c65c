//! Writes to content: each parses its document, makes one edit, and renders the result before committing.

use std::sync::Arc;

use axum::http::Method;
use serde_json::Value;

use super::App;
use crate::editing::queue::DraftSave;
use crate::editing::{Editor, IfMatch, Subject, Written};
use crate::error::{Code, Result};
use crate::jsonapi::call::{Call, Plan};
use crate::jsonapi::document::Reply;
use crate::jsonapi::input::{self, Input};
use crate::jsonapi::member::Member;
use crate::jsonapi::operations::{self, Step};
use crate::jsonapi::route::{Action, Part, Route};
use crate::jsonapi::version;
use crate::model::access::Role;
use crate::model::ids::Pick;
use crate::model::patch::{Patch, Verb};
use crate::model::schema::{ContentType, Relationship};
use crate::model::view::{Lens, Version, bad_argument, past_is_read_only};
use crate::reading::{Composer, single_reply};

/// A larger save, like one that may need a merge, would hold up the others in its group.
const LARGEST_GROUPED_SAVE: usize = 256 << 10;

pub struct Write<'a> {
    pub app: &'static App,
    pub call: &'a Call,
    pub plan: Plan,
    pub method: Method,
    pub if_match: IfMatch,
    pub body: Option<Value>,
    pub body_bytes: usize,
}

impl Write<'_> {
    /// A first check that needs no body. The editor checks each edit in full.
    pub fn authorize(&self) -> Result<()> {
        let Call { caller, route, version, .. } = self.call;
        match (route, version) {
            (Route::Resource(ty, _, Part::Action(Action::Restore)), _) => caller.require_on(Role::Editor, ty),
            (_, Some(Version::AsOf(_))) => Err(past_is_read_only()),
            (Route::Collection(_) | Route::Operations, Some(Version::Id(_))) => {
                Err(bad_argument("id: names a revision of one resource."))
            }
            (Route::Resource(ty, _, Part::Action(Action::Erase)), _) => caller.require_on(Role::Admin, ty),
            (Route::Resource(ty, _, Part::Action(_)), _) => caller.require_on(Role::Publisher, ty),
            (Route::Collection(ty) | Route::Resource(ty, ..), _) => caller.require_on(self.subject(ty, "").role(), ty),
            _ => caller.require(Role::Editor),
        }
    }

    /// Some clients send a body with DELETE, which means nothing.
    pub fn reads_body(&self) -> bool {
        self.method != Method::DELETE || matches!(self.call.route, Route::Resource(_, _, Part::Relationship(_)))
    }

    pub async fn run(&self) -> Result<Reply> {
        if !self.call.route.takes_if_match(self.method.as_str()) {
            self.if_match.refuse()?;
        }
        match &self.call.route {
            Route::Collection(ty) => self.create(ty).await,
            Route::Resource(ty, id, Part::Whole) if self.method == Method::PATCH => {
                self.update(self.subject(ty, id)).await
            }
            Route::Resource(ty, id, Part::Relationship(relationship)) => {
                self.relate(self.subject(ty, id), relationship).await
            }
            Route::Resource(ty, id, Part::Action(action)) => self.act(self.subject(ty, id), *action).await,
            Route::Resource(ty, id, _) => {
                let mut editor = self.editor().await?;
                editor.delete(&self.subject(ty, id)).await?;
                editor.commit().await.map(|()| Reply::no_content())
            }
            Route::Operations => self.operations().await,
            _ => self.run_system().await,
        }
    }

    pub async fn editor(&self) -> Result<Editor> {
        self.app.workshop.begin(self.call.caller.clone()).await
    }

    pub fn input(&self) -> Input {
        Input::new(self.call.schema, self.call.media.revisions)
    }

    pub fn document(&self) -> Result<Member<'_>> {
        self.body
            .as_ref()
            .map(Member::root)
            .ok_or_else(|| Code::BadDocument.because("This request needs a JSON:API document as its body.").at(""))
    }

    fn subject(&self, ty: &'static ContentType, id: &str) -> Subject {
        Subject {
            write_to: self.call.write_to.clone(),
            if_match: self.if_match.clone(),
            ..Subject::new(ty, id, self.call.version.clone())
        }
    }

    /// Adds what `baseVersion` and `meta.resolutions` say of an edit from a stale base.
    fn rebased(&self, mut subject: Subject, mut patch: Patch) -> Result<(Subject, Patch)> {
        match version::base(&self.call.urls.params)? {
            None => {}
            Some(Version::Id(revision)) => {
                subject.began_from = Some(revision);
                patch.resolutions = self.input().resolutions(&self.document()?)?;
            }
            Some(_) => {
                return Err(
                    bad_argument("Name the revision that the edit began from with id:.").parameter(version::BASE)
                );
            }
        }
        Ok((subject, patch))
    }

    /// The primary data, of type `ty`. At `node/article`, kitsu calls the type `article`.
    fn data(&self, ty: &ContentType) -> Result<Member<'_>> {
        let data = self.document()?.require("data")?;
        let is_split = self.call.urls.path.starts_with(&format!("/{}", ty.path()));
        data.check_type(ty, ty.name().split_once("--").filter(|_| is_split).map(|(_, bundle)| bundle))?;
        Ok(data)
    }

    async fn finish(&self, mut editor: Editor, written: Written) -> Result<Reply> {
        let carried = Some(written.version)
            .filter(|version| version.is_draft_view() || self.call.version.as_ref() == Some(version));
        let mut composer = Composer::new(editor.session().await?, self.call, &self.plan, None)
            .through(Lens::Head(written.line), carried);
        let reply = composer.single(written.pick, false, false).await?;
        editor.commit().await.map(|()| reply)
    }

    async fn create(&self, ty: &'static ContentType) -> Result<Reply> {
        let data = self.data(ty)?;
        let (id, patch) = (data.new_id()?, self.input().patch(ty, &data)?);
        let mut editor = self.editor().await?;
        let written = editor.create(&self.subject(ty, &id), &patch).await?;
        Ok(Reply { status: 201, ..self.finish(editor, written).await? })
    }

    async fn update(&self, subject: Subject) -> Result<Reply> {
        let data = self.data(subject.ty)?;
        data.check_id(&subject.id)?;
        let patch = self.input().patch(subject.ty, &data)?;
        let (subject, patch) = self.rebased(subject, patch)?;
        let save = Arc::new(DraftSave { caller: self.call.caller.clone(), subject, patch });
        let is_plain =
            self.plan.shape.include.is_none() && self.plan.shape.fields.is_empty() && !self.call.media.revisions;
        if is_plain
            && save.subject.view() == Some(&Version::WorkingCopy)
            && save.subject.began_from.is_none()
            && self.body_bytes <= LARGEST_GROUPED_SAVE
            && let Some(node) = self.app.saves.save(save.clone()).await
        {
            return single_reply(self.call, &node?, &Version::WorkingCopy);
        }
        let mut editor = self.editor().await?;
        let written = editor.update(&save.subject, &save.patch).await?;
        self.finish(editor, written).await
    }

    async fn relate(&self, subject: Subject, relationship: &'static Relationship) -> Result<Reply> {
        let verb = match self.method {
            Method::POST => Verb::Add,
            Method::DELETE => Verb::Remove,
            _ => Verb::Replace,
        };
        let patch = self.input().relationship_patch(relationship, verb, &self.document()?)?;
        let (subject, patch) = self.rebased(subject, patch)?;
        let mut editor = self.editor().await?;
        let written = editor.update(&subject, &patch).await?;
        editor.commit().await.map(|()| Reply { state: Some(written.pick.revision.to_string()), ..Reply::no_content() })
    }

    async fn act(&self, subject: Subject, action: Action) -> Result<Reply> {
        let body = self.body.as_ref().map(Member::root);
        let resolutions = body.as_ref().map_or(Ok(Vec::new()), |body| self.input().resolutions(body))?;
        let summary = body.as_ref().map_or(Ok(None), input::summary)?;
        let whole_history = self.call.urls.params.flag("wholeHistory")?;
        let mut editor = self.editor().await?;
        let written = match action {
            Action::Publish => Some(editor.publish(&subject, &resolutions, summary).await?),
            Action::Restore => Some(editor.restore(&subject, summary).await?),
            Action::Unpublish => editor.unpublish(&subject).await.map(|()| None)?,
            Action::Erase => editor.erase(&subject, whole_history).await.map(|()| None)?,
        };
        match written {
            Some(written) => self.finish(editor, written).await,
            None => editor.commit().await.map(|()| Reply::no_content()),
        }
    }

    async fn operations(&self) -> Result<Reply> {
        let call = self.call;
        let operations = operations::parse(&mut self.input(), &self.document()?, &call.urls.root, call.limits)?;
        let subjects: Vec<Subject> =
            operations.iter().map(|it| Subject::new(it.ty, &it.id, call.version.clone())).collect();
        for (operation, subject) in operations.iter().zip(&subjects) {
            call.caller.require_on(subject.role(), subject.ty).map_err(|error| error.under(&operation.pointer))?;
        }
        let mut editor = self.editor().await?;
        let line = editor.line(&call.version.clone().unwrap_or_default()).await?;
        editor.lock_all(&subjects.iter().map(Subject::address).collect::<Vec<_>>()).await?;
        let mut results: Vec<Option<Pick>> = Vec::new();
        for (operation, subject) in operations.iter().zip(&subjects) {
            editor.place.clone_from(&operation.pointer);
            let result = match &operation.step {
                Step::Create(patch) => editor.create(subject, patch).await.map(|written| Some(written.pick)),
                Step::Update(patch) => editor.update(subject, patch).await.map(|written| Some(written.pick)),
                Step::Relate(patch) => editor.update(subject, patch).await.map(|_| None),
                Step::Delete => editor.delete(subject).await.map(|()| None),
            };
            results.push(result.map_err(|error| error.under(&operation.pointer))?);
        }
        let mut composer = Composer::new(editor.session().await?, call, &self.plan, None)
            .through(Lens::Head(line), call.version.clone());
        let reply = composer.atomic_results(&results).await?;
        editor.commit().await.map(|()| reply)
    }
}
