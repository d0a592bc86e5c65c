//! Asking for reviews, and answering them.

use axum::body::Body;
use axum::response::Response;

use super::system::{begin_write, committed, primary_data};
use crate::error::Result;
use crate::http::exchange::{Exchange, Last};
use crate::jsonapi::endpoints;
use crate::model::system::System::Reviews;

pub async fn ask(exchange: Exchange, body: Body) -> Result<Response> {
    let write = begin_write(exchange, endpoints::RECORD, Reviews, body).await?;
    let ask = || async {
        let (data, attributes) = primary_data(&write, Reviews)?;
        let (id, mut editor) = (data.new_id()?, write.editor().await?);
        editor.ask_for_review(&id, &attributes).await?;
        Ok(committed(&write, editor, Reviews, &id).await?.created())
    };
    write.run(ask).await
}

pub async fn decide(Last(id): Last, exchange: Exchange, body: Body) -> Result<Response> {
    let write = begin_write(exchange, endpoints::RECORD, Reviews, body).await?;
    let decide = || async {
        let (data, attributes) = primary_data(&write, Reviews)?;
        data.check_id(&id)?;
        let mut editor = write.editor().await?;
        editor
            .decide_review(&id, data.value["attributes"]["state"].as_str(), &attributes)
            .await?;
        Ok(committed(&write, editor, Reviews, &id).await?.into_reply())
    };
    write.run(decide).await
}
