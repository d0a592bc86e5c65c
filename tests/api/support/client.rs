//! An HTTP client with shorthands for JSON:API.

use std::sync::LazyLock;

use reqwest::header::HeaderMap;

use super::*;

pub const JSON_API: &str = "application/vnd.api+json";
pub const ATOMIC: &str = "application/vnd.api+json; ext=\"https://jsonapi.org/ext/atomic\"";
pub const REVISIONS: &str =
    "application/vnd.api+json; ext=\"https://github.com/scenarios-com/json-api-ext-revisions\"";

static HTTP: LazyLock<reqwest::blocking::Client> = LazyLock::new(|| {
    #[allow(
        deprecated,
        reason = "it is the provider that the server is built with"
    )]
    rustls::crypto::ring::default_provider()
        .install_default()
        .unwrap();
    let builder = reqwest::blocking::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none());
    builder
        .timeout(Duration::from_secs(120))
        .pool_idle_timeout(Duration::from_millis(300))
        .build()
        .unwrap()
});

pub fn version(version: &str, path: &str) -> String {
    format!(
        "{path}{}resourceVersion={version}",
        if path.contains('?') { '&' } else { '?' }
    )
}

pub fn draft(path: &str) -> String {
    version("rel:working-copy", path)
}

pub fn on(branch: &str, path: &str) -> String {
    version(&format!("onBranch:{branch}"), path)
}

pub fn at(revision: &str, path: &str) -> String {
    version(&format!("id:{revision}"), path)
}

pub fn as_of(instant: &str, path: &str) -> String {
    version(&format!("asOf:{instant}"), path)
}

/// Linkage from `"type/id"`, `"type/id@revision"`, null, or a list of those.
pub fn linkage(short: &Value) -> Value {
    match short {
        Value::Array(items) => items.iter().map(linkage).collect(),
        Value::String(text) => match text.split(['/', '@']).collect::<Vec<_>>()[..] {
            [ty, id] => json!({ "type": ty, "id": id }),
            [ty, id, revision] => json!({ "type": ty, "id": id, "meta": { "revision": revision } }),
            _ => panic!("{text}"),
        },
        other => other.clone(),
    }
}

/// A resource object for `"type/id"`. A field whose name starts with `>` is a relationship.
pub fn object(name: &str, fields: Value) -> Value {
    let mut data = linkage(&json!(name));
    for (field, value) in fields.as_object().unwrap() {
        match field.strip_prefix('>') {
            Some(field) => data["relationships"][field] = json!({ "data": linkage(value) }),
            None => data["attributes"][field] = value.clone(),
        }
    }
    data
}

pub fn ids(items: &Value) -> Vec<String> {
    items
        .as_array()
        .unwrap_or_else(|| panic!("not a list: {items}"))
        .iter()
        .map(|item| item["id"].as_str().unwrap().to_owned())
        .collect()
}

#[derive(Clone)]
pub struct Client {
    origin: String,
    headers: HeaderMap,
}

#[derive(Debug, Clone)]
pub struct Reply {
    pub request: String,
    pub status: u16,
    pub headers: HeaderMap,
    pub bytes: Vec<u8>,
    pub json: Value,
}

impl Client {
    pub fn new(address: &str) -> Self {
        Self {
            origin: format!("http://{address}"),
            headers: HeaderMap::new(),
        }
        .with("content-type", JSON_API)
    }

    pub fn with(&self, name: &'static str, value: &str) -> Self {
        let mut client = self.clone();
        client
            .headers
            .insert(name, value.as_bytes().try_into().unwrap());
        client
    }

    pub fn bearer(&self, secret: &str) -> Self {
        self.with("authorization", &format!("Bearer {secret}"))
    }

    /// `path` is a URL, a path from the root, or a path under `/jsonapi`. No reply may be a 500 or
    /// break the schema.
    pub fn try_send(
        &self,
        method: &str,
        path: &str,
        body: impl Into<Vec<u8>>,
    ) -> reqwest::Result<Reply> {
        let url = match path {
            url if url.starts_with("http://") => url.to_owned(),
            path if path.starts_with('/') => format!("{}{path}", self.origin),
            path => format!("{}/jsonapi/{path}", self.origin),
        };
        let response = HTTP
            .request(method.parse().unwrap(), &url)
            .headers(self.headers.clone())
            .body(body.into())
            .send()?;
        let (status, headers, bytes) = (
            response.status().as_u16(),
            response.headers().clone(),
            response.bytes()?.to_vec(),
        );
        let reply = Reply {
            request: format!("{method} {url:.300}"),
            status,
            headers,
            json: serde_json::from_slice(&bytes).unwrap_or_default(),
            bytes,
        };
        assert_ne!(status, 500, "{}", reply.request);
        super::schema::check(&reply);
        Ok(reply)
    }

    pub fn send(&self, method: &str, path: &str, body: Value) -> Reply {
        self.try_send(
            method,
            path,
            if body.is_null() {
                String::new()
            } else {
                body.to_string()
            },
        )
        .unwrap()
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, Value::Null)
    }

    pub fn post(&self, path: &str) -> Reply {
        self.send("POST", path, Value::Null)
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, Value::Null)
    }

    /// `path` is `type/id`, with any query.
    pub fn try_create(&self, path: &str, fields: Value) -> Reply {
        let (name, query) = path.split_once('?').unwrap_or((path, ""));
        self.send(
            "POST",
            &format!("{}?{query}", name.split('/').next().unwrap()),
            json!({ "data": object(name, fields) }),
        )
    }

    pub fn try_save(&self, path: &str, fields: Value) -> Reply {
        let name = path
            .rsplit("/jsonapi/")
            .next()
            .unwrap()
            .split('?')
            .next()
            .unwrap();
        self.send("PATCH", path, json!({ "data": object(name, fields) }))
    }

    /// Returns the new revision.
    #[track_caller]
    pub fn create(&self, path: &str, fields: Value) -> String {
        self.try_create(path, fields).is(201).revision()
    }

    #[track_caller]
    pub fn save(&self, path: &str, fields: Value) -> String {
        self.try_save(path, fields).is(200).revision()
    }

    pub fn relate(&self, method: &str, path: &str, members: Value) -> Reply {
        self.send(method, path, json!({ "data": linkage(&members) }))
    }

    pub fn operations(&self, path: &str, operations: impl Into<Value>) -> Reply {
        self.with("content-type", ATOMIC).send(
            "POST",
            path,
            json!({ "atomic:operations": operations.into() }),
        )
    }

    /// Creates many resources in one request.
    pub fn create_all(&self, path: &str, objects: impl Iterator<Item = Value>) {
        self.operations(
            path,
            objects
                .map(|data| json!({ "op": "add", "data": data }))
                .collect::<Value>(),
        )
        .is(200);
    }

    pub fn post_system(&self, collection: &str, attributes: Value) -> Reply {
        let data = json!({ "type": format!("system--{collection}"), "attributes": attributes });
        self.send(
            "POST",
            &format!("system/{collection}"),
            json!({ "data": data }),
        )
    }

    pub fn open_branch(&self, name: &str) -> Reply {
        self.send(
            "POST",
            "system/branches",
            json!({ "data": { "type": "system--branches", "id": name } }),
        )
    }

    /// Every page, by following `link`.
    pub fn pages(&self, path: &str, link: &str) -> Vec<Reply> {
        let first = Some(self.get(path).is(200));
        std::iter::successors(first, |page| {
            page.link(link).map(|next| self.get(&next).is(200))
        })
        .take(2000)
        .collect()
    }

    pub fn all(&self, path: &str) -> Vec<Value> {
        self.pages(path, "next")
            .iter()
            .flat_map(|page| page.json["data"].as_array().unwrap().clone())
            .collect()
    }

    /// The revision ids of a resource's history, newest first.
    pub fn history(&self, name: &str) -> Vec<String> {
        let revisions = self.all(&format!("{name}/version-history"));
        revisions
            .iter()
            .map(|data| data["meta"]["revision"]["id"].as_str().unwrap().to_owned())
            .collect()
    }
}

impl Reply {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into_owned()
    }

    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(
            self.status,
            status,
            "{}: {:.2000}",
            self.request,
            self.text()
        );
        self
    }

    #[track_caller]
    pub fn fails(self, status: u16, code: &str) -> Self {
        assert_eq!(
            (self.status, &self.json["errors"][0]["code"]),
            (status, &json!(code)),
            "{}: {:.2000}",
            self.request,
            self.text()
        );
        self
    }

    /// Checks the first error's pointer, parameter or header.
    #[track_caller]
    pub fn blames(self, place: &str) -> Self {
        let source = self.at("/errors/0/source").as_object().unwrap();
        assert_eq!(
            source.values().next().unwrap(),
            place,
            "{}: {}",
            self.request,
            self.text()
        );
        self
    }

    #[track_caller]
    pub fn says(self, part: &str) -> Self {
        assert_holds(&self.text_at("/errors/0/detail"), &[part]);
        self
    }

    #[track_caller]
    pub fn at(&self, pointer: &str) -> &Value {
        self.json
            .pointer(pointer)
            .unwrap_or_else(|| panic!("{}: no {pointer} in {:.2000}", self.request, self.text()))
    }

    #[track_caller]
    pub fn text_at(&self, pointer: &str) -> String {
        self.at(pointer).as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn attribute(&self, name: &str) -> Value {
        self.at(&format!("/data/attributes/{name}")).clone()
    }

    #[track_caller]
    pub fn meta(&self, name: &str) -> Value {
        self.at(&format!("/data/meta/revision/{name}")).clone()
    }

    #[track_caller]
    pub fn revision(&self) -> String {
        self.text_at("/data/meta/revision/id")
    }

    #[track_caller]
    pub fn ids(&self) -> Vec<String> {
        ids(self.at("/data"))
    }

    #[track_caller]
    pub fn members(&self, relationship: &str) -> Vec<String> {
        ids(self.at(&format!("/data/relationships/{relationship}/data")))
    }

    pub fn link(&self, name: &str) -> Option<String> {
        self.json["links"][name]["href"].as_str().map(str::to_owned)
    }

    pub fn resource_link(&self, name: &str) -> Option<String> {
        self.json["data"]["links"][name]["href"]
            .as_str()
            .map(str::to_owned)
    }

    /// Empty if it is absent.
    pub fn header(&self, name: &str) -> String {
        self.headers
            .get_all(name)
            .iter()
            .map(|value| value.to_str().unwrap())
            .collect::<Vec<_>>()
            .join(", ")
    }
}
