//! Publishing, unpublishing, restoring and erasing one resource.

use axum::body::Body;
use axum::response::Response;

use crate::error::Result;
use crate::http::exchange::{Exchange, Resource};
use crate::http::write::Write;
use crate::jsonapi::document::Reply;
use crate::jsonapi::{endpoints, input};
use crate::model::access::Role;

fn summary(write: &Write) -> Result<Option<String>> {
    write
        .optional_document()
        .as_ref()
        .map_or(Ok(None), input::summary)
}

pub async fn publish(
    Resource(ty, id): Resource,
    exchange: Exchange,
    body: Body,
) -> Result<Response> {
    let (mut write, subject) = Write::to_resource(
        exchange,
        endpoints::CHANGE,
        (ty, &id),
        Some(Role::Publisher),
    )?;
    write.read_body(body).await?;
    let publish = || async {
        let (resolutions, summary) = (write.resolutions()?, summary(&write)?);
        let mut editor = write.editor().await?;
        let written = editor.publish(&subject, &resolutions, summary).await?;
        write.finish(editor, ty, written).await
    };
    write.run(publish).await
}

pub async fn unpublish(
    Resource(ty, id): Resource,
    exchange: Exchange,
    body: Body,
) -> Result<Response> {
    let (mut write, subject) = Write::to_resource(
        exchange,
        endpoints::CHANGE,
        (ty, &id),
        Some(Role::Publisher),
    )?;
    write.read_body(body).await?;
    let unpublish = || async {
        let mut editor = write.editor().await?;
        editor.unpublish(&subject).await?;
        editor.commit().await.map(|()| Reply::no_content())
    };
    write.run(unpublish).await
}

/// Here `resourceVersion` names what to bring back, so it can be in the past.
pub async fn restore(
    Resource(ty, id): Resource,
    exchange: Exchange,
    body: Body,
) -> Result<Response> {
    let mut write = Write::new(exchange, endpoints::CHANGE, Some(ty))?;
    write.call().caller.require_on(Role::Editor, ty)?;
    write.read_body(body).await?;
    let restore = || async {
        let summary = summary(&write)?;
        let mut editor = write.editor().await?;
        let written = editor.restore(&write.subject(ty, &id), summary).await?;
        write.finish(editor, ty, written).await
    };
    write.run(restore).await
}

pub async fn erase(Resource(ty, id): Resource, exchange: Exchange, body: Body) -> Result<Response> {
    let (mut write, subject) =
        Write::to_resource(exchange, endpoints::ERASE, (ty, &id), Some(Role::Admin))?;
    write.read_body(body).await?;
    let whole_history = write.call().urls.params.flag("wholeHistory")?;
    let erase = || async {
        let mut editor = write.editor().await?;
        editor.erase(&subject, whole_history).await?;
        editor.commit().await?;
        // If the files' bytes cannot go now, the background work deletes them.
        let _ = write
            .exchange
            .generation
            .services
            .database
            .sweep_blobs()
            .await;
        Ok(Reply::no_content())
    };
    write.run(erase).await
}
