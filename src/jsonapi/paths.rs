//! Resolves the dotted paths of filters and sorts against the schema.

use crate::error::{Code, Result, quoted, unknown};
use crate::model::access::Caller;
use crate::model::disclosure;
use crate::model::ids::TypeKey;
use crate::model::limits::{Limits, exceeded};
use crate::model::query::{Hop, Leaf, Path, RevisionField};
use crate::model::schema::{Attribute, ContentType, Kind, Schema};

/// What a query's names are resolved against.
#[derive(Clone, Copy)]
pub struct NameScope<'a> {
    pub schema: &'static Schema,
    /// The types of the primary data: several for a polymorphic relationship.
    pub types: &'a [&'static ContentType],
    pub caller: &'a Caller,
    pub limits: &'a Limits,
    /// Whether the route is that of a search across types.
    pub is_search: bool,
}

/// The types that have a field, if not all do.
type OnlyOn = Option<Vec<TypeKey>>;

/// The field that `find` gives on those of `types` that have it.
fn shared<T>(
    types: &[&'static ContentType],
    name: &str,
    find: impl Fn(&'static ContentType) -> Option<&'static T>,
    are_alike: impl Fn(&T, &T) -> bool,
) -> Result<Option<(&'static T, OnlyOn)>> {
    let mut found: Vec<(&ContentType, &T)> = types
        .iter()
        .filter_map(|ty| Some((*ty, find(ty)?)))
        .collect();
    // A type without translations can be read as if the field were localized.
    found.sort_by_key(|(ty, _)| !ty.localizes(name));
    let Some(&(owner, first)) = found.first() else {
        return Ok(None);
    };
    let fits = |(ty, other): &(&ContentType, &T)| {
        are_alike(first, other) && (!ty.is_localized || ty.localizes(name) == owner.localizes(name))
    };
    if !found.iter().all(fits) {
        return Err(Code::BadParameter.because(format!(
            "The types here define {} in different ways.",
            quoted(name)
        )));
    }
    Ok(Some((
        first,
        (found.len() < types.len()).then(|| found.iter().map(|(ty, _)| ty.key).collect()),
    )))
}

impl NameScope<'_> {
    /// Also tells whether the path stops at a relationship, which then stands for its members' ids.
    pub fn path(&self, text: &str) -> Result<(Path, bool)> {
        let refuse = |detail: String| Err(Code::BadParameter.because(detail));
        let segments: Vec<&str> = text.split('.').collect();
        let mut types = self.types.to_vec();
        let mut hops = Vec::new();
        for (index, &name) in segments.iter().enumerate() {
            let rest = &segments[index + 1..];
            let is_content = types.iter().all(|ty| ty.key > 0);
            let leaf = if let ("meta", ["revision", field], true) = (name, rest, is_content) {
                Some(Leaf::Revision(self.revision_field(&types, field)?))
            } else if let Some(leaf) = self.locale_field(&types, name, rest)? {
                Some(leaf)
            } else if let ("id", []) = (name, rest) {
                Some(Leaf::Id)
            } else {
                let are_alike = |a: &Attribute, b: &Attribute| {
                    let is_text = |kind| matches!(kind, Kind::String | Kind::Text);
                    (a.kind == b.kind || is_text(a.kind) && is_text(b.kind))
                        && a.list == b.list
                        && a.names == b.names
                };
                match shared(
                    &types,
                    name,
                    |ty| disclosure::searchable_attribute(ty, name),
                    are_alike,
                )? {
                    Some((attribute, _)) if !attribute.kind.is_structured() && !rest.is_empty() => {
                        return refuse(format!(
                            "{name:?} is not json, so a path cannot go into it."
                        ));
                    }
                    Some(_) if rest.len() > self.limits.json_depth => {
                        let what = "The depth of a path into json";
                        return Err(exceeded(
                            Code::LimitExceeded,
                            what,
                            "json_depth",
                            self.limits.json_depth,
                        ));
                    }
                    found => found.map(|(attribute, only_on)| Leaf::Attribute {
                        attribute,
                        only_on,
                        json_path: rest.iter().map(ToString::to_string).collect(),
                    }),
                }
            };
            if let Some(leaf) = leaf {
                return Ok((Path { hops, leaf }, false));
            }
            let found = shared(
                &types,
                name,
                |ty| ty.relationship(name),
                |a, b| {
                    (&a.names, a.many, a.pin, &a.inverse) == (&b.names, b.many, b.pin, &b.inverse)
                        && (a.inverse.is_none() || a.to == b.to)
                },
            )?;
            let Some((relationship, only_from)) = found else {
                return refuse(unknown(
                    "field",
                    name,
                    types.iter().flat_map(|ty| ty.field_names()).chain(["id"]),
                ));
            };
            if hops.len() >= self.limits.include_depth {
                return Err(exceeded(
                    Code::LimitExceeded,
                    "The path's depth",
                    "include_depth",
                    self.limits.include_depth,
                ));
            }
            let is_target = |target: &&ContentType| {
                types
                    .iter()
                    .filter_map(|ty| ty.relationship(name))
                    .any(|field| field.to.contains(&target.names.current))
            };
            types = self.schema.types.iter().filter(is_target).collect();
            hops.push(Hop {
                relationship,
                only_from,
                targets: types.clone(),
            });
        }
        Ok((
            Path {
                hops,
                leaf: Leaf::Id,
            },
            true,
        ))
    }

    /// An attribute that is named `meta` goes first.
    fn locale_field(
        &self,
        types: &[&ContentType],
        name: &str,
        rest: &[&str],
    ) -> Result<Option<Leaf>> {
        if name != "meta"
            || !types.iter().any(|ty| ty.is_localized)
            || types.iter().any(|ty| ty.field_names().any(|it| it == name))
        {
            return Ok(None);
        }
        match rest {
            ["locale"] => Ok(Some(Leaf::Locale)),
            ["translation", "outdated"] if disclosure::shows_editorial(self.caller, types) => {
                Ok(Some(Leaf::Outdated))
            }
            _ => Err(Code::BadParameter.because(
                "In meta, a path leads to locale, into revision, or, for callers who may read drafts, \
                 to translation.outdated.",
            )),
        }
    }

    fn revision_field(&self, types: &[&ContentType], name: &str) -> Result<RevisionField> {
        let fields = disclosure::searchable_revision_fields(self.caller, types);
        let found = fields
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(_, field)| *field);
        found.ok_or_else(|| {
            Code::BadParameter.because(unknown(
                "member of meta.revision",
                name,
                fields.iter().map(|(name, _)| *name),
            ))
        })
    }
}
