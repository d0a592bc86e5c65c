//! The entry point, and what the server's own collections have in common.
//!
//! Schedules and tokens do not move the clock's stamps, so these replies come from the primary and
//! are never reused.

use axum::body::Body;
use axum::response::Response;
use serde_json::Map;

use crate::editing::{Attributes, Editor};
use crate::error::{Code, Error, Result, unknown};
use crate::http::exchange::{Exchange, Last};
use crate::http::write::Write;
use crate::jsonapi::call::{Call, Plan};
use crate::jsonapi::document::{DocumentEnd, Reply, START};
use crate::jsonapi::endpoints::{self, Endpoint};
use crate::jsonapi::member::Member;
use crate::jsonapi::system::{self, Item};
use crate::jsonapi::{describe, enriched};
use crate::model::access::Role;
use crate::model::system::System;
use crate::model::view::Selector;
use crate::store::Session;

/// Attributes that the server sets. They are ignored in writes, so that a resource can be sent back
/// as it was read.
const READ_ONLY: [&str; 11] = [
    "reviewer",
    "decidedAt",
    "issuer",
    "invitation",
    "state",
    "error",
    "author",
    "createdAt",
    "closedAt",
    "ranAt",
    "secret",
];

pub async fn entry_point(mut exchange: Exchange) -> Result<Response> {
    exchange.call.accept(endpoints::ENTRY_POINT)?;
    Ok(exchange.respond(describe::entry_point(&exchange.call)?))
}

pub async fn types(mut exchange: Exchange) -> Result<Response> {
    exchange.call.accept(endpoints::PLAIN)?;
    Ok(exchange.respond(describe::types(&exchange.call)))
}

/// Renders Markdown that has not been saved, for a preview. `file:` URLs stay as they are.
pub async fn html(exchange: Exchange, body: Body) -> Result<Response> {
    let mut write = Write::new(exchange, endpoints::PLAIN, None)?;
    write.call().caller.require(Role::Editor)?;
    write.read_body(body).await?;
    let render = || async {
        let markdown = write
            .document()?
            .require("meta")?
            .require("markdown")?
            .text()?;
        let render = || enriched::html(write.call(), markdown, |name| Some(format!("file:{name}")));
        let html = tokio::task::block_in_place(render)?;
        let (mut ending, mut out) = (DocumentEnd::new(&write.call().urls), START.to_owned());
        ending.meta.insert("html".into(), html.into());
        ending.write(&mut out);
        Ok(Reply::ok(out.into_bytes()))
    };
    write.run(render).await
}

pub async fn not_found(Last(path): Last) -> Error {
    let (name, known) = (
        path.split('/').next().unwrap_or_default(),
        System::ALL.map(System::segment),
    );
    Code::NotFound.because(match known.contains(&name) {
        true => "No route has this path.".to_owned(),
        false => unknown(
            "system collection",
            name,
            known
                .into_iter()
                .chain(["search", "uploads", "types", "paths"]),
        ),
    })
}

/// Checks a read, and starts its snapshot.
async fn begin_read(
    exchange: &mut Exchange,
    endpoint: Endpoint,
    collection: System,
) -> Result<(Plan, Session)> {
    exchange.call.accept(endpoint)?;
    exchange.call.caller.require(collection.role_to_read())?;
    Ok((
        exchange.call.plan_system(collection)?,
        exchange.generation.services.database.read().await?,
    ))
}

pub async fn list(mut exchange: Exchange, collection: System) -> Result<Response> {
    let (plan, mut session) = begin_read(&mut exchange, endpoints::LIST, collection).await?;
    let listing = session
        .list_system(
            &exchange.call.view(Selector::LIVE),
            collection,
            None,
            &plan.selection,
        )
        .await?;
    Ok(exchange.respond(system::collection(
        &exchange.call,
        &plan,
        collection,
        listing,
    )))
}

pub async fn show(mut exchange: Exchange, collection: System, Last(id): Last) -> Result<Response> {
    let (plan, mut session) = begin_read(&mut exchange, endpoints::SHOW, collection).await?;
    Ok(exchange.respond(
        item(&mut session, &exchange.call, &plan, collection, &id)
            .await?
            .into_reply(),
    ))
}

pub(super) async fn item(
    session: &mut Session,
    call: &Call,
    plan: &Plan,
    collection: System,
    id: &str,
) -> Result<Item> {
    let mut item = Item::new(
        call,
        plan,
        collection,
        session
            .find_system(&call.view(Selector::LIVE), collection, id)
            .await?,
    );
    if collection == System::Branches {
        item.state = Some(session.branch_tag(id).await?);
    }
    Ok(item)
}

/// Reads the item as the write has left it, and commits.
pub(super) async fn committed(
    write: &Write,
    mut editor: Editor,
    collection: System,
    id: &str,
) -> Result<Item> {
    let item = item(
        editor.session().await?,
        write.call(),
        &write.plan,
        collection,
        id,
    )
    .await?;
    editor.commit().await.map(|()| item)
}

/// Checks a write as far as it can without its body, then reads that. The editor checks the
/// caller's role in full.
pub(super) async fn begin_write(
    exchange: Exchange,
    endpoint: Endpoint,
    collection: System,
    body: Body,
) -> Result<Write> {
    let mut write = Write::new(exchange, endpoint, Some(collection.content_type()))?;
    write.call().caller.require(Role::Editor)?;
    write.read_body(body).await?;
    Ok(write)
}

/// The document's `data`, and its attributes, checked against the collection's type.
pub(super) fn primary_data(write: &Write, collection: System) -> Result<(Member<'_>, Attributes)> {
    let (ty, data) = (
        collection.content_type(),
        write.document()?.require("data")?,
    );
    data.check_type(ty, Some(collection.segment()))?;
    let mut attributes = Map::new();
    for (name, member) in data
        .fields("attributes")?
        .into_iter()
        .filter(|(name, _)| !READ_ONLY.contains(name))
    {
        let attribute = ty.attribute(name).ok_or_else(|| {
            member.fail(
                Code::UnknownField,
                unknown("attribute", name, ty.attribute_names()),
            )
        })?;
        attribute
            .check(member.value)
            .map_err(|error| error.under(&member.pointer))?;
        attributes.insert(name.to_owned(), member.value.clone());
    }
    Ok((data, Attributes(attributes)))
}
