//! The Atomic Operations extension: many writes in one transaction.

use axum::body::Body;
use axum::response::Response;

use crate::editing::{Editor, Subject};
use crate::error::Result;
use crate::http::exchange::Exchange;
use crate::http::write::Write;
use crate::jsonapi::document::Reply;
use crate::jsonapi::endpoints;
use crate::jsonapi::operations::{self, Step};
use crate::model::access::Role;
use crate::model::ids::RevisionRef;
use crate::model::locales::LocaleChoice;
use crate::model::schema::ContentType;
use crate::model::view::{Version, not_one_resource, past_is_read_only};
use crate::reading::Reader;

pub async fn run(mut exchange: Exchange, body: Body) -> Result<Response> {
    exchange.call.media.atomic = true;
    let mut write = Write::new(exchange, endpoints::OPERATIONS, None)?;
    match write.call().version {
        Some(Version::AsOf(_)) => return Err(past_is_read_only()),
        Some(Version::Id(_)) => return Err(not_one_resource()),
        _ => write.call().caller.require(Role::Editor)?,
    }
    write.read_body(body).await?;
    write.run(|| run_all(&write)).await
}

async fn run_all(write: &Write) -> Result<Reply> {
    let call = write.call();
    let operations = operations::parse(
        &mut write.input(),
        &write.document()?,
        &call.urls,
        call.limits,
    )?;
    let subjects: Vec<Subject> = operations
        .iter()
        .map(|it| Subject {
            locale: it.locale.map_or(call.locale, LocaleChoice::Preferred),
            ..Subject::new(it.ty, &it.id, call.version.clone())
        })
        .collect();
    for (operation, subject) in operations.iter().zip(&subjects) {
        call.caller
            .require_on(subject.role(), subject.ty)
            .map_err(|error| error.under(&operation.pointer))?;
    }
    let mut editor = write.editor().await?;
    let line = editor
        .line(&call.version.clone().unwrap_or_default())
        .await?;
    editor
        .lock_all(&subjects.iter().map(Subject::address).collect::<Vec<_>>())
        .await?;
    let mut results = Vec::new();
    for (operation, subject) in operations.iter().zip(&subjects) {
        editor.place.clone_from(&operation.pointer);
        let result = run_one(&mut editor, subject, &operation.step).await;
        results.push(result.map_err(|error| error.under(&operation.pointer))?);
    }

    let is_written = |ty: &&ContentType| subjects.iter().any(|subject| subject.ty.key == ty.key);
    let types: Vec<&ContentType> = call.schema.types.iter().filter(is_written).collect();
    let reader = Reader::in_session(write.exchange.request(&write.plan), editor.session().await?);
    let loaded = reader
        .through(line, call.version.clone())
        .results(&types, &results)
        .await?;
    let reply = write.exchange.render(&write.plan, loaded)?;
    editor.commit().await.map(|()| reply)
}

/// The revision that the operation's result shows, if it has one.
async fn run_one(
    editor: &mut Editor,
    subject: &Subject,
    step: &Step,
) -> Result<Option<RevisionRef>> {
    match step {
        Step::Create(patch) => editor
            .create(subject, patch)
            .await
            .map(|written| Some(written.revision_ref)),
        Step::Update(patch) => editor
            .update(subject, patch)
            .await
            .map(|written| Some(written.revision_ref)),
        Step::Relate(patch) => editor.update(subject, patch).await.map(|_| None),
        Step::Delete => editor.delete(subject).await.map(|()| None),
        Step::Publish(revision) => {
            let version = (revision.clone().map(Version::Id)).or_else(|| subject.version.clone());
            let subject = Subject {
                version,
                ..subject.clone()
            };
            editor.publish(&subject, &[], None).await.map(|_| None)
        }
        Step::Unpublish => editor.unpublish(subject).await.map(|()| None),
    }
}
