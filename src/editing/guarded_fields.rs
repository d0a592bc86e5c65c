//! Keeps a write from changing a field that its caller may not change, or not even read.

use serde_json::Value;

use super::{Editor, Subject};
use crate::error::{Code, Error, Result};
use crate::model::content::Content;
use crate::model::json_text::JsonText;
use crate::model::schema::ContentType;

/// JavaScript respells numbers and reorders keys in what it sends back.
fn are_same(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Number(a), Value::Number(b)) => a == b || a.as_f64() == b.as_f64(),
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| are_same(a, b))
        }
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len()
                && a.iter()
                    .all(|(key, a)| b.get(key).is_some_and(|b| are_same(a, b)))
        }
        _ => one == other,
    }
}

impl Editor {
    /// The subject with every field of its type, where the caller's own schema lacks some.
    pub(super) fn whole(&self, subject: &Subject) -> Subject {
        let whole = (!subject.ty.hidden.is_empty()).then(|| self.schema.by_key(subject.ty.key));
        Subject {
            ty: whole.flatten().unwrap_or(subject.ty),
            ..subject.clone()
        }
    }

    /// The error for changing the field, if the caller may not.
    pub(super) fn refuse_change(&self, ty: &ContentType, id: &str, name: &str) -> Option<Error> {
        let role = ty
            .field_access(name)
            .role_to_change()
            .filter(|it| Some(*it) > self.caller.role_on(ty))?;
        let section = if ty.attribute(name).is_some() {
            "attributes"
        } else {
            "relationships"
        };
        let detail = format!(
            "Changing {name:?} of {} needs the {} role.",
            ty.describe(id),
            role.as_str()
        );
        Some(
            Code::Forbidden
                .because(detail)
                .at(format!("/data/{section}/{name}"))
                .meta(ty.field_meta(id, name)),
        )
    }

    pub(super) fn is_guarded(&self, ty: &ContentType) -> bool {
        let role = self.caller.role_on(ty);
        let mut all = ty
            .attributes
            .iter()
            .map(|it| it.access)
            .chain(ty.relationships.iter().map(|it| it.access));
        all.any(|it| it.role_to_change() > role)
    }

    /// Refuses each guarded value that differs. One that is only spelled differently is put back.
    pub(super) fn check_guarded(
        &self,
        ty: &ContentType,
        id: &str,
        before: &Content,
        after: &mut Content,
    ) -> Result<()> {
        let mut errors = Vec::new();
        for name in ty.field_names().filter(|_| self.is_guarded(ty)) {
            let Some(error) = self.refuse_change(ty, id, name) else {
                continue;
            };
            match self.differs(name, before, after)? {
                true => errors.push(error),
                false => after.copy_field(name, before),
            }
        }
        Error::all(errors)
    }

    /// Whether a field means something else in the two.
    pub(super) fn differs(&self, name: &str, before: &Content, after: &Content) -> Result<bool> {
        let sides = [before, after].map(|it| it.attributes.get(name));
        if sides[0] == sides[1] {
            return Ok(before.members(name) != after.members(name));
        }
        self.transaction
            .memory
            .make_room_for(sides.iter().flatten().map(|it| it.tree_bytes()).sum())?;
        let [old, new] = sides.map(|it| it.map(JsonText::parse).unwrap_or_default());
        Ok(!are_same(&old, &new))
    }

    /// A restore brings back only what its caller can see.
    pub(super) fn keep_hidden_fields(
        &self,
        ty: &ContentType,
        current: &Content,
        restored: &mut Content,
    ) {
        let is_hidden = |name: &&str| ty.field_access(name).read > self.caller.role_on(ty);
        ty.field_names()
            .filter(is_hidden)
            .for_each(|name| restored.copy_field(name, current));
    }
}
