//! The OpenAPI 3.1 description, generated from the configured types.

mod downloads;
mod operations;
mod parameters;
mod plain_routes;
mod schemas;

use serde_json::json;

use self::operations::Paths;
use crate::model::schema::Schema;
use crate::model::system::System;

/// The start of the document, which alone depends on the request.
pub fn start(base_url: &str) -> String {
    format!(
        r#"{{"openapi":"3.1.0","servers":{},"#,
        json!([{ "url": base_url }])
    )
}

/// All that follows `start`. It is written one path at a time, since as a tree it would take forty
/// times its size.
pub fn rest(schema: &'static Schema) -> String {
    let mut description = "JSON:API content with every revision kept.".to_owned();
    if let [_, other, ..] = &schema.locales[..] {
        description += &format!(
            " A locale can stand before /jsonapi, as in /{}/jsonapi.",
            other.tag
        );
    }
    let info = json!({
        "title": "Stemma",
        "version": env!("CARGO_PKG_VERSION"),
        "description": description,
    });
    let security = json!([{}, { "bearer": [] }, { "basic": [] }]);
    let mut out = format!(r#""info":{info},"security":{security},"paths":{{"#);
    let mut paths = Paths::new(&mut out, schema);
    paths.add_general();
    paths.add_content();
    paths.add_sites();
    System::ALL
        .into_iter()
        .for_each(|system| paths.add_system(system));
    schema.types.iter().for_each(|ty| paths.add_type(ty));

    let schemes = json!({ "bearer": { "type": "http", "scheme": "bearer" },
        "basic": { "type": "http", "scheme": "basic" } });
    out += &format!(r#"}},"components":{{"securitySchemes":{schemes},"schemas":{{"#);
    for ty in schema
        .types
        .iter()
        .chain(System::ALL.map(System::content_type))
    {
        let (name, [stored, new]) = (
            ty.name(),
            [&["type", "id"][..], &["type"]].map(|it| schemas::resource(ty, it)),
        );
        let read = schemas::as_read(ty, schema.named(name).is_some());
        out += &format!(r#""{name}":{stored},"{name}.new":{new},"{name}.read":{read},"#);
    }
    out += &format!(
        r#""jsonapi.included":{},"#,
        schemas::any_of(&Vec::from_iter(&schema.types))
    );
    out += &json!(schemas::common()).to_string()[1..];
    out += "}}";
    out.shrink_to_fit();
    out
}
