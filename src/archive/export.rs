//! Writes the whole history from one snapshot. The same history always gives the same bytes.

use std::collections::{HashMap, HashSet};
use std::io::Write;

use anyhow::Context;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use indicatif::ProgressBar;
use serde::Serialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};

use crate::model::content::References;
use crate::model::event::{CLOSE_BRANCH, Change, OPEN_BRANCH};
use crate::model::ids::TypeKey;
use crate::model::locales::{SOURCE, Translates};
use crate::model::schema::{ContentType, Schema};
use crate::model::time;
use crate::store::files::{CHUNK_BYTES, StoredFile};
use crate::store::{Database, LoggedEvent, Session};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ExportedLine<'a> {
    event: &'a str,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    type_name: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    locale: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    original_locale: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    revision: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    parents: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    branch: Option<&'a str>,
    at: String,
    author: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    outcome: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    summary: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    working_copy: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    erased: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    attributes: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    relationships: Option<Map<String, Value>>,
}

/// Each stored type's name, and its configuration if it still has one. A companion has its original's.
type Types<'a> = HashMap<TypeKey, (&'a str, Option<&'a ContentType>)>;

pub async fn export(
    database: &Database,
    schema: &Schema,
    out: &mut impl Write,
    progress: &ProgressBar,
) -> anyhow::Result<()> {
    let mut session = database.read().await?;
    progress.set_length(session.event_count().await?);
    let stored = session.stored_types().await?;
    let mut types: Types = stored
        .iter()
        .map(|ty| (ty.key, (ty.name.as_str(), None)))
        .collect();
    for (ty, found) in schema.types.iter().zip(schema.match_stored(&stored)?) {
        types.extend(found.map(|found| (found.key, (ty.name(), Some(ty)))));
    }

    let mut companions = HashSet::new();
    for ty in &stored {
        let original = Translates::of_stored_name(&ty.name).and_then(|it| types.get(&it.original));
        if let Some(&original) = original {
            types.insert(ty.key, original);
            companions.insert(ty.key);
        }
    }
    let has_locales = session.has_locales(schema.language.as_deref()).await?;
    let first_locale = session.first_locale().await?.or(schema.language.clone());
    let version = if has_locales {
        2
    } else {
        session.format_needed().await?
    };
    writeln!(out, "{}", json!({ "event": "format", "version": version }))?;
    let mut retired: Vec<&str> = stored
        .iter()
        .filter(|ty| ty.has_content && types[&ty.key].1.is_none() && !companions.contains(&ty.key))
        .map(|ty| ty.name.as_str())
        .collect();
    retired.sort_unstable();
    for name in retired {
        writeln!(out, "{}", json!({ "event": "type", "name": name }))?;
    }
    write_files(&mut session, out).await?;
    let mut replaced = HashSet::new();
    let write = |mut event: LoggedEvent| {
        replaced.extend(
            event
                .resource_key
                .filter(|_| event.kind == Change::Reuse.kind()),
        );
        // Saves carry along references that nobody can see. Past this line, these would name the
        // new resource.
        for members in event
            .content
            .iter_mut()
            .flat_map(|(_, references)| references.values_mut())
        {
            members.retain(|member| !replaced.contains(&member.resource));
        }
        let source =
            (event.content.as_mut()).and_then(|(_, references)| references.remove(SOURCE)?.pop());
        let mut line = line(&event, &types)?;
        line.source = source.map(|it| it.revision.to_string());
        if event
            .resource
            .is_some_and(|(key, _)| companions.contains(&key))
        {
            line.locale = event.locale;
        } else if has_locales && line.parents.as_ref().is_some_and(Vec::is_empty) {
            line.original_locale = event.locale.or(first_locale.as_deref());
        }
        serde_json::to_writer(&mut *out, &line).map_err(std::io::Error::from)?;
        progress.inc(1);
        Ok(out.write_all(b"\n")?)
    };
    session.each_event(write).await?;
    Ok(out.flush()?)
}

/// Each file's bytes, in lines of one size whichever store they are in.
async fn write_files(session: &mut Session, out: &mut impl Write) -> anyhow::Result<()> {
    session.keep_objects().await?;
    let mut after = None;
    loop {
        let files = session.held_files(after).await?;
        let Some(last) = files.last() else {
            return Ok(());
        };
        after = Some(last.facts.sha256);
        for StoredFile { facts, blob } in files {
            let (sha256, size, mut offset) = (hex::encode(facts.sha256), blob.size, 0);
            while offset < size {
                for piece in session
                    .read_blob(&blob, offset..size)
                    .await?
                    .chunks(CHUNK_BYTES)
                {
                    let line = json!({ "event": "file", "sha256": sha256, "size": size,
                        "offset": offset, "data": STANDARD.encode(piece) });
                    writeln!(out, "{line}")?;
                    offset += piece.len() as u64;
                }
            }
        }
    }
}

fn line<'a>(event: &'a LoggedEvent, types: &'a Types) -> anyhow::Result<ExportedLine<'a>> {
    let ty = event
        .resource
        .map(|(key, _)| types.get(&key).context("a resource has no type"))
        .transpose()?;
    let is_save = event.kind == "save";
    let references = event
        .content
        .as_ref()
        .map(|(_, references)| references)
        .filter(|references| !references.is_empty());
    Ok(ExportedLine {
        event: event.kind,
        type_name: ty.map(|(name, _)| *name),
        id: event.resource.map(|(_, id)| id),
        locale: None,
        original_locale: None,
        source: None,
        revision: event.revision.map(|id| id.to_string()),
        parents: is_save.then(|| event.parents.iter().map(ToString::to_string).collect()),
        branch: event.branch,
        at: time::format(event.at),
        author: event.author,
        description: event
            .branch_description
            .filter(|_| event.kind == OPEN_BRANCH),
        outcome: event.branch_state.filter(|_| event.kind == CLOSE_BRANCH),
        summary: event.summary,
        working_copy: event.aside.then_some(false),
        erased: (is_save && event.content.is_none()).then_some(true),
        attributes: event
            .content
            .as_ref()
            .map(|(attributes, _)| serde_json::from_str(attributes))
            .transpose()?,
        relationships: references
            .map(|references| relationships(references, ty.and_then(|(_, ty)| *ty), types))
            .transpose()?,
    })
}

fn relationships(
    references: &References,
    ty: Option<&ContentType>,
    types: &Types,
) -> anyhow::Result<Map<String, Value>> {
    let mut relationships = Map::new();
    for (name, members) in references {
        let identifiers = members
            .iter()
            .map(|member| Some(member.identifier(types.get(&member.type_key)?.0, true)));
        let mut identifiers = identifiers
            .collect::<Option<Vec<Value>>>()
            .context("a reference has no type")?;
        let is_to_one = identifiers.len() <= 1
            && ty
                .and_then(|ty| ty.relationship(name))
                .is_some_and(|field| !field.many);
        let data = if is_to_one {
            identifiers.pop().unwrap_or_default()
        } else {
            identifiers.into()
        };
        relationships.insert(name.clone(), json!({ "data": data }));
    }
    Ok(relationships)
}
