//! Adds the types of `[stac]` to those of the file.

use std::path::Path;

use super::{Checked, Mistake, file, types};
use crate::model::access::ReadAccess;
use crate::model::schema::{Caption, Schema};
use crate::model::stac;

const TYPES: &str = include_str!("../../config/stac.toml");

pub(super) fn schema(settings: file::Stac, own: types::Types, folder: &Path) -> Checked<Schema> {
    let faulty = |cause: String| Mistake { span: 0..0, cause };
    let mut all = toml::from_str::<file::File>(TYPES)
        .map_err(|error| faulty(error.to_string()))?
        .types;
    let count = all.len();
    for (name, ty) in own {
        if name.get_ref() == "stac" || all.contains_key(&name) {
            return Err(super::mistake(
                &name,
                format!("{:?}: [stac] needs this name", name.get_ref()),
            ));
        }
        all.insert(name, ty);
    }
    let mut schema = types::schema(&all, folder)?;
    for ty in &mut schema.types[..count] {
        ty.public = settings.public.unwrap_or(ReadAccess::Versions);
        ty.needs_review = settings.review;
        ty.id_rule = Some(match ty.name() {
            stac::ITEMS => stac::check_item_id,
            _ => stac::check_collection_id,
        });
        for attribute in &mut ty.attributes {
            attribute.value_rule = stac::value_rule(attribute.name());
        }
    }
    schema.types.rotate_left(count);
    schema.catalogue = Some(Caption {
        label: settings.title,
        description: settings.description,
    });
    Ok(schema)
}
