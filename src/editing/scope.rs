//! What schedules, reviews and tokens share: their attributes, and the branch or resource that those name.

use serde_json::{Map, Value};

use super::Editor;
use crate::error::{Code, Error, Result};
use crate::model::access::Role;
use crate::model::ids::ResourceKey;
use crate::model::schema::ContentType;
use crate::model::time;

/// The attributes of a system resource, already checked against its type.
pub struct Attributes(pub Map<String, Value>);

/// What a schedule or a preview token is about.
pub(super) enum Scope<'a> {
    Branch(&'a str),
    Resource(&'static ContentType, &'a str),
}

pub(super) fn invalid(field: &str, detail: impl Into<String>) -> Error {
    Code::InvalidValue
        .because(detail)
        .at(format!("/data/attributes/{field}"))
}

impl Attributes {
    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).and_then(Value::as_str)
    }

    pub(super) fn require(&self, name: &str) -> Result<&str> {
        self.text(name).ok_or_else(|| {
            Code::Required
                .because(format!("{name:?} is required."))
                .at(format!("/data/attributes/{name}"))
        })
    }

    pub(super) fn instant(&self, name: &str) -> Option<time::Instant> {
        self.text(name).and_then(time::parse_datetime)
    }
}

impl Editor {
    pub(super) fn scope<'a>(&self, attributes: &'a Attributes) -> Result<Option<Scope<'a>>> {
        match (
            attributes.text("branch"),
            attributes.text("resourceType"),
            attributes.text("resourceId"),
        ) {
            (None, None, None) => Ok(None),
            (Some(branch), None, None) => Ok(Some(Scope::Branch(branch))),
            (Some(_), ..) => Err(invalid(
                "branch",
                "Give either branch, or resourceType and resourceId.",
            )),
            _ => {
                let ty = self
                    .schema
                    .find(attributes.require("resourceType")?)
                    .map_err(|why| invalid("resourceType", why))?;
                Ok(Some(Scope::Resource(ty, attributes.require("resourceId")?)))
            }
        }
    }

    /// Locks the resource in that locale, or else its original.
    pub(super) async fn scoped_language(
        &mut self,
        role: Role,
        (ty, id): (&'static ContentType, &str),
        locale: Option<&str>,
    ) -> Result<(&'static ContentType, ResourceKey)> {
        let index = locale.map(|tag| self.schema.find_locale(tag)).transpose();
        let index = index.map_err(|why| invalid("locale", why))?;
        let original = self.scoped_resource(role, ty, id).await?;
        let tag = index.map(|index| self.schema.locales[index].tag.as_str());
        let tag = tag.filter(|tag| self.locale_of(original) != Some(tag));
        match tag.and_then(|tag| self.schema.companion(ty, tag)) {
            Some(ty) => Ok((ty, self.scoped_resource(role, ty, id).await?)),
            None => Ok((ty, original)),
        }
    }

    /// Locks a resource that has a working copy or is on a branch.
    pub(super) async fn scoped_resource(
        &mut self,
        role: Role,
        ty: &'static ContentType,
        id: &str,
    ) -> Result<ResourceKey> {
        self.caller.require_on(role, ty)?;
        self.transaction.lock(&[ty.address(id)]).await?;
        let key = self
            .transaction
            .key(&ty.address(id))
            .filter(|key| !self.transaction.history(*key).deleted);
        key.ok_or_else(|| {
            Code::TargetNotFound
                .because(format!("There is no {}.", ty.describe(id)))
                .at("/data/attributes/resourceId")
        })
    }
}
