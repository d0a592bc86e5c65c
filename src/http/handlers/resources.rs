//! One resource.

use std::sync::Arc;

use axum::body::Body;
use axum::response::Response;

use crate::editing::Subject;
use crate::editing::queue::{DraftSave, LARGEST_GROUPED_BYTES};
use crate::error::Result;
use crate::http::exchange::{Exchange, Resource, Type};
use crate::http::write::Write;
use crate::jsonapi::document::Reply;
use crate::jsonapi::endpoints;
use crate::jsonapi::member::Member;
use crate::model::read::{Loaded, Primary, Reached, ReachedBy, ReadTarget};
use crate::model::schema::ContentType;
use crate::model::view::{Version, not_one_resource};

pub async fn show(Resource(ty, id): Resource, exchange: Exchange) -> Result<Response> {
    exchange
        .read(endpoints::SHOW, ReadTarget::Resource(ty, id))
        .await
}

pub async fn create(Type(ty): Type, exchange: Exchange, body: Body) -> Result<Response> {
    if matches!(exchange.call.version, Some(Version::Id(_))) {
        return Err(not_one_resource());
    }
    let (mut write, _) = Write::to_resource(exchange, endpoints::CREATE, (ty, ""), None)?;
    write.read_body(body).await?;
    let create = || async {
        let data = primary_data(&write, ty)?;
        let (id, patch) = (data.new_id()?, write.input().patch(ty, &data)?);
        let mut editor = write.editor().await?;
        let written = editor.create(&write.subject(ty, &id), &patch).await?;
        Ok(Reply {
            status: 201,
            ..write.finish(editor, ty, written).await?
        })
    };
    write.run(create).await
}

pub async fn update(
    Resource(ty, id): Resource,
    exchange: Exchange,
    body: Body,
) -> Result<Response> {
    let (mut write, subject) = Write::to_resource(exchange, endpoints::UPDATE, (ty, &id), None)?;
    write.read_body(body).await?;
    write.run(|| save(&write, &subject)).await
}

/// Some clients send a body with DELETE, which means nothing.
pub async fn delete(Resource(ty, id): Resource, exchange: Exchange) -> Result<Response> {
    let (write, subject) = Write::to_resource(exchange, endpoints::CHANGE, (ty, &id), None)?;
    let delete = || async {
        let mut editor = write.editor().await?;
        editor.delete(&subject).await?;
        editor.commit().await.map(|()| Reply::no_content())
    };
    write.run(delete).await
}

/// The document's `data`, of type `ty`. At `node/article`, kitsu calls the type `article`.
fn primary_data<'a>(write: &'a Write, ty: &ContentType) -> Result<Member<'a>> {
    let data = write.document()?.require("data")?;
    let is_split = write
        .call()
        .urls
        .path
        .starts_with(&format!("/{}", ty.path()));
    data.check_type(
        ty,
        ty.name()
            .split_once("--")
            .filter(|_| is_split)
            .map(|(_, bundle)| bundle),
    )?;
    Ok(data)
}

/// A small draft that needs no merge, and whose reply is the plain resource, is committed together
/// with others.
async fn save(write: &Write, subject: &Subject) -> Result<Reply> {
    let (call, shape, data) = (
        write.call(),
        &write.plan.shape,
        primary_data(write, subject.ty)?,
    );
    data.check_id(&subject.id)?;
    let (subject, patch) = write.rebased(subject, write.input().patch(subject.ty, &data)?)?;
    let save = Arc::new(DraftSave {
        caller: call.caller.clone(),
        subject,
        patch,
    });
    let is_plain = shape.include.is_none() && shape.fields.0.is_empty() && !call.media.revisions;
    if is_plain
        && call.locale.named().is_none()
        && save.subject.view() == Some(&Version::WorkingCopy)
        && save.subject.began_from.is_none()
        && write.body_bytes <= LARGEST_GROUPED_BYTES
        && let Some(node) = write.exchange.generation.saves.save(save.clone()).await
    {
        let primary = Primary::One(Some(Reached {
            node: Arc::new(node?),
            by: ReachedBy::View,
        }));
        return write.exchange.render(
            &write.plan,
            Loaded {
                primary,
                included: None,
                view: Some(Version::WorkingCopy),
            },
        );
    }
    let mut editor = write.editor().await?;
    let written = editor.update(&save.subject, &save.patch).await?;
    write.finish(editor, save.subject.ty, written).await
}
