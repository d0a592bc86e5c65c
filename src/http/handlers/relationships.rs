//! One relationship of one resource.

use axum::body::Body;
use axum::response::Response;

use crate::error::{Code, Result, unknown};
use crate::http::exchange::{Exchange, Last, Resource};
use crate::http::write::Write;
use crate::jsonapi::document::Reply;
use crate::jsonapi::endpoints;
use crate::jsonapi::url_path::RESOURCE_WORDS;
use crate::model::patch::Verb;
use crate::model::read::ReadTarget;
use crate::model::schema::{ContentType, Relationship};

fn find(ty: &'static ContentType, name: &str) -> Result<&'static Relationship> {
    ty.find_relationship(name)
        .map_err(|why| Code::NotFound.because(why))
}

pub async fn related(
    Resource(ty, id): Resource,
    Last(name): Last,
    exchange: Exchange,
) -> Result<Response> {
    let known = ty.relationship_names().chain(RESOURCE_WORDS);
    let field = ty
        .relationship(&name)
        .ok_or_else(|| Code::NotFound.because(unknown("relationship or route", &name, known)))?;
    let endpoint = if field.many {
        endpoints::LIST
    } else {
        endpoints::SHOW
    };
    exchange
        .read(endpoint, ReadTarget::Related(ty, id, field))
        .await
}

pub async fn show(
    Resource(ty, id): Resource,
    Last(name): Last,
    exchange: Exchange,
) -> Result<Response> {
    exchange
        .read(
            endpoints::SHOW,
            ReadTarget::Linkage(ty, id, find(ty, &name)?),
        )
        .await
}

pub async fn add(
    resource: Resource,
    name: Last,
    exchange: Exchange,
    body: Body,
) -> Result<Response> {
    change(Verb::Add, resource, name, exchange, body).await
}

pub async fn replace(
    resource: Resource,
    name: Last,
    exchange: Exchange,
    body: Body,
) -> Result<Response> {
    change(Verb::Replace, resource, name, exchange, body).await
}

pub async fn remove(
    resource: Resource,
    name: Last,
    exchange: Exchange,
    body: Body,
) -> Result<Response> {
    change(Verb::Remove, resource, name, exchange, body).await
}

async fn change(
    verb: Verb,
    Resource(ty, id): Resource,
    Last(name): Last,
    exchange: Exchange,
    body: Body,
) -> Result<Response> {
    let (field, endpoint) = (
        find(ty, &name)?,
        if verb == Verb::Replace {
            endpoints::UPDATE
        } else {
            endpoints::CHANGE
        },
    );
    let (mut write, subject) = Write::to_resource(exchange, endpoint, (ty, &id), None)?;
    write.read_body(body).await?;
    let change = || async {
        let patch = write
            .input()
            .relationship_patch(field, verb, &write.document()?)?;
        let (subject, patch) = write.rebased(&subject, patch)?;
        let mut editor = write.editor().await?;
        let state = Some(
            editor
                .update(&subject, &patch)
                .await?
                .revision_ref
                .revision
                .to_string(),
        );
        editor.commit().await.map(|()| Reply {
            state,
            ..Reply::no_content()
        })
    };
    write.run(change).await
}
