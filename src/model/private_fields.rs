//! Fields that only some roles may read or change.
//!
//! A caller who may not read a field gets a schema that lacks it. Requests are parsed, and replies are
//! loaded and rendered, with that schema. So the field does not exist for them anywhere. Only the
//! editor has the whole schema, and `conceal` mends what its errors would give away.

use std::collections::HashMap;
use std::sync::{PoisonError, RwLock};

use super::access::{Caller, Role};
use super::schema::{ContentType, Schema};
use crate::error::{Code, Error, Place};

/// Tokens can have any set of types. Past this many schemas, a new set reads no private field.
const MOST_NARROWED: usize = 256;

/// The least roles that read and change a field.
#[derive(Debug, Default, Clone, Copy)]
pub struct FieldAccess {
    pub read: Option<Role>,
    pub write: Option<Role>,
}

impl FieldAccess {
    pub fn role_to_change(self) -> Option<Role> {
        self.read.max(self.write)
    }
}

/// The narrower schemas that have been made from one, by the role on each of its types with private
/// fields. A copy of a schema starts without any.
#[derive(Debug, Default)]
pub struct Narrowed(RwLock<HashMap<Vec<Option<Role>>, &'static Schema>>);

impl Clone for Narrowed {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl ContentType {
    pub fn field_access(&self, name: &str) -> FieldAccess {
        let of_attribute = self.attribute(name).map(|it| it.access);
        of_attribute
            .or_else(|| Some(self.relationship(name)?.access))
            .unwrap_or_default()
    }

    pub fn has_private_fields(&self) -> bool {
        let mut all = self
            .attributes
            .iter()
            .map(|it| it.access)
            .chain(self.relationships.iter().map(|it| it.access));
        all.any(|it| it.read.is_some())
    }

    /// Whether it is one of the fields that this type has been narrowed by.
    pub fn hides(&self, name: &str) -> bool {
        self.hidden.iter().any(|names| names.has(name))
    }

    /// Whether an attribute of this name is stored and served although it is not configured.
    pub fn keeps_unknown(&self, name: &str) -> bool {
        self.keeps_unknown_attributes && !self.hides(name)
    }

    fn narrow(&mut self, role: Option<Role>) {
        let attributes = self.attributes.extract_if(.., |it| it.access.read > role);
        self.hidden.extend(attributes.map(|it| it.names));
        let relationships = self
            .relationships
            .extract_if(.., |it| it.access.read > role);
        self.hidden.extend(relationships.map(|it| it.names));
        self.title = self.title.take().filter(|name| !self.hides(name));
    }
}

impl Schema {
    /// This schema without the fields that the caller may not read.
    pub fn seen_by(&'static self, caller: &Caller) -> &'static Schema {
        let roles = Vec::from_iter(
            self.private_types
                .iter()
                .map(|index| caller.role_on(&self.types[*index])),
        );
        if roles.iter().all(|role| *role == Some(Role::Admin)) {
            return self;
        }
        let known = self
            .narrowed
            .0
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .get(&roles)
            .copied();
        known.unwrap_or_else(|| {
            let mut all = self
                .narrowed
                .0
                .write()
                .unwrap_or_else(PoisonError::into_inner);
            let is_kept = all.len() < MOST_NARROWED || roles.iter().all(|role| *role == roles[0]);
            let roles = if is_kept {
                roles
            } else {
                vec![None; roles.len()]
            };
            all.entry(roles)
                .or_insert_with_key(|roles| Box::leak(Box::new(self.narrowed_to(roles))))
        })
    }

    fn narrowed_to(&self, roles: &[Option<Role>]) -> Schema {
        let mut schema = self.clone();
        for (index, role) in self.private_types.iter().zip(roles) {
            let names = &self.types[*index].names;
            let family = schema.types.iter_mut().chain(&mut schema.companions);
            family
                .filter(|ty| ty.names == *names)
                .for_each(|ty| ty.narrow(*role));
        }
        // The other end of a hidden relationship would give it away.
        let owners = schema.clone();
        for ty in &mut schema.types {
            let orphans = ty.relationships.extract_if(.., |it| {
                it.inverse.is_some() && owners.mirrored(it).is_none()
            });
            ty.hidden.extend(orphans.map(|it| it.names));
        }
        schema
    }

    /// Replaces each problem that is about a field which this schema hides.
    pub fn conceal(&self, mut error: Error) -> Error {
        for problem in &mut error.problems {
            let text = |name: &str| problem.meta.as_ref()?.get(name)?.as_str();
            let owner = text("owner")
                .or(text("type"))
                .and_then(|name| self.named(name));
            if owner
                .zip(text("field"))
                .is_some_and(|(ty, field)| ty.hides(field))
            {
                let detail = "A field that you may not read stands in the way. Ask someone with a higher role.";
                // Where a batch went wrong is no secret.
                let operation = match problem.place.take() {
                    Some(Place::Pointer(pointer)) => {
                        pointer.split("/data").next().map(str::to_owned)
                    }
                    _ => None,
                };
                (problem.code, problem.detail, problem.meta) =
                    (Code::Forbidden, detail.to_owned(), None);
                problem.place = operation.filter(|it| !it.is_empty()).map(Place::Pointer);
            }
        }
        error
            .problems
            .dedup_by(|one, other| one.detail == other.detail && one.meta.is_none());
        error
    }
}
