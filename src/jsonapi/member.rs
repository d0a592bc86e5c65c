//! Walks a JSON document while keeping track of the pointer to each value.

use serde_json::{Map, Value};

use crate::error::{Code, Error, Result, pointer, quoted};
use crate::model::content::Reference;
use crate::model::ids::{RevisionId, check_id, is_field_name};
use crate::model::schema::ContentType;

/// A value of the request document, and its JSON Pointer.
#[derive(Clone)]
pub struct Member<'a> {
    pub value: &'a Value,
    pub pointer: String,
}

impl<'a> Member<'a> {
    pub fn root(value: &'a Value) -> Self {
        Self {
            value,
            pointer: String::new(),
        }
    }

    pub fn fail(&self, code: Code, detail: impl Into<String>) -> Error {
        code.because(detail).at(&self.pointer)
    }

    pub fn object(&self) -> Result<&'a Map<String, Value>> {
        self.value
            .as_object()
            .ok_or_else(|| self.fail(Code::BadDocument, "An object is expected here."))
    }

    pub fn text(&self) -> Result<&'a str> {
        self.value
            .as_str()
            .ok_or_else(|| self.fail(Code::BadDocument, "A string is expected here."))
    }

    pub fn items(&self) -> Result<Vec<Member<'a>>> {
        let items = self
            .value
            .as_array()
            .ok_or_else(|| self.fail(Code::BadDocument, "An array is expected here."))?;
        Ok(items
            .iter()
            .enumerate()
            .map(|(index, value)| Member {
                value,
                pointer: format!("{}/{index}", self.pointer),
            })
            .collect())
    }

    pub fn get(&self, name: &str) -> Result<Option<Member<'a>>> {
        Ok(self.object()?.get(name).map(|value| Member {
            value,
            pointer: pointer(&self.pointer, name),
        }))
    }

    /// Like `get`, but `null` counts as absent.
    pub fn given(&self, name: &str) -> Result<Option<Member<'a>>> {
        Ok(self.get(name)?.filter(|member| !member.value.is_null()))
    }

    pub fn require(&self, name: &str) -> Result<Member<'a>> {
        self.get(name)?.ok_or_else(|| {
            self.fail(
                Code::BadDocument,
                format!("The member {name:?} is missing."),
            )
        })
    }

    /// The fields in the member `section`, without @-members.
    pub fn fields(&self, section: &str) -> Result<Vec<(&'a str, Member<'a>)>> {
        let Some(section) = self.get(section)? else {
            return Ok(Vec::new());
        };
        let field = |(name, value): (&'a String, &'a Value)| {
            let member = Member {
                value,
                pointer: pointer(&section.pointer, name),
            };
            match is_field_name(name) {
                true => Ok((name.as_str(), member)),
                false => Err(member.fail(
                    Code::BadDocument,
                    format!("{} cannot be the name of a field.", quoted(name)),
                )),
            }
        };
        section
            .object()?
            .iter()
            .filter(|(name, _)| !name.starts_with('@'))
            .map(field)
            .collect()
    }

    pub fn revision(&self) -> Result<RevisionId> {
        RevisionId::parse(self.text()?).map_err(|why| self.fail(Code::InvalidValue, why))
    }

    pub fn id(&self) -> Result<&'a str> {
        let id = self.text()?;
        check_id(id)
            .map(|()| id)
            .map_err(|why| self.fail(Code::InvalidValue, why))
    }

    /// The resource identifiers of linkage, whichever its cardinality.
    pub fn identifiers(&self) -> Result<Vec<Member<'a>>> {
        match self.value {
            Value::Null => Ok(Vec::new()),
            Value::Array(_) => self.items(),
            _ => self.object().map(|_| vec![self.clone()]),
        }
    }

    /// An identifier's `meta.revision`: an id, or an object with one, as a resource's own meta has.
    pub fn revision_in_meta(&self) -> Result<Option<RevisionId>> {
        let Some(meta) = self.given("meta")? else {
            return Ok(None);
        };
        match meta.given("revision")? {
            Some(revision) if revision.value.is_object() => revision.given("id")?,
            other => other,
        }
        .map(|revision| revision.revision())
        .transpose()
    }

    /// If an identifier has `meta`: the stored form of that.
    pub fn reference_meta(&self) -> Result<Option<Option<String>>> {
        let pack = |meta: Member| {
            if meta.value.is_null() {
                Ok(None)
            } else {
                meta.object().map(Reference::pack_meta)
            }
        };
        self.get("meta")?.map(pack).transpose()
    }

    /// Checks that a resource object is of type `ty`. `alias` is another name to accept.
    pub fn check_type(&self, ty: &ContentType, alias: Option<&str>) -> Result<()> {
        let member = self.require("type")?;
        let name = member.text()?;
        if ty.names.has(name) || alias == Some(name) {
            return Ok(());
        }
        Err(member.fail(
            Code::IdentityMismatch,
            format!("The type here is {:?}, not {}.", ty.name(), quoted(name)),
        ))
    }

    pub fn check_id(&self, id: &str) -> Result<()> {
        let member = self.require("id")?;
        if member.text()? == id {
            return Ok(());
        }
        Err(member.fail(
            Code::IdentityMismatch,
            format!(
                "The id here is {}, not {}.",
                quoted(id),
                quoted(member.text()?)
            ),
        ))
    }

    /// The id that a new resource brings, or a fresh one.
    pub fn new_id(&self) -> Result<String> {
        self.given("id")?.map_or_else(
            || Ok(uuid::Uuid::new_v4().to_string()),
            |id| id.id().map(str::to_owned),
        )
    }
}
