//! What the catalogue says of itself: its landing page, its conformance and its OpenAPI document.

use serde_json::{Map, Value, json};

use super::call::{Answer, GEOJSON, JSON, StacCall};
use super::links::link;
use super::search;
use crate::jsonapi::document::Reply;
use crate::model::read::ReadTarget;

pub const STAC_VERSION: &str = "1.1.0";
const OPENAPI: &str = "application/vnd.oai.openapi+json;version=3.0";
const CONFORMANCE: [&str; 12] = [
    "https://api.stacspec.org/v1.0.0/core",
    "https://api.stacspec.org/v1.0.0/collections",
    "https://api.stacspec.org/v1.0.0/collections/extensions/transaction",
    "https://api.stacspec.org/v1.0.0/ogcapi-features",
    "https://api.stacspec.org/v1.0.0/ogcapi-features#sort",
    "https://api.stacspec.org/v1.0.0/ogcapi-features/extensions/transaction",
    "https://api.stacspec.org/v1.0.0-rc.1/ogcapi-features/extensions/version",
    "https://api.stacspec.org/v1.0.0/item-search",
    "https://api.stacspec.org/v1.0.0/item-search#sort",
    "http://www.opengis.net/spec/ogcapi-features-1/1.0/conf/core",
    "http://www.opengis.net/spec/ogcapi-features-1/1.0/conf/geojson",
    "http://www.opengis.net/spec/ogcapi-features-1/1.0/conf/oas30",
];

fn respond(call: &StacCall, media_type: &'static str, document: &Value) -> Answer {
    call.allow_only(&[])?;
    call.respond(media_type, Reply::ok(document.to_string().into_bytes()))
}

fn title(call: &StacCall) -> &str {
    let caption = call.exchange.call.schema.catalogue.as_ref();
    caption
        .and_then(|it| it.label.as_deref())
        .unwrap_or("Stemma")
}

pub async fn landing_page(call: StacCall) -> Answer {
    let (own, root) = (&call.exchange.call, &call.links.root);
    ReadTarget::Collection(call.collections).authorize(&own.caller, own.version.as_ref())?;
    let mut links = call.links.of_page(JSON, None);
    links.extend([
        link("service-desc", OPENAPI, format!("{root}/api")),
        link("conformance", JSON, format!("{root}/conformance")),
        link("data", JSON, format!("{root}/collections")),
    ]);
    links.extend(["GET", "POST"].map(|method| {
        json!({ "rel": "search", "type": GEOJSON, "href": format!("{root}/search"),
            "method": method })
    }));
    let description = own
        .schema
        .catalogue
        .as_ref()
        .and_then(|it| it.description.as_deref());
    let page = json!({
        "type": "Catalog", "stac_version": STAC_VERSION, "id": "stemma", "title": title(&call),
        "description": description.unwrap_or("A catalogue that keeps every version of its records."),
        "conformsTo": CONFORMANCE, "links": links,
    });
    respond(&call, JSON, &page)
}

pub async fn conformance(call: StacCall) -> Answer {
    respond(&call, JSON, &json!({ "conformsTo": CONFORMANCE }))
}

fn operation(path: &str, method: &str, parameters: &[&str], most_rows: usize) -> Value {
    let text = json!({ "type": "string" });
    let in_path = path
        .split('{')
        .skip(1)
        .filter_map(|it| it.split('}').next());
    let in_path =
        in_path.map(|name| json!({ "name": name, "in": "path", "required": true, "schema": text }));
    let in_query = parameters.iter().chain(&["resourceVersion"]).map(|name| {
        let schema = match *name {
            "limit" => json!({ "type": "integer", "minimum": 1, "maximum": most_rows, "default": 10 }),
            "bbox" => json!({ "type": "array", "minItems": 4, "maxItems": 6, "items": { "type": "number" } }),
            "ids" | "collections" | "sortby" => json!({ "type": "array", "items": text }),
            _ => text.clone(),
        };
        json!({ "name": name, "in": "query", "style": "form", "explode": false, "schema": schema })
    });
    let status = match method {
        "post" if path != "/search" => "201",
        "get" | "post" => "200",
        _ => "204",
    };
    let responses = json!({ status: { "description": "Success." },
            "default": { "description": "An error, with a code and a description." } });
    let mut operation =
        json!({ "parameters": Vec::from_iter(in_path.chain(in_query)), "responses": responses });
    if !matches!(method, "get" | "delete") {
        operation["requestBody"] =
            json!({ "required": true, "content": { JSON: { "schema": { "type": "object" } } } });
    }
    operation
}

pub async fn openapi(call: StacCall) -> Answer {
    let (collection, most_rows) = (
        "/collections/{collectionId}",
        call.exchange.call.limits.page_size,
    );
    let mut paths = Map::new();
    let mut add = |path: &str, parameters: &[&str], writes: &[&str]| {
        let read = ("get", operation(path, "get", parameters, most_rows));
        let writes = writes
            .iter()
            .map(|method| (*method, operation(path, method, &[], most_rows)));
        paths.insert(path.to_owned(), [read].into_iter().chain(writes).collect());
    };
    ["/", "/conformance", "/api"]
        .iter()
        .for_each(|path| add(path, &[], &[]));
    add("/search", &search::ALL, &["post"]);
    add("/collections", &search::PAGING, &["post"]);
    add(&format!("{collection}/items"), &search::ALL, &["post"]);
    for record in [collection, &format!("{collection}/items/{{featureId}}")] {
        add(record, &[], &["put", "patch", "delete"]);
        add(&format!("{record}/versions"), &search::PAGING, &[]);
        add(&format!("{record}/versions/{{versionId}}"), &[], &[]);
    }
    let document = json!({
        "openapi": "3.0.3", "info": { "title": title(&call), "version": env!("CARGO_PKG_VERSION") },
        "servers": [{ "url": call.links.root }], "paths": paths, "security": [{}, { "bearer": [] }],
        "components": { "securitySchemes": { "bearer": { "type": "http", "scheme": "bearer" } } },
    });
    respond(&call, OPENAPI, &document)
}
