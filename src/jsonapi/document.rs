//! Top-level documents.

use serde_json::{Map, Value, json};

use super::call::{Call, Plan};
use super::links::{Urls, href};
use super::paging;
use crate::error::{Error, Place, Problem};
use crate::model::query::Listing;

/// What a handler answers, before it becomes HTTP.
#[derive(Debug, Default)]
pub struct Reply {
    pub status: u16,
    pub body: Vec<u8>,
    /// What the ETag starts with, for `If-Match`: a resource's revision, or the digest of a branch.
    pub state: Option<String>,
    pub link: Option<String>,
    pub location: Option<String>,
    /// The locales of the primary data.
    pub language: Option<String>,
}

/// The start of every document.
pub const START: &str = r#"{"jsonapi":{"version":"1.1"}"#;

/// The members that close a document. Empty ones are left out.
pub struct DocumentEnd {
    pub meta: Map<String, Value>,
    pub links: Map<String, Value>,
}

impl Reply {
    pub fn ok(body: Vec<u8>) -> Self {
        Self {
            status: 200,
            body,
            ..Self::default()
        }
    }

    pub fn no_content() -> Self {
        Self {
            status: 204,
            ..Self::default()
        }
    }
}

impl DocumentEnd {
    pub fn new(urls: &Urls) -> Self {
        Self {
            meta: Map::new(),
            links: Map::from_iter([("self".into(), href(urls.this()))]),
        }
    }

    pub fn add_paging<T>(&mut self, call: &Call, plan: &Plan, listing: &Listing<T>) {
        self.links.extend(paging::links(
            &call.urls,
            &plan.selection.page,
            listing,
            &plan.cursors,
            call.media.cursors,
        ));
        self.meta.extend(
            listing
                .count
                .map(|count| ("count".to_owned(), count.into())),
        );
    }

    pub fn write(self, out: &mut String) {
        for (name, members) in [(r#","meta":"#, self.meta), (r#","links":"#, self.links)] {
            if !members.is_empty() {
                out.extend([name, &serde_json::to_string(&members).unwrap_or_default()]);
            }
        }
        out.push('}');
    }

    /// The whole document, with this primary data.
    pub fn with_data(self, data: &Value) -> Reply {
        let mut out = format!(r#"{START},"data":{data}"#);
        self.write(&mut out);
        Reply::ok(out.into_bytes())
    }
}

pub fn error_object(problem: &Problem) -> Value {
    let code = problem.code;
    let mut object = json!({ "status": code.status().to_string(), "code": code.slug(),
        "title": code.title(), "detail": problem.detail });
    match &problem.place {
        Some(Place::Pointer(pointer)) => object["source"] = json!({ "pointer": pointer }),
        Some(Place::Parameter(parameter)) => object["source"] = json!({ "parameter": parameter }),
        Some(Place::Header(header)) => object["source"] = json!({ "header": header }),
        None => {}
    }
    if let Some(url) = &problem.type_link {
        object["links"] = json!({ "type": href(url.clone()) });
    }
    if let Some(meta) = &problem.meta {
        object["meta"] = meta.clone();
    }
    object
}

pub fn errors(error: &Error) -> Vec<u8> {
    let errors: Vec<Value> = error.problems.iter().map(error_object).collect();
    format!(r#"{START},"errors":{}}}"#, Value::from(errors)).into_bytes()
}
