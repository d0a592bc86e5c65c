//! The content of one revision: its attributes and its recorded references.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::ids::{Address, ResourceKey, RevisionId, RevisionRef, TypeKey};
use super::json_text::{self, JsonText};
use super::locales::SOURCE;
use super::schema::{ContentType, Names, Relationship, Schema};
use crate::error::{Code, Error, Result};

pub type References = BTreeMap<String, Vec<Reference>>;

/// Two are equal whatever the order of their attributes. The order of keys inside a value is
/// content.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Content {
    pub attributes: IndexMap<String, JsonText>,
    pub references: References,
}

/// The short keys are the stored format, which SQL reads too.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reference {
    #[serde(rename = "k")]
    pub resource: ResourceKey,
    #[serde(rename = "t")]
    pub type_key: TypeKey,
    #[serde(rename = "i")]
    pub id: String,
    #[serde(rename = "r")]
    pub revision: RevisionId,
    /// The identifier's `meta`, such as a picture's alt text: a JSON object that has no `revision`.
    /// It is text because jsonb would reorder its keys and respell its numbers.
    #[serde(rename = "m", default, skip_serializing_if = "Option::is_none")]
    pub meta: Option<String>,
}

impl Reference {
    pub fn revision_ref(&self) -> RevisionRef {
        RevisionRef {
            resource: self.resource,
            revision: self.revision,
        }
    }

    pub fn address(&self) -> Address {
        Address {
            type_key: self.type_key,
            id: self.id.clone(),
        }
    }

    /// The stored form of an identifier's `meta`.
    pub fn pack_meta(meta: &Map<String, Value>) -> Option<String> {
        let mut own = meta.clone();
        own.shift_remove("revision");
        (!own.is_empty()).then(|| Value::from(own).to_string())
    }

    pub fn meta(&self) -> Map<String, Value> {
        self.meta
            .as_ref()
            .and_then(|text| serde_json::from_str(text).ok())
            .unwrap_or_default()
    }

    /// As a resource identifier, with or without its recorded revision.
    pub fn identifier(&self, type_name: &str, with_revision: bool) -> Value {
        let mut identifier = serde_json::json!({ "type": type_name, "id": self.id });
        let revision =
            with_revision.then(|| ("revision".to_owned(), self.revision.to_string().into()));
        let meta: Map<String, Value> = revision.into_iter().chain(self.meta()).collect();
        if !meta.is_empty() {
            identifier["meta"] = meta.into();
        }
        identifier
    }
}

/// The references stored under any of a relationship's names.
pub fn members<'a>(references: &'a References, names: &Names) -> &'a [Reference] {
    names
        .all()
        .find_map(|name| references.get(name))
        .map_or(&[], Vec::as_slice)
}

impl Relationship {
    /// Why stored members do not fit the relationship as it is configured now, if they do not.
    pub fn misfit(&self, members: &[Reference], schema: &Schema) -> Option<String> {
        if !self.many && members.len() > 1 {
            return Some("It is to-one, so only the first member is served.".to_owned());
        }
        let targets = schema.targets(self);
        let fits = |member: &Reference| targets.iter().any(|target| target.key == member.type_key);
        (!members.iter().all(fits)).then(|| format!("A member is not of {}.", self.to.join(" or ")))
    }
}

impl Content {
    /// What a new resource starts from.
    pub fn defaults(ty: &ContentType) -> Content {
        let mut content = Content::default();
        for attribute in &ty.attributes {
            if let Some(value) = &attribute.default {
                content.set_attribute(attribute.name(), value.clone());
            }
        }
        content
    }

    /// The content under today's field names, without unset fields. Unknown fields are carried
    /// along.
    pub fn current(&self, ty: &ContentType) -> Content {
        let mut content = self.clone();
        for Names { current, former } in ty.attributes.iter().map(|attribute| &attribute.names) {
            for value in former.iter().filter_map(|name| self.attributes.get(name)) {
                content
                    .attributes
                    .entry(current.clone())
                    .or_insert_with(|| value.clone());
            }
            content.attributes.retain(|name, _| !former.contains(name));
        }
        for Names { current, former } in ty
            .relationships
            .iter()
            .map(|relationship| &relationship.names)
        {
            for name in former {
                if let Some(members) = content.references.remove(name) {
                    content.references.entry(current.clone()).or_insert(members);
                }
            }
        }
        content.attributes.retain(|_, value| !value.is_null());
        content.references.retain(|_, members| !members.is_empty());
        content
    }

    pub fn attribute(&self, names: &Names) -> Option<&JsonText> {
        names
            .all()
            .find_map(|name| self.attributes.get(name))
            .filter(|value| !value.is_null())
    }

    pub fn members(&self, name: &str) -> &[Reference] {
        self.references.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn set_attribute(&mut self, name: &str, value: JsonText) {
        if value.is_null() {
            self.attributes.swap_remove(name);
        } else {
            self.attributes.insert(name.to_owned(), value);
        }
    }

    /// Makes a field what it is in `other`.
    pub fn copy_field(&mut self, name: &str, other: &Content) {
        match other.attributes.get(name) {
            Some(value) => self.set_attribute(name, value.clone()),
            None => drop(self.attributes.shift_remove(name)),
        }
        self.set_members(name, other.members(name).to_vec());
    }

    pub fn set_members(&mut self, name: &str, members: Vec<Reference>) {
        if members.is_empty() {
            self.references.remove(name);
        } else {
            self.references.insert(name.to_owned(), members);
        }
    }

    /// The references of the relationships that pass `test`, each with its relationship.
    pub fn references_in<'a>(
        &'a self,
        ty: &'a ContentType,
        test: fn(&Relationship) -> bool,
    ) -> impl Iterator<Item = (&'a Relationship, &'a Reference)> {
        ty.relationships
            .iter()
            .filter(move |relationship| test(relationship))
            .flat_map(|relationship| {
                members(&self.references, &relationship.names)
                    .iter()
                    .map(move |member| (relationship, member))
            })
    }

    pub fn check_required(&self, ty: &ContentType, id: &str) -> Result<()> {
        let attributes = (ty.attributes.iter())
            .filter(|attribute| attribute.required && self.attribute(&attribute.names).is_none())
            .map(|attribute| ("attributes", attribute.name()));
        let relationships = (ty.relationships.iter())
            .filter(|relationship| {
                relationship.required && members(&self.references, &relationship.names).is_empty()
            })
            .map(|relationship| ("relationships", relationship.name()));
        Error::all(attributes.chain(relationships).map(|(section, field)| {
            Code::Required
                .because(format!(
                    "{field:?} is required to publish {}.",
                    ty.describe(id)
                ))
                .at(format!("/data/{section}/{field}"))
                .meta(ty.field_meta(id, field))
        }))
    }

    /// Each stored field that the type, as it is configured now, would not accept, and why.
    pub fn misfits(&self, ty: &ContentType, schema: &Schema) -> Vec<(&str, String)> {
        let state = if ty.is_companion() {
            "localized"
        } else {
            "configured"
        };
        let removed = || format!("It is not {state}. It is kept, but not served.");
        let attributes = self
            .attributes
            .iter()
            .filter(|(_, value)| !value.is_null())
            .filter_map(|(name, value)| {
                let fault = match ty.attribute(name) {
                    Some(attribute) => attribute.check_text(value).err()?.to_string(),
                    None => (!ty.keeps_unknown_attributes).then(removed)?,
                };
                Some((name.as_str(), fault))
            });
        let relationships = self
            .references
            .iter()
            .filter(|(name, members)| !members.is_empty() && *name != SOURCE)
            .filter_map(|(name, members)| {
                let fault = match ty
                    .relationship(name)
                    .filter(|relationship| relationship.inverse.is_none())
                {
                    None => removed(),
                    Some(relationship) => relationship.misfit(members, schema)?,
                };
                Some((name.as_str(), fault))
            });
        attributes.chain(relationships).collect()
    }

    /// The size as JSON, near enough for a limit.
    pub fn bytes(&self) -> usize {
        json_text::length(&(&self.attributes, &self.references))
    }
}
