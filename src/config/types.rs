//! Checks `[types]` and builds the schema from it.

use std::collections::HashSet;
use std::path::Path;

use chrono::NaiveDate;
use indexmap::IndexMap;
use toml::Spanned;

use super::attributes::attribute;
use super::file::{self, Name, OneOrMany};
use super::{Checked, mistake};
use crate::error::unknown;
use crate::jsonapi::url_path::{RESOURCE_WORDS, ROOT_WORDS};
use crate::model::ids::is_plain_name;
use crate::model::private_fields::FieldAccess;
use crate::model::schema::{Caption, ContentType, Granularity, Kind, Names, Relationship, Schema};
use crate::model::site_path::PathTemplate;
use crate::model::time;

pub(super) type Types = IndexMap<Name, file::Type>;

/// The names in use among the types, or among one type's fields.
#[derive(Default)]
struct Namespace(HashSet<String>);

impl Namespace {
    /// `reserved` says why a name cannot be used, if it cannot.
    fn claim(
        &mut self,
        name: &Name,
        former: Option<&Spanned<OneOrMany>>,
        reserved: impl Fn(&str) -> Option<String>,
    ) -> Checked<Names> {
        let names = Names {
            current: name.get_ref().clone(),
            former: former
                .map(|it| it.get_ref().names().to_vec())
                .unwrap_or_default(),
        };
        for (index, text) in names.all().enumerate() {
            let cause = if !is_plain_name(text) {
                Some(
                    "a name has up to 100 ASCII letters, digits, - and _, and starts and ends \
                     with a letter or digit"
                        .to_owned(),
                )
            } else if !self.0.insert(text.to_owned()) {
                Some("the name is used twice".to_owned())
            } else {
                reserved(text)
            };
            if let Some(cause) = cause.map(|cause| format!("{text:?}: {cause}")) {
                return Err(former
                    .filter(|_| index > 0)
                    .map_or_else(|| mistake(name, &cause), |former| mistake(former, &cause)));
            }
        }
        Ok(names)
    }
}

pub(super) fn schema(types: &Types, folder: &Path) -> Checked<Schema> {
    let former = types
        .values()
        .filter_map(|ty| ty.renamed_from.as_ref())
        .flat_map(|it| it.get_ref().names());
    let all_names: Vec<&String> = types.keys().map(Spanned::get_ref).chain(former).collect();
    let collision = |name: &str| {
        let first = name.split("--").next().unwrap_or(name);
        if ROOT_WORDS.contains(&first)
            || [
                "self",
                "related",
                "describedby",
                "first",
                "last",
                "prev",
                "next",
            ]
            .contains(&name)
        {
            Some(format!("it would collide with the route or link {first:?}"))
        } else {
            let shadows = first != name && all_names.iter().any(|other| *other == first);
            shadows.then(|| format!("its route would collide with those of the type {first:?}"))
        }
    };
    let mut namespace = Namespace::default();
    let mut schema = Schema::default();
    for (name, ty) in types {
        let names = namespace.claim(name, ty.renamed_from.as_ref(), collision)?;
        schema.types.push(content_type(types, names, ty, folder)?);
    }
    Ok(schema)
}

fn known_type<'a, T>(types: &'a Types, name: &str, at: &Spanned<T>) -> Checked<&'a file::Type> {
    let found = types
        .iter()
        .find(|(known, _)| known.get_ref() == name)
        .map(|(_, ty)| ty);
    found.ok_or_else(|| {
        mistake(
            at,
            unknown(
                "type",
                name,
                types.keys().map(|name| name.get_ref().as_str()),
            ),
        )
    })
}

fn date(value: &Spanned<toml::Value>) -> Checked<NaiveDate> {
    let text = value
        .get_ref()
        .as_str()
        .map_or_else(|| value.get_ref().to_string(), str::to_owned);
    time::parse_in_url(&text)
        .map(|at| at.date_naive())
        .ok_or_else(|| mistake(value, "expected a date such as 2025-05-31"))
}

fn content_type(
    types: &Types,
    names: Names,
    ty: &file::Type,
    folder: &Path,
) -> Checked<ContentType> {
    let mut fields = Namespace::default();
    let reserved = |name: &str| {
        ["id", "type", "links", "relationships"]
            .contains(&name)
            .then(|| "JSON:API reserves this name".to_owned())
    };
    let mut built = ContentType {
        names,
        public: ty.public,
        needs_review: ty.review,
        keeps_unknown_attributes: ty.unknown_attributes == file::Unknown::Keep,
        deprecated: ty.deprecated.as_ref().map(date).transpose()?,
        sunset: ty.sunset.as_ref().map(date).transpose()?,
        replaced_by: ty
            .replaced_by
            .as_ref()
            .map(|name| known_type(types, name.get_ref(), name).map(|_| name.get_ref().clone()))
            .transpose()?,
        preview_url: ty.preview_url.as_ref().map(preview_url).transpose()?,
        caption: Caption {
            label: ty.label.clone(),
            description: ty.description.clone(),
        },
        ..ContentType::default()
    };
    if let Some(sunset) = ty
        .sunset
        .as_ref()
        .filter(|_| built.sunset < built.deprecated)
    {
        return Err(mistake(sunset, "sunset cannot come before deprecated"));
    }
    let is_route = |name: &str| {
        RESOURCE_WORDS
            .contains(&name)
            .then(|| format!("it would collide with the route /{{type}}/{{id}}/{name}"))
    };
    for (name, field) in &ty.attributes {
        let names = fields.claim(name, field.renamed_from.as_ref(), |name| {
            (is_route(name).filter(|_| field.kind == Kind::File)).or_else(|| reserved(name))
        })?;
        built
            .attributes
            .push(attribute(names, name, field, folder)?);
    }
    built.title = ty
        .title
        .as_ref()
        .map(|name| title(&built, name))
        .transpose()?;
    if let Some(path) = &ty.path {
        let template = PathTemplate::parse(path.get_ref(), &built);
        let template = template.map_err(|why| mistake(path, why))?;
        if let Some(private) = template
            .attributes()
            .find(|it| built.field_access(&it.current).read.is_some())
        {
            return Err(mistake(
                path,
                format!(
                    "a path would give away {:?}, which has a read rule",
                    private.current
                ),
            ));
        }
        // No one index could cover both.
        if let Some(shared) = template
            .attributes()
            .find(|it| !built.localizes(&it.current))
            && template.attributes().any(|it| built.localizes(&it.current))
        {
            let cause = "a path's attributes are either all localized or all shared";
            return Err(mistake(
                path,
                format!("{cause}. Localize {:?} too", shared.current),
            ));
        }
        built.site_path = Some(template);
    }
    for (name, field) in &ty.relationships {
        let names = fields.claim(name, field.renamed_from.as_ref(), |name| {
            is_route(name).or_else(|| reserved(name))
        })?;
        built.relationships.push(relationship(
            types,
            &built.names.current,
            names,
            name,
            field,
        )?);
    }
    Ok(built)
}

/// `{path}` brings its own slash, so it may follow a port.
fn preview_url(url: &Spanned<String>) -> Checked<String> {
    let filled = Spanned::new(url.span(), url.get_ref().replace("{path}", "/"));
    (super::web_url(url).or_else(|_| super::web_url(&filled))).map(|_| url.get_ref().clone())
}

fn title(ty: &ContentType, name: &Name) -> Checked<String> {
    match ty.attribute(name.get_ref()) {
        Some(it) if !it.list && matches!(it.kind, Kind::String | Kind::Text) => {
            Ok(it.name().into())
        }
        Some(_) => Err(mistake(
            name,
            "title must name a string or text attribute that is no list",
        )),
        None => Err(mistake(
            name,
            unknown("attribute", name.get_ref(), ty.attribute_names()),
        )),
    }
}

pub(super) fn granularity(
    given: Option<&Spanned<Granularity>>,
    is_text: bool,
) -> Checked<Granularity> {
    match given {
        Some(given) if !is_text && *given.get_ref() != Granularity::Whole => Err(mistake(
            given,
            "only a text attribute merges by word or line; other fields take merge = \"whole\"",
        )),
        given => Ok(given.map(|given| *given.get_ref()).unwrap_or_default()),
    }
}

fn relationship(
    types: &Types,
    owner: &str,
    names: Names,
    at: &Name,
    field: &file::Relationship,
) -> Checked<Relationship> {
    let caption = Caption {
        label: field.label.clone(),
        description: field.description.clone(),
    };
    let access = FieldAccess {
        read: field.read,
        write: field.write,
    };
    match (&field.to, &field.inverse) {
        (Some(to), None) if !to.get_ref().names().is_empty() => {
            to.get_ref()
                .names()
                .iter()
                .try_for_each(|name| known_type(types, name, to).map(drop))?;
            let to = indexmap::IndexSet::<String>::from_iter(to.get_ref().names().iter().cloned())
                .into_iter()
                .collect();
            let &file::Relationship {
                many,
                pin,
                required,
                needs_published,
                ..
            } = field;
            let merge = granularity(field.merge.as_ref(), false)?;
            Ok(Relationship {
                names,
                to,
                many,
                pin,
                required,
                needs_published,
                localized: field.localized,
                access,
                merge,
                inverse: None,
                caption,
            })
        }
        (None, Some(inverse)) if field.localized => Err(mistake(
            inverse,
            "an inverse relationship cannot be localized. It follows the one that it mirrors",
        )),
        (None, Some(inverse))
            if field.pin || field.required || field.needs_published || field.merge.is_some() =>
        {
            Err(mistake(
                inverse,
                "an inverse relationship cannot be pinned or required, and takes no \
                 needs_published or merge",
            ))
        }
        (None, Some(inverse)) => {
            let (ty, name) = inverse
                .get_ref()
                .split_once('.')
                .ok_or_else(|| mistake(inverse, "inverse takes \"type.relationship\""))?;
            let others = &known_type(types, ty, inverse)?.relationships;
            let (_, mirrored) = (others.iter().find(|(known, _)| known.get_ref() == name))
                .ok_or_else(|| {
                    mistake(
                        inverse,
                        unknown(
                            "relationship",
                            name,
                            others.keys().map(|name| name.get_ref().as_str()),
                        ),
                    )
                })?;
            if !mirrored
                .to
                .as_ref()
                .is_some_and(|to| to.get_ref().names().iter().any(|target| target == owner))
            {
                return Err(mistake(
                    inverse,
                    format!("{ty}.{name} does not refer to {owner}"),
                ));
            }
            Ok(Relationship {
                names,
                to: vec![ty.to_owned()],
                many: true,
                inverse: Some(name.to_owned()),
                access,
                caption,
                ..Relationship::default()
            })
        }
        _ => Err(mistake(
            at,
            format!(
                "{:?}: a relationship has either to, with at least one type, or inverse",
                names.current
            ),
        )),
    }
}
