//! Turns the files that a write names into those that a revision holds.
//!
//! A resource gets a file only from an upload of the caller's, or from its own history or its
//! original's. So knowing a hash opens nothing.

use serde_json::{Map, Value};

use super::Editor;
use crate::error::{Code, Error, Result, unknown};
use crate::model::content::Content;
use crate::model::file::{FileFacts, FileValue, check_filename, parse_sha256};
use crate::model::ids::ResourceKey;
use crate::model::json_text::JsonText;
use crate::model::schema::{Attribute, ContentType};

const MOST_FILES: usize = 1000;
/// What replies add, and a write may send back.
const IGNORED: [&str; 5] = ["upload", "sha256", "url", "href", "styles"];
const CHANGEABLE: [&str; 3] = ["filename", "alt", "focus"];

fn invalid(member: &str, detail: impl Into<String>) -> Error {
    let place = match member {
        "" => String::new(),
        name => crate::error::pointer("", name),
    };
    Code::InvalidValue.because(detail).at(place)
}

impl Editor {
    /// The value to store for `sent`. With `adds`, that goes after a list's files in `current`.
    /// Pointers in errors are relative to the value.
    pub(super) async fn file_value(
        &mut self,
        key: ResourceKey,
        attribute: &Attribute,
        sent: &JsonText,
        current: &Content,
        adds: bool,
    ) -> Result<JsonText> {
        let name = attribute.name();
        let held = current.attribute(&attribute.names);
        let held = held.map_or(Vec::new(), |value| FileValue::all_in(value.get()));
        self.transaction.memory.make_room_for(sent.tree_bytes())?;
        let value = match sent.parse() {
            Value::Null => Value::Null,
            Value::Array(items) if attribute.list && items.len() <= MOST_FILES => {
                let mut files = if adds { held.clone() } else { Vec::new() };
                for (index, item) in items.iter().enumerate() {
                    let file = self.one_file(key, attribute, item, &held).await;
                    files.push(file.map_err(|error| error.under(&format!("/{index}")))?);
                }
                serde_json::to_value(files)?
            }
            _ if attribute.list => {
                return Err(invalid(
                    "",
                    format!("{name:?} takes a list of up to {MOST_FILES} files."),
                ));
            }
            item => serde_json::to_value(self.one_file(key, attribute, &item, &held).await?)?,
        };
        attribute.check(&value).map(|()| (&value).into())
    }

    /// What `sent` leaves out is kept from the file that the attribute holds, if that is the same.
    async fn one_file(
        &mut self,
        key: ResourceKey,
        attribute: &Attribute,
        sent: &Value,
        held: &[FileValue],
    ) -> Result<FileValue> {
        let expected = "A file is an object with an upload's id under \"upload\", or with the \
            \"sha256\" of a file that the resource has held.";
        let members = sent.as_object().ok_or_else(|| invalid("", expected))?;
        let same = held.iter().find(|it| sent["sha256"] == it.sha256);
        let file = match (sent["upload"].as_str(), sent["sha256"].as_str(), same, held) {
            (Some(id), ..) => self.uploaded_file(key, attribute, id).await?,
            (None, Some(_), Some(file), _) => file.clone(),
            (None, Some(sha256), ..) => {
                let facts = self.own_file(key, sha256).await?;
                check_location(attribute, &facts)?;
                let unnamed = || invalid("", "Give the file's \"filename\" too.");
                FileValue::new(
                    &facts,
                    sent["filename"].as_str().ok_or_else(unnamed)?.into(),
                )
            }
            (.., [file])
                if !attribute.list && sent.get("upload").or(sent.get("sha256")).is_none() =>
            {
                file.clone()
            }
            _ => return Err(invalid("", expected)),
        };
        with_changes(file, members)
    }

    async fn uploaded_file(
        &mut self,
        key: ResourceKey,
        attribute: &Attribute,
        id: &str,
    ) -> Result<FileValue> {
        let (session, strips) = (
            &mut self.transaction.session,
            attribute.file_rules.strip_location,
        );
        let (facts, filename) = (session.use_upload(id, self.caller.key, strips).await?)
            .ok_or_else(|| {
                invalid(
                    "upload",
                    "This token has no such upload. An upload lasts for a day.",
                )
            })?;
        check_location(attribute, &facts)?;
        self.transaction.granted_files.insert((key, facts.sha256));
        Ok(FileValue::new(&facts, filename))
    }

    async fn own_file(&mut self, key: ResourceKey, sha256: &str) -> Result<FileFacts> {
        let foreign = || {
            invalid(
                "sha256",
                "No revision of this resource holds that file. Upload it.",
            )
        };
        let sha256 = parse_sha256(sha256).ok_or_else(foreign)?;
        let history = self.transaction.history(key);
        let holders = Vec::from_iter([key].into_iter().chain(history.original));
        let ty = self.schema.by_key(history.address.type_key);
        let fields = ty.and_then(|ty| self.readable_file_fields(self.schema.original_of(ty)));
        let is_granted = self.transaction.granted_files.contains(&(key, sha256));
        let session = &mut self.transaction.session;
        if !is_granted
            && !session
                .holds_file(&holders, sha256, fields.as_deref())
                .await?
        {
            return Err(foreign());
        }
        self.transaction.granted_files.insert((key, sha256));
        session.file_facts(sha256).await?.ok_or_else(foreign)
    }

    /// The names of the file attributes that the caller reads, if the type has others too.
    fn readable_file_fields<'a>(&self, ty: &'a ContentType) -> Option<Vec<&'a str>> {
        let is_readable = |it: &&Attribute| it.access.read <= self.caller.role_on(ty);
        let names = ty.files().filter(is_readable).flat_map(|it| it.names.all());
        (!ty.files().all(|it| is_readable(&it))).then(|| names.collect())
    }
}

fn check_location(attribute: &Attribute, facts: &FileFacts) -> Result<()> {
    if attribute.file_rules.strip_location && facts.has_location {
        let detail = format!(
            "{:?} takes no picture that may tell where it was taken. Upload it as JPEG, PNG or \
             WebP, from which that is removed.",
            attribute.name()
        );
        return Err(invalid("", detail));
    }
    Ok(())
}

fn with_changes(mut file: FileValue, members: &Map<String, Value>) -> Result<FileValue> {
    let before = serde_json::to_value(&file)?;
    for (name, value) in members {
        let refuse = |detail: &str| invalid(name, detail);
        match (name.as_str(), value) {
            ("filename", Value::String(text)) => {
                check_filename(text).map_err(|why| refuse(&why))?;
                file.filename.clone_from(text);
            }
            ("alt", Value::Null | Value::String(_)) => file.alt = value.as_str().map(Into::into),
            ("filename" | "alt", _) => return Err(refuse("A string is expected here.")),
            ("focus", _) => {
                let is_inside = |it: &[f64; 2]| it.iter().all(|part| (0.0..=1.0).contains(part));
                let focus = serde_json::from_str::<Option<[f64; 2]>>(&value.to_string()).ok();
                file.focus = (focus.filter(|focus| focus.as_ref().is_none_or(is_inside)))
                    .ok_or_else(|| {
                        refuse("The focus is two numbers from 0 to 1, as [0.5, 0.3].")
                    })?;
            }
            _ if IGNORED.contains(&name.as_str()) || before.get(name) == Some(value) => {}
            _ if before.get(name).is_some() => {
                return Err(refuse(&format!(
                    "The file's bytes decide this: it is {}.",
                    before[name]
                )));
            }
            _ => return Err(refuse(&unknown("member of a file", name, CHANGEABLE))),
        }
    }
    Ok(file)
}
