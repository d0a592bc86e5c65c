//! Making, moving and deleting schedules.
//!
//! With `strict=true`, the change and the schedule are first tried in a transaction that is thrown
//! away.

use axum::body::Body;
use axum::response::Response;

use super::system::{begin_write, committed, primary_data};
use crate::error::{Code, Result};
use crate::http::exchange::{Exchange, Last};
use crate::http::write::Write;
use crate::jsonapi::document::Reply;
use crate::jsonapi::endpoints;
use crate::jsonapi::system::Item;
use crate::model::access::Role;
use crate::model::system::System::Schedules;
use crate::model::view::Selector;

pub async fn create(exchange: Exchange, body: Body) -> Result<Response> {
    let write = begin_write(exchange, endpoints::SCHEDULE, Schedules, body).await?;
    write.call().caller.require(Role::Publisher)?;
    let create = || async {
        let (data, attributes) = primary_data(&write, Schedules)?;
        let id = data.new_id()?;
        if is_strict(&write)? {
            let mut trial = write.editor().await?;
            trial
                .create_schedule(&id, &attributes, &write.precondition)
                .await?;
            trial.rehearse_schedule(&id).await?;
        }
        let mut editor = write.editor().await?;
        editor
            .create_schedule(&id, &attributes, &write.precondition)
            .await?;
        Ok(committed(&write, editor, Schedules, &id).await?.created())
    };
    write.run(create).await
}

pub async fn update(Last(id): Last, exchange: Exchange, body: Body) -> Result<Response> {
    let write = begin_write(exchange, endpoints::SCHEDULE, Schedules, body).await?;
    write.call().caller.require(Role::Publisher)?;
    let update = || async {
        let (data, attributes) = primary_data(&write, Schedules)?;
        data.check_id(&id)?;
        if is_strict(&write)? {
            let mut trial = write.editor().await?;
            trial
                .update_schedule(&id, &attributes, &write.precondition)
                .await?;
            trial.rehearse_schedule(&id).await?;
        }
        let mut editor = write.editor().await?;
        editor
            .update_schedule(&id, &attributes, &write.precondition)
            .await?;
        let row = editor
            .session()
            .await?
            .find_system(&write.call().view(Selector::LIVE), Schedules, &id)
            .await?;
        let mut others = attributes.0.iter().filter(|(name, _)| *name != "at");
        if let Some((name, _)) =
            others.find(|(name, value)| row.attributes.get(*name) != Some(value))
        {
            let detail = "Only a schedule's time can change. Delete it and make another.";
            return Err(Code::UnsupportedWrite
                .because(detail)
                .at(format!("/data/attributes/{name}")));
        }
        editor
            .commit()
            .await
            .map(|()| Item::new(write.call(), &write.plan, Schedules, row).into_reply())
    };
    write.run(update).await
}

pub async fn delete(Last(id): Last, exchange: Exchange) -> Result<Response> {
    let write = begin_write(exchange, endpoints::REMOVE, Schedules, Body::empty()).await?;
    let delete = || async {
        let mut editor = write.editor().await?;
        editor.delete_schedule(&id).await?;
        write.precondition.check_existing()?;
        editor.commit().await.map(|()| Reply::no_content())
    };
    write.run(delete).await
}

fn is_strict(write: &Write) -> Result<bool> {
    write.call().urls.params.flag("strict")
}
