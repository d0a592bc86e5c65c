//! Parses one line of a history file.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Map, Value};

use super::FORMAT_VERSION;
use crate::error::{Code, Result, quoted, unknown};
use crate::jsonapi::member::Member;
use crate::model::event::{CLOSE_BRANCH, OPEN_BRANCH, Outcome, Signature};
use crate::model::file::{Sha256, parse_sha256};
use crate::model::ids::{RevisionId, is_plain_name};
use crate::model::locales::{SOURCE, check_tag};
use crate::model::{json, time};

/// One line of a history file.
#[derive(Debug)]
pub enum ParsedLine {
    Format,
    /// Announces a type that the exporting server no longer had configured.
    Type(String),
    File(FilePiece),
    OpenBranch {
        name: String,
        description: Option<String>,
        signature: Signature,
    },
    CloseBranch {
        name: String,
        outcome: Outcome,
        signature: Signature,
    },
    Resource(Box<ResourceLine>),
}

/// Some of a file's bytes. A file's pieces follow each other, in order.
#[derive(Debug)]
pub struct FilePiece {
    pub sha256: Sha256,
    pub size: u64,
    pub offset: u64,
    pub bytes: Vec<u8>,
}

/// An event of one resource.
#[derive(Debug)]
pub struct ResourceLine {
    pub type_name: String,
    pub id: String,
    /// With one, the event is of that translation.
    pub locale: Option<String>,
    pub branch: Option<String>,
    pub signature: Signature,
    pub action: Action,
}

/// What an event does to its resource.
#[derive(Debug)]
pub enum Action {
    Save(Save),
    Publish(RevisionId),
    Unpublish,
    Delete,
    Discard,
    Adopt(RevisionId),
    Erase(RevisionId),
    Reuse,
}

/// A new revision, as the file gives it.
#[derive(Debug)]
pub struct Save {
    pub revision: RevisionId,
    pub parents: Vec<RevisionId>,
    pub summary: Option<String>,
    pub aside: bool,
    /// The language of an original, in a save without parents.
    pub original_locale: Option<String>,
    /// The content is gone, and an `erase` event follows.
    pub erased: bool,
    pub attributes: Map<String, Value>,
    pub relationships: Vec<(String, Vec<Mention>)>,
}

/// A resource identifier in a save, not yet looked up.
#[derive(Debug)]
pub struct Mention {
    pub type_name: String,
    pub id: String,
    pub revision: Option<RevisionId>,
    pub meta: Option<String>,
}

/// Each event and its members, besides `event`.
const EVENTS: [(&str, &str); 13] = [
    ("format", "version"),
    ("type", "name"),
    ("file", "sha256 size offset data"),
    (
        "save",
        "type id locale at author revision parents branch summary workingCopy erased \
         attributes relationships source originalLocale",
    ),
    ("publish", "type id locale at author revision"),
    ("unpublish", "type id locale at author revision"),
    ("delete", "type id locale at author branch"),
    ("discard", "type id locale at author"),
    ("adopt", "type id locale at author revision"),
    ("erase", "type id locale at author revision"),
    ("reuse", "type id locale at author"),
    (OPEN_BRANCH, "branch at author description"),
    (CLOSE_BRANCH, "branch at author outcome"),
];

pub fn parse(bytes: &[u8], max_depth: usize) -> Result<ParsedLine> {
    let mut value = json::parse(bytes, max_depth)?;
    let mut line = read(&Member::root(&value))?;
    // Moved rather than copied: the attributes are nearly all of a file.
    if let (ParsedLine::Resource(resource), Some(Value::Object(attributes))) =
        (&mut line, value.get_mut("attributes").map(Value::take))
        && let Action::Save(save) = &mut resource.action
    {
        save.attributes = attributes;
        save.attributes.retain(|name, _| !name.starts_with('@'));
    }
    Ok(line)
}

fn optional_text(root: &Member, name: &str) -> Result<Option<String>> {
    root.given(name)?
        .map(|member| member.text().map(str::to_owned))
        .transpose()
}

fn tag(root: &Member, name: &str) -> Result<Option<String>> {
    let read = |member: Member| match check_tag(member.text()?) {
        Ok(()) => member.text().map(str::to_owned),
        Err(why) => Err(member.fail(Code::InvalidValue, format!("It is not usable: {why}."))),
    };
    root.given(name)?.map(read).transpose()
}

/// A translation's source, as the reference to its original that it is stored as.
fn source(root: &Member) -> Result<Option<(String, Vec<Mention>)>> {
    let misplaced = match root.given("locale")? {
        Some(_) => root.given("originalLocale")?,
        None => root.given("source")?,
    };
    if let Some(member) = misplaced {
        let detail = "A translation has a locale and a source, and an original an originalLocale.";
        return Err(member.fail(Code::BadDocument, detail));
    }
    let Some(revision) = root.given("source")? else {
        return Ok(None);
    };
    let mention = Mention {
        type_name: root.require("type")?.text()?.to_owned(),
        id: root.require("id")?.id()?.to_owned(),
        revision: Some(revision.revision()?),
        meta: None,
    };
    Ok(Some((SOURCE.to_owned(), vec![mention])))
}

fn flag(root: &Member, name: &str) -> Result<Option<bool>> {
    let read = |member: Member| {
        member
            .value
            .as_bool()
            .ok_or_else(|| member.fail(Code::BadDocument, "true or false is expected here."))
    };
    root.given(name)?.map(read).transpose()
}

fn read(root: &Member) -> Result<ParsedLine> {
    let event = root.require("event")?;
    let kind = event.text()?;
    let Some((_, members)) = EVENTS.iter().find(|(name, _)| *name == kind) else {
        return Err(event.fail(
            Code::BadDocument,
            unknown("event", kind, EVENTS.map(|(name, _)| name)),
        ));
    };
    if kind == "format" {
        check_version(&root.require("version")?)?;
        return Ok(ParsedLine::Format);
    }
    // A mistyped member would silently drop what it holds.
    if let Some(name) = root
        .object()?
        .keys()
        .find(|name| *name != "event" && !members.split(' ').any(|known| known == *name))
    {
        return Err(root.fail(
            Code::BadDocument,
            unknown(
                &format!("member of a {kind} event"),
                name,
                members.split(' '),
            ),
        ));
    }
    if kind == "type" {
        let name = root.require("name")?;
        return match name.text()? {
            text if is_plain_name(text) => Ok(ParsedLine::Type(text.to_owned())),
            text => Err(name.fail(
                Code::InvalidValue,
                format!("{} cannot be the name of a type.", quoted(text)),
            )),
        };
    }
    if kind == "file" {
        return file_piece(root).map(ParsedLine::File);
    }
    let signature = signature(root)?;
    let revision = || root.require("revision")?.revision();
    let action = match kind {
        OPEN_BRANCH => {
            let name = root.require("branch")?.id()?.to_owned();
            return Ok(ParsedLine::OpenBranch {
                name,
                description: optional_text(root, "description")?,
                signature,
            });
        }
        CLOSE_BRANCH => {
            let outcome = root.require("outcome")?;
            let refuse = |_| {
                outcome.fail(
                    Code::InvalidValue,
                    "The outcome is \"merged\", \"published\" or \"abandoned\".",
                )
            };
            let outcome = serde_json::from_value(outcome.value.clone()).map_err(refuse)?;
            return Ok(ParsedLine::CloseBranch {
                name: root.require("branch")?.id()?.to_owned(),
                outcome,
                signature,
            });
        }
        "save" => Action::Save(save(root, revision()?)?),
        "publish" => Action::Publish(revision()?),
        "unpublish" => Action::Unpublish,
        "delete" => Action::Delete,
        "discard" => Action::Discard,
        "reuse" => Action::Reuse,
        "adopt" => Action::Adopt(revision()?),
        _ => Action::Erase(revision()?),
    };
    Ok(ParsedLine::Resource(Box::new(ResourceLine {
        type_name: root.require("type")?.text()?.to_owned(),
        id: root.require("id")?.id()?.to_owned(),
        locale: tag(root, "locale")?,
        branch: root
            .given("branch")?
            .map(|name| name.id().map(str::to_owned))
            .transpose()?,
        signature,
        action,
    })))
}

fn file_piece(root: &Member) -> Result<FilePiece> {
    let number = |name: &str| {
        let member = root.require(name)?;
        let refuse = || member.fail(Code::BadDocument, "A whole number is expected here.");
        member.value.as_u64().ok_or_else(refuse)
    };
    let (sha256, data) = (root.require("sha256")?, root.require("data")?);
    let not_a_hash = || sha256.fail(Code::InvalidValue, "A hash is 64 lower-case hex digits.");
    let not_bytes = |_| data.fail(Code::InvalidValue, "The data is not base64.");
    Ok(FilePiece {
        sha256: parse_sha256(sha256.text()?).ok_or_else(not_a_hash)?,
        size: number("size")?,
        offset: number("offset")?,
        bytes: STANDARD.decode(data.text()?).map_err(not_bytes)?,
    })
}

fn check_version(version: &Member) -> Result<()> {
    match version.value.as_u64() {
        Some(1..=FORMAT_VERSION) => Ok(()),
        Some(newer) if newer > FORMAT_VERSION => Err(Code::BadDocument.because(format!(
            "The file is in format version {newer}, which is newer than this release's \
             {FORMAT_VERSION}. Upgrade Stemma."
        ))),
        _ => Err(version.fail(
            Code::BadDocument,
            "The format version is a whole number from 1.",
        )),
    }
}

fn signature(root: &Member) -> Result<Signature> {
    let member = root.require("at")?;
    let text = member.text()?;
    // RFC 3339 allows a space for the T, and SQL exports write one.
    let at = time::parse_datetime(&text.replacen(' ', "T", 1))
        .filter(|at| time::parse_datetime(&time::format(*at)).is_some());
    let at = at.ok_or_else(|| {
        member.fail(
            Code::InvalidValue,
            format!(
                "{} is not an RFC 3339 instant, such as 2024-05-31T09:00:00Z.",
                quoted(text)
            ),
        )
    })?;
    // Later edits could not be dated before it.
    if at > chrono::Utc::now() + chrono::Duration::days(1) {
        return Err(member.fail(Code::InvalidValue, format!("{text} lies in the future.")));
    }
    Ok(Signature {
        at,
        author: optional_text(root, "author")?.unwrap_or_else(|| "import".to_owned()),
    })
}

fn save(root: &Member, revision: RevisionId) -> Result<Save> {
    root.fields("attributes")?;
    let mention = |member: &Member| {
        let (type_name, id) = (
            member.require("type")?.text()?.to_owned(),
            member.require("id")?.id()?.to_owned(),
        );
        let revision = member
            .given("revisions:id")?
            .map(|id| id.revision())
            .transpose()?
            .or(member.revision_in_meta()?);
        Ok(Mention {
            type_name,
            id,
            revision,
            meta: member.reference_meta()?.flatten(),
        })
    };
    let relationship = |(name, member): (&str, Member)| {
        Ok((
            name.to_owned(),
            member
                .require("data")?
                .identifiers()?
                .iter()
                .map(mention)
                .collect::<Result<_>>()?,
        ))
    };
    let erased = flag(root, "erased")? == Some(true);
    if erased
        && ["attributes", "relationships", "summary"]
            .iter()
            .any(|name| root.value.get(name).is_some())
    {
        return Err(root.fail(
            Code::BadDocument,
            "An erased revision has no content or summary.",
        ));
    }
    Ok(Save {
        revision,
        parents: root
            .require("parents")?
            .items()?
            .iter()
            .map(Member::revision)
            .collect::<Result<_>>()?,
        summary: optional_text(root, "summary")?,
        aside: flag(root, "workingCopy")? == Some(false),
        erased,
        original_locale: tag(root, "originalLocale")?,
        attributes: Map::new(),
        relationships: root
            .fields("relationships")?
            .into_iter()
            .map(relationship)
            .chain(source(root).transpose())
            .collect::<Result<_>>()?,
    })
}
