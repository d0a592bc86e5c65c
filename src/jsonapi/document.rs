//! Top-level documents.

use serde_json::{Map, Value, json};

use super::links::{Urls, href};
use crate::error::{Error, Place, Problem};

/// What a handler answers, before it becomes HTTP.
#[derive(Debug, Default)]
pub struct Reply {
    pub status: u16,
    pub body: Vec<u8>,
    /// What the ETag starts with, for `If-Match`: a resource's revision, or the digest of a branch.
    pub state: Option<String>,
    pub link: Option<String>,
    pub location: Option<String>,
}

/// Primary data, already rendered.
pub enum Data<'a> {
    Absent,
    One(&'a str),
    Many(Vec<&'a str>),
}

pub struct Document<'a> {
    pub data: Data<'a>,
    pub included: Option<Vec<&'a str>>,
    pub links: Map<String, Value>,
    pub meta: Map<String, Value>,
}

impl Reply {
    pub fn ok(body: Vec<u8>) -> Self {
        Self { status: 200, body, ..Self::default() }
    }

    pub fn no_content() -> Self {
        Self { status: 204, ..Self::default() }
    }
}

impl<'a> Document<'a> {
    pub fn new(urls: &Urls, data: Data<'a>) -> Self {
        Self { data, included: None, links: Map::from_iter([("self".into(), href(urls.this()))]), meta: Map::new() }
    }

    pub fn into_reply(self) -> Reply {
        fn list<'a>(parts: &mut Vec<&'a str>, opening: &'a str, items: &[&'a str]) {
            parts.push(opening);
            parts.extend(items.iter().flat_map(|item| [",", item]).skip(1));
            parts.push("]");
        }
        let mut parts = vec![r#"{"jsonapi":{"version":"1.1"}"#];
        match &self.data {
            Data::Absent => {}
            Data::One(item) => parts.extend([r#","data":"#, item]),
            Data::Many(items) => list(&mut parts, r#","data":["#, items),
        }
        if let Some(items) = &self.included {
            list(&mut parts, r#","included":["#, items);
        }
        let meta = (!self.meta.is_empty()).then(|| Value::from(self.meta).to_string());
        parts.extend(meta.iter().flat_map(|meta| [r#","meta":"#, meta]));
        let links = Value::from(self.links).to_string();
        parts.extend([r#","links":"#, &links, "}"]);
        Reply::ok(parts.concat().into_bytes())
    }
}

pub fn error_object(problem: &Problem) -> Value {
    let code = problem.code;
    let mut object = json!({ "status": code.status().to_string(), "code": code.slug(), "title": code.title(), "detail": problem.detail });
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
    json!({ "jsonapi": { "version": "1.1" }, "errors": errors }).to_string().into_bytes()
}
