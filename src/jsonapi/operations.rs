//! Reads the documents of the Atomic Operations extension.

use super::input::Input;
use super::links::Urls;
use super::member::Member;
use super::url_path;
use crate::error::{Code, Result, not_one_of};
use crate::model::limits::{Limits, exceeded};
use crate::model::locales::check_tag;
use crate::model::patch::{Patch, Verb};
use crate::model::schema::{ContentType, Relationship, Schema};

/// One operation of a batch, and the pointer to it in the document.
#[derive(Debug)]
pub struct Operation {
    pub pointer: String,
    pub ty: &'static ContentType,
    pub id: String,
    pub step: Step,
    /// The one that its `href` has as a prefix.
    pub locale: Option<usize>,
}

/// What an operation does to its resource.
#[derive(Debug)]
pub enum Step {
    Create(Patch),
    Update(Patch),
    /// A change of one relationship, which has no result.
    Relate(Patch),
    Delete,
    /// Of the revision with this id, or else of the request's version.
    Publish(Option<String>),
    Unpublish,
}

/// What an operation's `ref`, `href` or data names.
enum Target {
    Collection(&'static ContentType),
    Resource(&'static ContentType, String),
    Relationship(&'static ContentType, String, &'static Relationship),
    Publish(&'static ContentType, String),
    Unpublish(&'static ContentType, String),
}

/// Pointers in each operation's patch are relative to that operation.
pub fn parse(
    input: &mut Input,
    body: &Member,
    urls: &Urls,
    limits: &Limits,
) -> Result<Vec<Operation>> {
    if let Some(name) = ["data", "included", "atomic:results"]
        .into_iter()
        .find(|name| body.value.get(name).is_some())
    {
        return Err(body.require(name)?.fail(
            Code::BadDocument,
            format!("A document with operations cannot have {name:?}."),
        ));
    }
    let list = body.require("atomic:operations")?;
    if list
        .value
        .as_array()
        .is_some_and(|items| items.len() > limits.operations)
    {
        return Err(exceeded(
            Code::LimitExceeded,
            "The number of operations",
            "operations",
            limits.operations,
        )
        .at(&list.pointer));
    }
    let items = list.items()?;
    if items.is_empty() {
        return Err(list.fail(Code::BadDocument, "At least one operation is needed."));
    }
    let operation = |item: Member| {
        let (ty, id, step) = step(input, &Member::root(item.value), &urls.root)
            .map_err(|error| error.under(&item.pointer))?;
        Ok(Operation {
            locale: locale(input.schema, &item, urls.base())?,
            pointer: item.pointer,
            ty,
            id,
            step,
        })
    };
    items.into_iter().map(operation).collect()
}

/// What stands between the server's own URL and `/jsonapi` in an operation's `href`.
fn locale(schema: &Schema, item: &Member, base: &str) -> Result<Option<usize>> {
    let Some(href) = item.get("href")?.filter(|_| schema.locales.len() > 1) else {
        return Ok(None);
    };
    let start = href
        .text()?
        .split_once("/jsonapi/")
        .map_or("", |(start, _)| start);
    let last = start
        .rsplit_once('/')
        .filter(|(before, _)| !before.ends_with('/'));
    match last.filter(|(_, tag)| check_tag(tag).is_ok() && !base.ends_with(start)) {
        Some((_, tag)) => schema
            .find_locale(tag)
            .map(Some)
            .map_err(|why| href.fail(Code::NotFound, why)),
        None => Ok(None),
    }
}

fn step(
    input: &mut Input,
    item: &Member,
    root: &str,
) -> Result<(&'static ContentType, String, Step)> {
    let op = item.require("op")?;
    let verb = match op.text()? {
        "add" => Verb::Add,
        "update" => Verb::Replace,
        "remove" => Verb::Remove,
        other => {
            return Err(op.fail(
                Code::BadDocument,
                not_one_of("op", other, &["add", "update", "remove"]),
            ));
        }
    };
    match (target(input, item, verb, root)?, verb) {
        (Target::Collection(ty), Verb::Add) => {
            let data = item.require("data")?;
            data.check_type(ty, None)?;
            let (id, patch) = (data.new_id()?, input.patch(ty, &data)?);
            if let Some(lid) = data.get("lid")?
                && input
                    .local_ids
                    .insert((ty.key, lid.text()?.to_owned()), id.clone())
                    .is_some()
            {
                return Err(lid.fail(Code::BadDocument, "An earlier operation has this lid."));
            }
            Ok((ty, id, Step::Create(patch)))
        }
        (Target::Resource(ty, id), Verb::Replace) => {
            let data = item.require("data")?;
            data.check_type(ty, None)?;
            if input.id_of(ty, &data)? != id {
                return Err(data.fail(
                    Code::IdentityMismatch,
                    "The data names another resource than the operation does.",
                ));
            }
            Ok((ty, id, Step::Update(input.patch(ty, &data)?)))
        }
        (Target::Resource(ty, id), Verb::Remove) => Ok((ty, id, Step::Delete)),
        (Target::Publish(ty, id), Verb::Replace) => {
            let revision = (item.get("meta")?.map(|it| it.require("revision"))).transpose()?;
            let revision = revision.map(|it| it.require("id")).transpose()?;
            let revision = revision.as_ref().map(Member::text).transpose()?;
            Ok((ty, id, Step::Publish(revision.map(str::to_owned))))
        }
        (Target::Unpublish(ty, id), Verb::Replace) => Ok((ty, id, Step::Unpublish)),
        (Target::Relationship(ty, id, relationship), _) => Ok((
            ty,
            id,
            Step::Relate(input.relationship_patch(relationship, verb, item)?),
        )),
        _ => Err(op.fail(Code::BadDocument, "This op does not apply to this target.")),
    }
}

fn target(input: &Input, item: &Member, verb: Verb, root: &str) -> Result<Target> {
    let named = match (item.get("ref")?, item.get("href")?) {
        (Some(_), Some(href)) => {
            return Err(href.fail(Code::BadDocument, "An operation has ref or href, not both."));
        }
        (None, Some(href)) => {
            let url = href.text()?;
            if url.contains('?') {
                return Err(href.fail(
                    Code::BadDocument,
                    "An href takes no query. Put resourceVersion on the request.",
                ));
            }
            let path = url
                .strip_prefix(root)
                .or_else(|| url.split_once("/jsonapi/").map(|(_, path)| path))
                .unwrap_or(url);
            let target = target_at(input.schema, path).map_err(|error| error.at(&href.pointer))?;
            return target
                .ok_or_else(|| href.fail(Code::BadDocument, "No operation applies to this URL."));
        }
        (Some(reference), None) => reference,
        (None, None) => item.require(if verb == Verb::Remove { "ref" } else { "data" })?,
    };
    let type_member = named.require("type")?;
    let ty = input
        .schema
        .find(type_member.text()?)
        .map_err(|why| type_member.fail(Code::NotFound, why))?;
    match named
        .get("relationship")?
        .filter(|_| item.value.get("ref").is_some())
    {
        Some(name) => {
            let relationship = ty
                .find_relationship(name.text()?)
                .map_err(|why| name.fail(Code::NotFound, why))?;
            Ok(Target::Relationship(
                ty,
                input.id_of(ty, &named)?,
                relationship,
            ))
        }
        None if verb == Verb::Add => Ok(Target::Collection(ty)),
        None => Ok(Target::Resource(ty, input.id_of(ty, &named)?)),
    }
}

/// `None` for a path that no operation applies to.
fn target_at(schema: &'static Schema, path: &str) -> Result<Option<Target>> {
    let not_found = |why: String| Code::NotFound.because(why);
    let segments = url_path::segments(schema, path)?;
    let Some((name, rest)) = segments
        .split_first()
        .filter(|(name, _)| !url_path::ROOT_WORDS.contains(&&***name))
    else {
        return Ok(None);
    };
    let ty = schema.find(name).map_err(not_found)?;
    Ok(match rest {
        [] => Some(Target::Collection(ty)),
        [id] => Some(Target::Resource(ty, id.to_string())),
        [id, word] if word == "publish" => Some(Target::Publish(ty, id.to_string())),
        [id, word] if word == "unpublish" => Some(Target::Unpublish(ty, id.to_string())),
        [id, word, field] if word == "relationships" => Some(Target::Relationship(
            ty,
            id.to_string(),
            ty.find_relationship(field).map_err(not_found)?,
        )),
        _ => None,
    })
}
