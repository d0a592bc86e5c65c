//! Takes in a file's bytes: as an upload for a later write, or as part of a write.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use http_body_util::BodyExt;
use serde_json::json;
use uuid::Uuid;

use crate::editing::{Editor, Subject, Written};
use crate::error::{Code, Result};
use crate::files::{Intake, Received, Stripping};
use crate::http::body::refuse_compressed;
use crate::http::exchange::{Exchange, Last, Resource};
use crate::http::write::Write;
use crate::jsonapi::document::{DocumentEnd, Reply};
use crate::jsonapi::endpoints;
use crate::jsonapi::file_urls::filename_in;
use crate::model::access::Role;
use crate::model::file::{FileValue, check_filename};
use crate::model::limits::exceeded;
use crate::model::patch::{Identifier, MemberChange, Patch, Verb};
use crate::model::schema::{Attribute, ContentType, Relationship};
use crate::model::time::{self, Instant};
use crate::model::view::{Version, not_one_resource};
use crate::store::Database;

/// A file that the caller has stored, and no revision holds yet.
struct Upload {
    id: Uuid,
    file: FileValue,
    expires_at: Instant,
}

/// Closes an upload that was made for one write, however that ends.
struct Closing(Database, Uuid);

impl Drop for Closing {
    fn drop(&mut self) {
        let (database, id) = (self.0.clone(), self.1);
        tokio::spawn(async move { database.close_uploads(Some(id)).await });
    }
}

fn filename(write: &Write) -> Result<String> {
    let headers = &write.exchange.headers;
    let how =
        "Send the file's bytes as the body, with Content-Disposition: file; filename=\"NAME\"";
    if (headers.get(CONTENT_TYPE)).is_some_and(|it| it.as_bytes().starts_with(b"multipart/")) {
        return Err(Code::UnsupportedMediaType
            .because(how)
            .header("Content-Type"));
    }
    let name = headers
        .get(CONTENT_DISPOSITION)
        .and_then(|it| filename_in(it.as_bytes()));
    let name = name
        .ok_or(how.to_owned())
        .and_then(|name| check_filename(&name).map(|()| name));
    name.map_err(|why| Code::BadHeader.because(why).header("Content-Disposition"))
}

/// Stores the body. `attribute` is where it will go, if that is known.
async fn receive(write: &Write, mut body: Body, attribute: Option<&Attribute>) -> Result<Upload> {
    let (call, services) = (write.call(), &write.exchange.generation.services);
    let (limits, filename) = (call.limits, filename(write)?);
    refuse_compressed(&write.exchange.headers, &body)?;
    let check_size = |size: usize| match attribute
        .and_then(|it| Some((it.name(), it.file_rules.max_bytes?)))
    {
        Some((name, most)) if size as u64 > most => {
            Err(Code::TooLarge.because(format!("{name:?} takes a file of at most {most} bytes.")))
        }
        _ if size > limits.file_bytes => Err(exceeded(
            Code::TooLarge,
            "The file's size in bytes",
            "file_bytes",
            limits.file_bytes,
        )),
        _ => Ok(()),
    };
    let declared = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    check_size(declared)?;
    call.memory.wait_for(Intake::memory_for(declared)).await?;
    let (mut intake, idle) = (Intake::new(services, declared), limits.client_timeout_ms);
    let slow = |_| {
        exceeded(
            Code::RequestTimeout,
            "A pause in milliseconds",
            "client_timeout_ms",
            idle as usize,
        )
    };
    while let Some(frame) = tokio::time::timeout(Duration::from_millis(idle), body.frame())
        .await
        .map_err(slow)?
    {
        let frame = frame.map_err(|_| Code::BadDocument.because("The body ended early."))?;
        let bytes = frame.data_ref().map_or(&[][..], |bytes| bytes);
        check_size(intake.size + bytes.len())?;
        intake.push(bytes).await?;
    }

    let mut all = call.schema.types.iter().flat_map(ContentType::files);
    let stripping = match attribute {
        Some(attribute) if attribute.file_rules.strip_location => Stripping::Always,
        None if all.any(|attribute| attribute.file_rules.strip_location) => Stripping::Both,
        _ => Stripping::Never,
    };
    let received = intake.finish(stripping, &write.exchange.app.pictures, &call.memory);
    let Received { file, stripped } = received.await?;
    let add = || async {
        let mut session = services.database.write().await?;
        let added = session
            .add_upload(call.caller.key, &filename, &file, stripped.as_ref())
            .await?;
        session.commit().await.map(|()| added)
    };
    let (id, expires_at) = write.exchange.retrying(add).await?;
    Ok(Upload {
        id,
        file: FileValue::new(&file.facts, filename),
        expires_at,
    })
}

/// Stores the body for one write, and gives the patch that puts it into the attribute.
async fn receive_for(
    write: &Write,
    body: Body,
    attribute: &Attribute,
) -> Result<(Patch, String, Closing)> {
    let upload = receive(write, body, Some(attribute)).await?;
    let file = json!({ "upload": upload.id.to_string() });
    let value = if attribute.list { json!([file]) } else { file };
    let patch = Patch {
        attributes: vec![(attribute.name().to_owned(), (&value).into())],
        adds_files: true,
        ..Patch::default()
    };
    let database = write.exchange.generation.services.database.clone();
    Ok((patch, upload.file.filename, Closing(database, upload.id)))
}

pub async fn create(exchange: Exchange, body: Body) -> Result<Response> {
    let write = Write::new(exchange, endpoints::PLAIN, None)?;
    write.call().caller.require(Role::Editor)?;
    if write
        .call()
        .schema
        .types
        .iter()
        .all(|ty| ty.files().next().is_none())
    {
        return Err(Code::UnsupportedWrite.because("No type has a file attribute."));
    }
    let upload = receive(&write, body, None).await?;
    let mut attributes = json!(upload.file);
    attributes["expiresAt"] = time::format(upload.expires_at).into();
    let data =
        json!({ "type": "system--uploads", "id": upload.id.to_string(), "attributes": attributes });
    let reply = || async {
        Ok(Reply {
            status: 201,
            ..DocumentEnd::new(&write.call().urls).with_data(&data)
        })
    };
    write.run(reply).await
}

/// `POST /{type}/{id}/{field}`, for a `file` attribute or a relationship to a type that holds one.
pub async fn to_field(
    method: Method,
    Resource(ty, id): Resource,
    Last(name): Last,
    exchange: Result<Exchange>,
    body: Body,
) -> Result<Response> {
    let exchange = exchange.ok().filter(|_| method == Method::POST);
    let attribute = ty.files().find(|it| it.names.has(&name));
    match (exchange, attribute, ty.relationship(&name)) {
        (Some(exchange), Some(attribute), _) => {
            let (write, subject) =
                Write::to_resource(exchange, endpoints::CHANGE, (ty, &id), None)?;
            let (patch, _, _closing) = receive_for(&write, body, attribute).await?;
            let save = || async {
                let mut editor = write.editor().await?;
                let written = editor.update(&subject, &patch).await?;
                write.finish(editor, ty, written).await
            };
            write.run(save).await
        }
        (Some(exchange), _, Some(field)) => to_target(exchange, (ty, Some(&id)), field, body).await,
        _ => Ok(StatusCode::METHOD_NOT_ALLOWED.into_response()),
    }
}

/// `POST /{type}/{relationship}`, which stands where a resource's id does.
pub async fn to_new_target(
    method: Method,
    Resource(ty, name): Resource,
    exchange: Result<Exchange>,
    body: Body,
) -> Result<Response> {
    match (
        exchange.ok().filter(|_| method == Method::POST),
        ty.relationship(&name),
    ) {
        (Some(exchange), Some(field)) => to_target(exchange, (ty, None), field, body).await,
        _ => Ok(StatusCode::METHOD_NOT_ALLOWED.into_response()),
    }
}

/// Drupal's forms: makes a resource that holds the file, and links it from `owner_id` if that is
/// given.
async fn to_target(
    exchange: Exchange,
    (owner, owner_id): (&'static ContentType, Option<&str>),
    relationship: &'static Relationship,
    body: Body,
) -> Result<Response> {
    let Some((ty, attribute)) = exchange.call.schema.file_holder(relationship) else {
        return Ok(StatusCode::METHOD_NOT_ALLOWED.into_response());
    };
    if matches!(exchange.call.version, Some(Version::Id(_))) {
        return Err(not_one_resource());
    }
    let endpoint = owner_id.map_or(endpoints::CREATE, |_| endpoints::CHANGE);
    let id = Uuid::new_v4().to_string();
    let (write, subject) = Write::to_resource(exchange, endpoint, (ty, &id), None)?;
    write.call().caller.require_on(subject.role(), owner)?;
    let (mut patch, filename, _closing) = receive_for(&write, body, attribute).await?;
    (patch.attributes).extend(
        ty.title
            .clone()
            .map(|title| (title, (&json!(filename)).into())),
    );
    let create = || async {
        let mut editor = write.editor().await?;
        let written = editor.create(&subject, &patch).await?;
        if let Some(owner) = owner_id.map(|id| write.subject(owner, id)) {
            link(&mut editor, &owner, relationship, &subject).await?;
        }
        Ok(Reply {
            status: owner_id.map_or(201, |_| 200),
            ..write.finish(editor, ty, written).await?
        })
    };
    write.run(create).await
}

async fn link(
    editor: &mut Editor,
    owner: &Subject,
    relationship: &'static Relationship,
    target: &Subject,
) -> Result<Written> {
    let member = Identifier {
        ty: target.ty,
        id: target.id.clone(),
        revision: None,
        meta: None,
        pointer: String::new(),
    };
    let change = MemberChange {
        relationship,
        verb: if relationship.many {
            Verb::Add
        } else {
            Verb::Replace
        },
        members: vec![member],
    };
    let patch = Patch {
        relationships: vec![change],
        ..Patch::default()
    };
    editor.update(owner, &patch).await
}
