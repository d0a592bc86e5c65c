//! Creating, replacing, merging into and deleting records.

use axum::body::Body;
use serde_json::{Value, json};

use super::call::{Answer, GEOJSON, JSON, StacCall, labelled};
use super::documents;
use super::links::{link, path_of};
use crate::editing::{Editor, Precondition, Subject, Written};
use crate::error::{Code, Error, Result, quoted};
use crate::http::body;
use crate::http::response::{Encoding, Prepared, precondition};
use crate::jsonapi::document::Reply;
use crate::model::limits::exceeded;
use crate::model::read::Primary;
use crate::model::schema::ContentType;
use crate::model::view::{Version, not_one_resource, past_is_read_only};
use crate::reading::Reader;

impl StacCall {
    /// It checks the caller's role, which comes before reading the body.
    fn to_write(&self, ty: &'static ContentType, id: &str) -> Result<Subject> {
        self.allow_only(&[])?;
        let call = &self.exchange.call;
        match call.version {
            Some(Version::AsOf(_)) => return Err(past_is_read_only()),
            Some(Version::Id(_)) => return Err(not_one_resource()),
            _ => {}
        }
        let subject = Subject {
            precondition: precondition(&self.exchange.headers),
            ..Subject::new(ty, id, call.version.clone())
        };
        call.caller.require_on(subject.role(), ty).map(|()| subject)
    }

    async fn body(&self, body: Body) -> Result<Value> {
        body::read_json(
            &self.exchange.call,
            &self.exchange.headers,
            body,
            usize::MAX,
        )
        .await
    }

    async fn editor(&self) -> Result<Editor> {
        let call = &self.exchange.call;
        self.exchange
            .generation
            .services
            .begin(call.caller.clone(), &call.memory)
            .await
    }

    /// Makes the edit, more than once if it must, and sends its reply.
    async fn run<F: Future<Output = Result<Reply>>>(
        &self,
        media_type: &'static str,
        edit: impl Fn() -> F,
    ) -> Answer {
        let (reply, call) = (self.exchange.retrying(edit).await?, &self.exchange.call);
        let reply = Prepared::new(
            call,
            None,
            reply,
            Encoding::accepted(&self.exchange.headers),
            None,
        );
        Ok(labelled(reply.response(&call.memory), media_type))
    }
}

fn state(written: &Written) -> Option<String> {
    Some(written.revision_ref.revision.to_string())
}

/// A collection, an item, or a FeatureCollection of items in one transaction.
pub async fn create(call: StacCall, body: Body) -> Answer {
    let collection = call.segment("collection");
    let ty = if collection.is_some() {
        call.items
    } else {
        call.collections
    };
    let template = call.to_write(ty, "")?;
    template.precondition.refuse()?;
    let record = call.body(body).await?;
    let add = async |editor: &mut Editor, record: &Value| {
        let id = documents::new_id(record, collection)?;
        let patch = documents::patch(call.exchange.call.schema, ty, &id, record)?;
        let subject = Subject {
            id,
            ..template.clone()
        };
        Ok::<_, Error>((editor.create(&subject, &patch).await?, subject.id))
    };
    let url = |id: &str| format!("{}{}", call.links.root, path_of(id).0);
    if collection.is_some() && record["type"] == "FeatureCollection" {
        let features = features(&record, call.exchange.call.limits.operations)?;
        let add_all = || async {
            let (mut editor, mut links) = (call.editor().await?, Vec::new());
            for (index, feature) in features.iter().enumerate() {
                let added = add(&mut editor, feature)
                    .await
                    .map_err(|error| in_feature(error, index, feature))?;
                links.push(link("item", GEOJSON, url(&added.1)));
            }
            let body = json!({ "links": links }).to_string().into_bytes();
            editor.commit().await.map(|()| Reply {
                status: 201,
                ..Reply::ok(body)
            })
        };
        return call.run(JSON, add_all).await;
    }
    let add_one = || async {
        let (mut editor, plan) = (call.editor().await?, call.plan(ty, true));
        let (written, id) = add(&mut editor, &record).await?;
        let reader = Reader::in_session(call.exchange.request(&plan), editor.session().await?);
        let Primary::One(Some(made)) = reader
            .through(written.line, None)
            .written(ty, written.revision_ref)
            .await?
            .primary
        else {
            return Err(Code::Internal.because("The new record cannot be read."));
        };
        let body = call.render(&made.node, None)?.into_bytes();
        editor.commit().await?;
        Ok(Reply {
            status: 201,
            state: state(&written),
            location: Some(url(&id)),
            ..Reply::ok(body)
        })
    };
    call.run(if collection.is_some() { GEOJSON } else { JSON }, add_one)
        .await
}

fn features(record: &Value, most: usize) -> Result<&[Value]> {
    match record["features"].as_array() {
        Some(all) if all.len() > most => Err(exceeded(
            Code::LimitExceeded,
            "The number of features",
            "operations",
            most,
        )),
        Some(all) => Ok(all),
        None => Err(Code::InvalidValue.because("A FeatureCollection has a list of \"features\".")),
    }
}

fn in_feature(mut error: Error, index: usize, feature: &Value) -> Error {
    let id = quoted(feature["id"].as_str().unwrap_or_default());
    for problem in &mut error.problems {
        problem.detail = format!("features[{index}], {id}: {}", problem.detail);
    }
    error
}

pub async fn replace(call: StacCall, body: Body) -> Answer {
    update(call, body, false).await
}

/// As RFC 7386 says.
pub async fn merge(call: StacCall, body: Body) -> Answer {
    update(call, body, true).await
}

async fn update(call: StacCall, body: Body, merges: bool) -> Answer {
    let (ty, id) = call.subject();
    let (subject, schema) = (call.to_write(ty, &id)?, call.exchange.call.schema);
    let sent = call.body(body).await?;
    let update = || async {
        let (mut editor, mut merged) = (call.editor().await?, None);
        if merges {
            let stored = editor.current_content(&subject).await?.attributes;
            call.exchange
                .call
                .memory
                .add(3 * stored.values().map(|it| it.tree_bytes()).sum::<usize>())?;
            let current = documents::render(&id, &serde_json::to_string(&stored)?, Vec::new())?;
            json_patch::merge(merged.insert(serde_json::from_str(&current)?), &sent);
        }
        let patch = documents::patch(schema, ty, &id, merged.as_ref().unwrap_or(&sent))?;
        let written = editor.update(&subject, &patch).await?;
        editor.commit().await.map(|()| Reply {
            state: state(&written),
            ..Reply::no_content()
        })
    };
    call.run(JSON, update).await
}

/// Deleting what is not there succeeds, as the transaction extension asks.
pub async fn delete(call: StacCall) -> Answer {
    let (ty, id) = call.subject();
    let subject = call.to_write(ty, &id)?;
    let delete = || async {
        let mut editor = call.editor().await?;
        // A branch that does not exist is still an error.
        editor
            .line(subject.view().unwrap_or(&Version::Latest))
            .await?;
        match editor.delete(&subject).await {
            Err(error) if error.code().status() == 404 => {
                let asked = Precondition {
                    none_of: Vec::new(),
                    ..subject.precondition.clone()
                };
                asked.check(None, || "The record does not exist.".into())?;
            }
            result => result?,
        }
        editor.commit().await.map(|()| Reply::no_content())
    };
    call.run(JSON, delete).await
}
