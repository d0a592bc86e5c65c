//! Translations, each with its own history.

mod model;
mod moving;
mod pages;
mod reading;
mod sites;
mod writing;

use crate::support::*;

/// With fallback.
fn under(tag: &str, path: &str) -> String {
    format!("/{tag}/jsonapi/{path}")
}

/// Without.
fn only(tag: &str, path: &str) -> String {
    let mark = if path.contains('?') { '&' } else { '?' };
    format!("{path}{mark}langCode={tag}")
}

fn title(text: &str) -> Value {
    json!({ "title": text })
}

/// Each title, or name, in a reply's primary data.
#[track_caller]
fn titles(reply: Reply) -> Vec<String> {
    let data = reply.is(200).json["data"].clone();
    let items = data.as_array().cloned().unwrap_or(vec![data]);
    let text = |item: &Value| {
        let attributes = &item["attributes"];
        (attributes["title"].as_str().or(attributes["name"].as_str()))
            .unwrap_or("")
            .to_owned()
    };
    items.iter().map(text).collect()
}

/// Two tags, a person, and an article in English and German.
fn bilingual() -> (Server, Client, Client) {
    let (server, admin, anonymous) = site_with(LOCALES);
    admin.create("people/ada", json!({ "name": "Ada" }));
    admin.create("tags/sea", json!({ "name": "Sea" }));
    admin.create("tags/moon", json!({ "name": "Moon" }));
    admin.save(&only("de", "tags/moon"), json!({ "name": "Mond" }));
    let fields = json!({ "title": "Tides", "slug": "tides", "body": "The water rises.", "rank": 1,
        "code": "kx7", ">author": "people/ada", ">tags": ["tags/sea"] });
    admin.create("articles/a", fields);
    let fields = json!({ "title": "Gezeiten", "slug": "gezeiten", "body": "Die Häuser stehen.",
        ">tags": ["tags/moon"] });
    admin.save(&only("de", "articles/a"), fields);
    (server, admin, anonymous)
}
