//! Making and revoking tokens.

use axum::body::Body;
use axum::response::Response;

use super::system::{begin_write, committed, primary_data};
use crate::error::Result;
use crate::http::exchange::{Exchange, Last};
use crate::jsonapi::document::Reply;
use crate::jsonapi::endpoints;
use crate::model::system::System;

pub async fn create(exchange: Exchange, body: Body) -> Result<Response> {
    let write = begin_write(exchange, endpoints::CREATE, System::Tokens, body).await?;
    let create = || async {
        let (data, attributes) = primary_data(&write, System::Tokens)?;
        let given = data
            .given("attributes")?
            .map(|all| all.given("name"))
            .transpose()?
            .flatten();
        let name = match given.or(data.given("id")?) {
            Some(name) => name.id()?.to_owned(),
            None => format!(
                "{}-{:08x}",
                attributes.text("role").unwrap_or("token"),
                rand::random::<u32>()
            ),
        };
        let mut editor = write.editor().await?;
        let secret = editor.create_token(&name, &attributes).await?;
        let mut token = committed(&write, editor, System::Tokens, &name).await?;
        token.object["attributes"]["secret"] = secret.into();
        Ok(token.created())
    };
    write.run(create).await
}

pub async fn revoke(Last(name): Last, exchange: Exchange) -> Result<Response> {
    let write = begin_write(exchange, endpoints::REMOVE, System::Tokens, Body::empty()).await?;
    let revoke = || async {
        let mut editor = write.editor().await?;
        editor.revoke_token(&name).await?;
        write.precondition.check_existing()?;
        editor.commit().await.map(|()| Reply::no_content())
    };
    write.run(revoke).await
}
