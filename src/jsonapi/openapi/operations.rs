//! The paths of the OpenAPI description. A test compares them with the routes.

use serde_json::{Value, json};

use super::schemas::{any_of, linkage, list, nullable, object, reference, with_data};
use super::{downloads, plain_routes};
use crate::jsonapi::endpoints::{self, Endpoint};
use crate::jsonapi::media::{ATOMIC, JSON_API};
use crate::model::schema::{ContentType, Schema};
use crate::model::system::System;

/// Writes the members of `paths`.
pub struct Paths<'a> {
    out: &'a mut String,
    schema: &'static Schema,
    is_empty: bool,
}

/// What the operations on one path have in common.
#[derive(Clone, Copy, Default)]
pub(super) struct PathFacts<'a> {
    /// The content type that the path is under.
    owner: Option<&'a ContentType>,
    /// The types of the primary data.
    pub types: &'a [&'a ContentType],
    pub takes_version: bool,
}

pub(super) struct Operation {
    pub method: &'static str,
    pub endpoint: Endpoint,
    status: &'static str,
    /// Its schema, and whether it is required.
    body: Option<(Value, bool)>,
    pub takes_file: bool,
    reply: Value,
}

fn call(method: &'static str, endpoint: Endpoint, reply: Value) -> Operation {
    Operation {
        method,
        endpoint,
        status: "200",
        body: None,
        takes_file: false,
        reply,
    }
}

fn send(method: &'static str, endpoint: Endpoint, body: Value, reply: Value) -> Operation {
    Operation {
        body: Some((body, true)),
        ..call(method, endpoint, reply)
    }
}

fn act(endpoint: Endpoint, reply: Value) -> Operation {
    Operation {
        body: Some((reference("jsonapi.action"), false)),
        ..call("post", endpoint, reply)
    }
}

fn create(endpoint: Endpoint, ty: &ContentType) -> Operation {
    let body = with_data(reference(&format!("{}.new", ty.name())));
    Operation {
        status: "201",
        ..send("post", endpoint, body, with_data(any_of(&[ty])))
    }
}

/// Its body is a file's bytes.
fn upload(endpoint: Endpoint, status: &'static str, reply: Value) -> Operation {
    Operation {
        status,
        takes_file: true,
        ..call("post", endpoint, reply)
    }
}

fn any_object() -> Value {
    json!({ "type": "object" })
}

impl<'a> Paths<'a> {
    pub fn new(out: &'a mut String, schema: &'static Schema) -> Self {
        Self {
            out,
            schema,
            is_empty: true,
        }
    }

    fn add(
        &mut self,
        path: &str,
        facts: PathFacts,
        operations: impl IntoIterator<Item = Operation>,
    ) {
        let locales = Vec::from_iter(self.schema.locales.iter().map(|it| it.tag.as_str()));
        let described = operations
            .into_iter()
            .map(|it| (it.method.to_owned(), it.describe(path, facts, &locales)));
        let url = format!("/jsonapi/{path}");
        self.add_described(url.trim_end_matches('/'), &described.collect());
    }

    fn add_described(&mut self, url: &str, operations: &Value) {
        let is_first = std::mem::take(&mut self.is_empty);
        *self.out += &format!(r#"{}"{url}":{operations}"#, if is_first { "" } else { "," });
    }

    /// The routes for searching, rendering Markdown, and files.
    pub fn add_content(&mut self) {
        let searched = Vec::from_iter(self.schema.types.iter().filter(|ty| ty.is_searched()));
        let facts = PathFacts {
            types: &searched,
            takes_version: true,
            owner: None,
        };
        let found = with_data(list(any_of(&searched)));
        self.add(
            "system/search",
            facts,
            [call("get", endpoints::LIST, found)],
        );
        let holding = |name: &str| {
            let meta = object(json!({ name: { "type": "string" } }), &[name]);
            object(json!({ "meta": meta }), &["meta"])
        };
        let render = send(
            "post",
            endpoints::PLAIN,
            holding("markdown"),
            holding("html"),
        );
        self.add("system/html", PathFacts::default(), [render]);
        let uploaded = with_data(reference("jsonapi.resource"));
        self.add(
            "system/uploads",
            PathFacts::default(),
            [upload(endpoints::PLAIN, "201", uploaded)],
        );
        for url in downloads::URLS {
            self.add_described(url, &downloads::describe(url));
        }
    }

    /// The routes that find a resource by its path, and the others that Drupal's front ends call.
    pub fn add_sites(&mut self) {
        let types = Vec::from_iter(self.schema.types_with_paths());
        let facts = PathFacts {
            types: &types,
            takes_version: true,
            owner: None,
        };
        for path in ["system/paths", "system/paths/{path}"] {
            self.add(
                path,
                facts,
                [call("get", endpoints::SHOW, with_data(any_of(&types)))],
            );
        }
        for (url, operations) in plain_routes::for_drupal() {
            self.add_described(url, &operations);
        }
    }

    pub fn add_general(&mut self) {
        let none = PathFacts::default();
        let at_a_version = PathFacts {
            takes_version: true,
            ..none
        };
        self.add(
            "",
            at_a_version,
            [call(
                "get",
                endpoints::ENTRY_POINT,
                with_data(list(any_object())),
            )],
        );
        for path in ["system/types", "system/branches/{id}/diff"] {
            self.add(path, none, [call("get", endpoints::PLAIN, any_object())]);
        }
        for path in ["system/branches/{id}/merge", "system/branches/{id}/publish"] {
            self.add(path, none, [act(endpoints::END_BRANCH, any_object())]);
        }
        let batch = send(
            "post",
            endpoints::OPERATIONS,
            reference("jsonapi.operations"),
            any_object(),
        );
        self.add("operations", at_a_version, [batch]);
        for (url, operations) in plain_routes::for_signing_in() {
            self.add_described(url, &operations);
        }
    }

    pub fn add_system(&mut self, system: System) {
        let ty = system.content_type();
        let (facts, one) = (
            PathFacts {
                types: &[ty],
                ..PathFacts::default()
            },
            with_data(any_of(&[ty])),
        );
        let mut on_all = vec![call("get", endpoints::LIST, with_data(list(any_of(&[ty]))))];
        let mut on_one = vec![call("get", endpoints::SHOW, one.clone())];
        match system {
            System::Branches => {
                on_all.push(create(endpoints::CREATE, ty));
                on_one.push(call("delete", endpoints::CHANGE, one));
            }
            System::Schedules => {
                on_all.push(create(endpoints::SCHEDULE, ty));
                on_one.push(send("patch", endpoints::SCHEDULE, one.clone(), one.clone()));
                on_one.push(call("delete", endpoints::REMOVE, one));
            }
            System::Tokens => {
                on_all.push(create(endpoints::CREATE, ty));
                on_one.push(call("delete", endpoints::REMOVE, one));
            }
            System::Users | System::Reviews => {
                on_all.push(create(endpoints::RECORD, ty));
                on_one.push(send("patch", endpoints::RECORD, one.clone(), one.clone()));
                if system == System::Users {
                    self.add(
                        "system/users/{id}/reset",
                        facts,
                        [call("post", endpoints::RECORD, one)],
                    );
                }
            }
            System::Changes | System::PendingSchedules => {}
        }
        self.add(&ty.path(), facts, on_all);
        self.add(&format!("{}/{{id}}", ty.path()), facts, on_one);
    }

    pub fn add_type(&mut self, ty: &'static ContentType) {
        let facts = PathFacts {
            owner: Some(ty),
            types: &[ty],
            takes_version: true,
        };
        let (one, many) = (
            || with_data(any_of(&[ty])),
            || with_data(list(any_of(&[ty]))),
        );
        let item = format!("{}/{{id}}", ty.path());
        self.add(
            &ty.path(),
            facts,
            [
                call("get", endpoints::LIST, many()),
                create(endpoints::CREATE, ty),
            ],
        );
        let update = send(
            "patch",
            endpoints::UPDATE,
            json!({ "allOf": [with_data(reference(ty.name())), reference("jsonapi.action")] }),
            one(),
        );
        self.add(
            &item,
            facts,
            [
                call("get", endpoints::SHOW, one()),
                update,
                call("delete", endpoints::CHANGE, one()),
            ],
        );
        self.add(
            &format!("{item}/diff"),
            facts,
            [call("get", endpoints::DIFF, any_object())],
        );
        for action in ["publish", "unpublish", "restore"] {
            self.add(
                &format!("{item}/{action}"),
                facts,
                [act(endpoints::CHANGE, one())],
            );
        }
        self.add(
            &format!("{item}/erase"),
            facts,
            [act(endpoints::ERASE, one())],
        );

        let past = PathFacts {
            takes_version: false,
            ..facts
        };
        for history in ["version-history", "versions"] {
            self.add(
                &format!("{item}/{history}"),
                past,
                [call("get", endpoints::HISTORY, many())],
            );
        }
        self.add(
            &format!("{item}/versions/{{revision}}"),
            past,
            [call("get", endpoints::SHOW, one())],
        );

        for attribute in ty.files() {
            let path = format!("{item}/{}", attribute.name());
            self.add(&path, facts, [upload(endpoints::CHANGE, "200", one())]);
        }
        for field in &ty.relationships {
            let types = self.schema.targets(field);
            let holder = self
                .schema
                .file_holder(field)
                .map(|(ty, _)| with_data(any_of(&[ty])));
            if let Some(holder) = holder.clone() {
                let path = format!("{}/{}", ty.path(), field.name());
                self.add(&path, facts, [upload(endpoints::CREATE, "201", holder)]);
            }
            let link = holder.map(|holder| upload(endpoints::CHANGE, "200", holder));
            let related = match field.many {
                true => call("get", endpoints::LIST, with_data(list(any_of(&types)))),
                false => call("get", endpoints::SHOW, with_data(nullable(any_of(&types)))),
            };
            self.add(
                &format!("{item}/{}", field.name()),
                PathFacts {
                    types: &types,
                    ..facts
                },
                [related].into_iter().chain(link),
            );
            let data = || with_data(linkage(field));
            let writes = [
                ("post", endpoints::CHANGE),
                ("patch", endpoints::UPDATE),
                ("delete", endpoints::CHANGE),
            ];
            let writes = writes.map(|(method, endpoint)| send(method, endpoint, data(), data()));
            let all = [call("get", endpoints::SHOW, data())]
                .into_iter()
                .chain(writes);
            self.add(
                &format!("{item}/relationships/{}", field.name()),
                facts,
                all,
            );
        }
    }
}

impl Operation {
    fn describe(self, path: &str, facts: PathFacts, locales: &[&str]) -> Value {
        let media_type = if path == "operations" {
            format!("{JSON_API}; ext=\"{ATOMIC}\"")
        } else {
            JSON_API.to_owned()
        };
        let mut operation = json!({
            "operationId": format!("{}.{path}", self.method).replace(['{', '}'], "").replace('/', "."),
            "tags": [facts.owner.map_or("system", ContentType::name)],
            "deprecated": facts.owner.is_some_and(|ty| ty.deprecated.is_some()),
            "parameters": self.parameters(path, facts, locales),
            "responses": {
                self.status: { "description": "The document.",
                    "content": { &media_type: { "schema": self.reply } } },
                if self.method == "get" { "304" } else { "204" }: { "description": "No content." },
                "default": {
                    "description": "An error.",
                    "content": { JSON_API: { "schema": reference("jsonapi.errors") } },
                },
            },
        });
        if let Some((body, required)) = self.body {
            operation["requestBody"] =
                json!({ "required": required, "content": { media_type: { "schema": body } } });
        }
        if path.starts_with("system/paths") {
            operation["responses"]["301"] =
                json!({ "description": "The resource has another path now." });
        }
        if self.takes_file {
            let content = json!({ "application/octet-stream": {} });
            operation["requestBody"] = json!({ "required": true, "content": content });
        }
        operation
    }
}
