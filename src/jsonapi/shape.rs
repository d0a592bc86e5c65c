//! Parses `include` and `fields`.

use super::params::Params;
use super::paths::NameScope;
use crate::error::{Code, Result, unknown};
use crate::model::limits::exceeded;
use crate::model::query::{Include, Shape};
use crate::model::schema::{ContentType, Schema};

pub fn parse(params: &Params, scope: NameScope) -> Result<Shape> {
    let mut shape = Shape {
        has_html: params.flag("renderHtml")?,
        ..Shape::default()
    };
    if let Some(param) = params.one("include")? {
        let include = shape.include.insert(Include::default());
        for path in param.value.split(',').filter(|_| !param.value.is_empty()) {
            let names: Vec<&str> = path.split('.').collect();
            if names.len() > scope.limits.include_depth {
                let limit = scope.limits.include_depth;
                return Err(exceeded(
                    Code::LimitExceeded,
                    "The include depth",
                    "include_depth",
                    limit,
                )
                .parameter("include"));
            }
            add_path(include, scope.schema, scope.types, &names).map_err(|why| param.bad(why))?;
        }
    }
    for param in params.family("fields") {
        let [name] = param.keys()?[..] else {
            return Err(param.bad("Name a type, as in fields[articles]=title."));
        };
        let own = scope.types.iter().copied().find(|ty| ty.name() == name);
        let ty = own
            .map_or_else(|| scope.schema.find(name), Ok)
            .map_err(|why| param.bad(why))?;
        if shape.fields.of(ty).is_some() {
            return Err(param.bad("It is given more than once."));
        }
        let field = |name: &str| match (ty.attribute(name), ty.relationship(name)) {
            (Some(attribute), _) => Ok(attribute.name().to_owned()),
            (_, Some(relationship)) => Ok(relationship.name().to_owned()),
            _ if ty.keeps_unknown_attributes || name == "path" && ty.offers_alias() => {
                Ok(name.to_owned())
            }
            _ => Err(param.bad(unknown("field", name, ty.field_names()))),
        };
        let names = param
            .value
            .split(',')
            .filter(|name| !["", "id", "type"].contains(name));
        shape
            .fields
            .0
            .push((ty.key, names.map(field).collect::<Result<_>>()?));
    }
    Ok(shape)
}

/// On a polymorphic relationship a path needs to exist on one of the types.
fn add_path(
    include: &mut Include,
    schema: &'static Schema,
    types: &[&'static ContentType],
    names: &[&str],
) -> Result<(), String> {
    let Some((name, rest)) = names.split_first() else {
        return Ok(());
    };
    let mut result = Err(unknown(
        "relationship",
        name,
        types.iter().flat_map(|ty| ty.relationship_names()),
    ));
    for relationship in types.iter().filter_map(|ty| ty.relationship(name)) {
        let known = include
            .branches
            .iter()
            .position(|(known, _)| std::ptr::eq(*known, relationship));
        let index = known.unwrap_or_else(|| {
            include.branches.push((relationship, Include::default()));
            include.branches.len() - 1
        });
        result = result.or(add_path(
            &mut include.branches[index].1,
            schema,
            &schema.targets(relationship),
            rest,
        ));
    }
    result
}
