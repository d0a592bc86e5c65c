//! Reads request documents into patches. Every error points at its place.

use std::collections::{HashMap, HashSet};

use super::member::Member;
use crate::error::{Code, Error, Result, quoted, unknown};
use crate::memory::Reservation;
use crate::model::ids::TypeKey;
use crate::model::json;
use crate::model::json_text::JsonText;
use crate::model::patch::{Choice, Identifier, MemberChange, Patch, Resolution, Verb};
use crate::model::schema::{ContentType, Kind, Relationship, Schema};

const MOST_ERRORS: usize = 100;
const SUMMARY_BYTES: usize = 16 << 10;

/// What reading a document needs to know.
pub struct Input {
    pub schema: &'static Schema,
    /// Whether the revisions extension applies.
    pub revisions: bool,
    /// The ids that earlier operations gave to their `lid`s.
    pub local_ids: HashMap<(TypeKey, String), String>,
    memory: Reservation,
}

/// Keeps the errors of one status, the malformed before the invalid, so that the reply's status
/// fits all.
fn first_kind(mut errors: Vec<Error>) -> Result<()> {
    let status = errors.iter().map(|error| error.code().status()).min();
    errors.retain(|error| Some(error.code().status()) == status);
    Error::all(errors.into_iter().take(MOST_ERRORS))
}

impl Input {
    pub fn new(schema: &'static Schema, revisions: bool, memory: Reservation) -> Self {
        Self {
            schema,
            revisions,
            local_ids: HashMap::new(),
            memory,
        }
    }

    /// The fields of a resource object.
    pub fn patch(&self, ty: &'static ContentType, data: &Member) -> Result<Patch> {
        let mut patch = Patch {
            refers_to_latest: self.revisions,
            ..Patch::default()
        };
        let mut errors = Vec::new();
        let mut seen = HashSet::new();
        let mut once = |name: &str, member: &Member| match seen.insert(name.to_owned()) {
            true => Ok(()),
            false => Err(member.fail(
                Code::InvalidValue,
                format!("{name:?} is given twice, under its old and its new name."),
            )),
        };
        for (name, member) in data.fields("attributes")? {
            match self
                .attribute(ty, name, &member)
                .and_then(|field| once(&field.0, &member).map(|()| field))
            {
                Ok(field) => patch.attributes.push(field),
                Err(error) if error.retryable => return Err(error),
                Err(error) => errors.push(error),
            }
            if errors.len() >= MOST_ERRORS {
                break;
            }
        }
        for (name, member) in data
            .fields("relationships")?
            .into_iter()
            .take(MOST_ERRORS + ty.relationships.len())
        {
            match self.relationship(ty, name, &member) {
                Ok(Some(change)) => match once(change.relationship.name(), &member) {
                    Ok(()) => patch.relationships.push(change),
                    Err(error) => errors.push(error),
                },
                Ok(None) => {}
                Err(error) => errors.push(error),
            }
        }
        first_kind(errors)?;
        patch.summary = summary(data)?;
        if ty.is_localized
            && let Some(meta) = data.given("meta")?
            && let Some(translation) = meta.given("translation")?
        {
            patch.source = translation
                .given("source")?
                .map(|it| it.revision())
                .transpose()?;
        }
        if let Some(revision) = data.given("revisions:revision")?.filter(|_| self.revisions) {
            patch.revision = revision.given("id")?.map(|id| id.revision()).transpose()?;
            patch.summary = summary_of(&revision)?.or(patch.summary);
        }
        Ok(patch)
    }

    fn relationship(
        &self,
        ty: &'static ContentType,
        name: &str,
        member: &Member,
    ) -> Result<Option<MemberChange>> {
        let found = ty.find_relationship(name);
        // A long inverse relationship is read without `data`, and may be sent back like that.
        if found
            .as_ref()
            .is_ok_and(|relationship| relationship.inverse.is_some())
            && member.get("data")?.is_none()
        {
            return Ok(None);
        }
        let data = member.require("data")?;
        let relationship = found.map_err(|why| member.fail(Code::UnknownField, why))?;
        self.members(relationship, Verb::Replace, &data).map(Some)
    }

    /// A document or an operation whose `data` changes one relationship.
    pub fn relationship_patch(
        &self,
        relationship: &'static Relationship,
        verb: Verb,
        holder: &Member,
    ) -> Result<Patch> {
        if relationship.inverse.is_some() {
            return Err(relationship.read_only());
        }
        let relationships = vec![self.members(relationship, verb, &holder.require("data")?)?];
        Ok(Patch {
            relationships,
            summary: summary(holder)?,
            refers_to_latest: self.revisions,
            ..Patch::default()
        })
    }

    /// Resource linkage for `relationship`. A member named twice counts once.
    fn members(
        &self,
        relationship: &'static Relationship,
        verb: Verb,
        data: &Member,
    ) -> Result<MemberChange> {
        let name = relationship.name();
        if !relationship.many
            && (verb == Verb::Add || (verb == Verb::Remove && !data.value.is_object()))
        {
            return Err(Code::UnsupportedWrite
                .because(format!("{name:?} is to-one. Set or clear it with PATCH.")));
        }
        let mut members = data
            .identifiers()?
            .iter()
            .map(|member| self.identifier(relationship, verb, member))
            .collect::<Result<Vec<_>>>()?;
        if relationship.many != data.value.is_array() {
            let expected = if relationship.many {
                "to-many: it takes an array"
            } else {
                "to-one: it takes an identifier or null"
            };
            return Err(data.fail(Code::BadDocument, format!("{name:?} is {expected}.")));
        }
        let mut seen = HashSet::new();
        members.retain(|member| seen.insert(member.address()));
        Ok(MemberChange {
            relationship,
            verb,
            members,
        })
    }

    fn identifier(
        &self,
        relationship: &Relationship,
        verb: Verb,
        member: &Member,
    ) -> Result<Identifier> {
        let type_member = member.require("type")?;
        let name = type_member.text()?;
        if member.get("lid")?.is_none() {
            member.require("id")?.text()?;
        }
        let is_allowed =
            |ty: &&ContentType| verb == Verb::Remove || relationship.to.contains(&ty.names.current);
        let ty = self.schema.named(name).filter(is_allowed).ok_or_else(|| {
            let detail = format!(
                "{:?} refers to {}, not {}.",
                relationship.name(),
                relationship.to.join(" or "),
                quoted(name)
            );
            type_member.fail(Code::InvalidValue, detail)
        })?;
        let revision = match member.given("revisions:id")? {
            Some(revision) => Some(revision.revision()?),
            None => member.revision_in_meta()?,
        };
        Ok(Identifier {
            ty,
            id: self.id_of(ty, member)?,
            revision,
            meta: member.reference_meta()?,
            pointer: member.pointer.clone(),
        })
    }

    /// The `id` of an object, or the one that its `lid` stands for.
    pub fn id_of(&self, ty: &ContentType, member: &Member) -> Result<String> {
        match (member.given("id")?, member.get("lid")?) {
            (None, Some(lid)) => self
                .local_ids
                .get(&(ty.key, lid.text()?.to_owned()))
                .cloned()
                .ok_or_else(|| {
                    lid.fail(
                        Code::BadDocument,
                        format!("No earlier operation adds a {} with this lid.", ty.name()),
                    )
                }),
            _ => member.require("id")?.id().map(str::to_owned),
        }
    }

    /// `meta.resolutions` of a request's body.
    pub fn resolutions(&self, body: &Member) -> Result<Vec<Resolution>> {
        let Some(meta) = body.given("meta")? else {
            return Ok(Vec::new());
        };
        let Some(list) = meta.given("resolutions")? else {
            return Ok(Vec::new());
        };
        list.items()?
            .iter()
            .map(|item| self.resolution(item))
            .collect()
    }

    fn resolution(&self, item: &Member) -> Result<Resolution> {
        let type_member = item.require("type")?;
        let ty = self
            .schema
            .find(type_member.text()?)
            .map_err(|why| type_member.fail(Code::InvalidValue, why))?;
        let (field, value) = (item.require("field")?, item.require("value")?);
        let choice = if field.value.is_null() {
            match value.value.as_str() {
                Some(side @ ("source" | "target")) => Choice::TakeSource(side == "source"),
                _ => {
                    return Err(value.fail(
                        Code::InvalidValue,
                        "For the whole resource, the value is \"source\" or \"target\".",
                    ));
                }
            }
        } else if let Some(relationship) = ty.relationship(field.text()?) {
            let data = if value.value.get("data").is_some() {
                value.require("data")?
            } else {
                value
            };
            Choice::Members(self.members(relationship, Verb::Replace, &data)?)
        } else if ty.attribute(field.text()?).is_some() {
            let (name, value) = self.attribute(ty, field.text()?, &value)?;
            Choice::Attribute(name, value)
        } else {
            // A field that the configuration has dropped can still conflict.
            Choice::Attribute(field.text()?.to_owned(), value.value.into())
        };
        let target = item.require("targetRevision")?;
        let target_revision = if target.value.is_null() {
            None
        } else {
            Some(target.revision()?)
        };
        let locale = item.given("locale")?.filter(|_| ty.is_localized);
        Ok(Resolution {
            locale: locale.map(|it| it.text().map(str::to_owned)).transpose()?,
            address: ty.address(item.require("id")?.text()?),
            target_revision,
            choice,
        })
    }

    fn attribute(
        &self,
        ty: &ContentType,
        name: &str,
        member: &Member,
    ) -> Result<(String, JsonText)> {
        match ty.attribute(name) {
            // Only the editor can tell whether the caller may name a file.
            Some(attribute) if attribute.kind == Kind::File => {
                Ok((attribute.name().to_owned(), member.value.into()))
            }
            Some(attribute) => {
                let value = JsonText::from(member.value);
                let checked = match json::packed_text(member.value) {
                    Some(_) => (self.memory.make_room_for(attribute.bytes_to_check(&value)))
                        .and_then(|()| attribute.check_text(&value)),
                    None => attribute.check(member.value),
                };
                checked.map_err(|error| error.under(&member.pointer))?;
                Ok((attribute.name().to_owned(), value))
            }
            None if ty.relationship(name).is_some() => Err(member.fail(
                Code::UnknownField,
                format!("{name:?} is a relationship. Send it under \"relationships\"."),
            )),
            None if ty.keeps_unknown(name) => Ok((name.to_owned(), member.value.into())),
            None => Err(member.fail(
                Code::UnknownField,
                unknown("attribute", name, ty.attribute_names()),
            )),
        }
    }
}

/// `meta.revision.summary` of a resource object or a document.
pub fn summary(holder: &Member) -> Result<Option<String>> {
    let revision = holder
        .given("meta")?
        .map(|meta| meta.given("revision"))
        .transpose()?
        .flatten();
    revision.map_or(Ok(None), |revision| summary_of(&revision))
}

fn summary_of(revision: &Member) -> Result<Option<String>> {
    let Some(summary) = revision.given("summary")? else {
        return Ok(None);
    };
    match summary.text()? {
        text if text.len() > SUMMARY_BYTES => Err(summary.fail(
            Code::InvalidValue,
            format!("A summary has at most {SUMMARY_BYTES} bytes."),
        )),
        text => Ok(Some(text.to_owned())),
    }
}
