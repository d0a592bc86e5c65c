//! Inviting and managing people.

use axum::body::Body;
use axum::response::Response;

use super::system::{begin_write, committed, primary_data};
use crate::editing::Editor;
use crate::error::Result;
use crate::http::exchange::{Exchange, Last};
use crate::http::write::Write;
use crate::jsonapi::endpoints;
use crate::jsonapi::system::Item;
use crate::model::system::System::Users;
use crate::people::invitation_link;

/// The only reply that has the invitation.
async fn invited(write: &Write, editor: Editor, (id, secret): (String, String)) -> Result<Item> {
    let mut person = committed(write, editor, Users, &id).await?;
    person.object["attributes"]["invitation"] =
        invitation_link(write.call().urls.base(), &secret).into();
    Ok(person)
}

pub async fn invite(exchange: Exchange, body: Body) -> Result<Response> {
    let write = begin_write(exchange, endpoints::RECORD, Users, body).await?;
    let invite = || async {
        let ((_, attributes), mut editor) = (primary_data(&write, Users)?, write.editor().await?);
        let invitation = editor.invite_person(&attributes).await?;
        Ok(invited(&write, editor, invitation).await?.created())
    };
    write.run(invite).await
}

pub async fn change(Last(id): Last, exchange: Exchange, body: Body) -> Result<Response> {
    let write = begin_write(exchange, endpoints::RECORD, Users, body).await?;
    let change = || async {
        let (data, attributes) = primary_data(&write, Users)?;
        data.check_id(&id)?;
        let mut editor = write.editor().await?;
        let id = editor.change_person(&id, &attributes).await?;
        Ok(committed(&write, editor, Users, &id).await?.into_reply())
    };
    write.run(change).await
}

pub async fn reset(Last(id): Last, exchange: Exchange) -> Result<Response> {
    let write = begin_write(exchange, endpoints::RECORD, Users, Body::empty()).await?;
    let reset = || async {
        let mut editor = write.editor().await?;
        let invitation = editor.reset_person(&id).await?;
        Ok(invited(&write, editor, invitation).await?.into_reply())
    };
    write.run(reset).await
}
