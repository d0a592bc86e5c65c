//! What a reply adds to stored attributes: the URLs of files, the path, Markdown as HTML, and
//! snippets.

use std::borrow::Cow;
use std::fmt;

use indexmap::IndexMap;
use percent_encoding::percent_decode_str;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Map, Value, json};

use super::call::{Call, Plan};
use super::file_urls::FileUrls;
use crate::error::{Error, Result};
use crate::model::file::FileValue;
use crate::model::markup::{self, Format};
use crate::model::node::Node;
use crate::model::query::Fieldsets;
use crate::model::search::Search;

/// The most that a file's description, or one of its styles, adds to the base URL and the id.
const BYTES_PER_URL: usize = 512;

type Values<'a> = IndexMap<Cow<'a, str>, Cow<'a, RawValue>>;

fn values(node: &Node) -> Result<Values<'_>> {
    let all: IndexMap<Cow<str>, &RawValue> = serde_json::from_str(node.attributes.json())?;
    Ok(Values::from_iter(
        all.into_iter().map(|(name, it)| (name, Cow::Borrowed(it))),
    ))
}

/// The node's attributes that `fields` shows, with each file's URLs.
pub fn attributes<'a>(call: &Call, node: &'a Node, fields: &Fieldsets) -> Result<Cow<'a, str>> {
    let is_narrowed = fields.of(node.ty).is_some() && node.ty.is_searched();
    let has_alias =
        node.ty.offers_alias() && fields.of(node.ty).is_some() && fields.shows(node.ty, "path");
    if node.ty.files().next().is_none() && !is_narrowed && !has_alias {
        return Ok(node.attributes.json().into());
    }
    let (mut values, urls) = (values(node)?, FileUrls::of(call, node));
    // HTML and snippets need more to be loaded than is shown.
    values.retain(|name, _| fields.shows(node.ty, name));
    if has_alias {
        let alias = to_raw_value(&json!({ "alias": node.path }))?;
        values.entry("path".into()).or_insert(Cow::Owned(alias));
    }
    for attribute in node.ty.files() {
        let Some(value) = values.get_mut(attribute.name()) else {
            continue;
        };
        let files = FileValue::all_in(value.get());
        let url_bytes = BYTES_PER_URL + call.urls.root.len() + 3 * node.id.len();
        (call.memory).add(files.len() * (3 + call.schema.image_styles.len()) * url_bytes)?;
        let described = Vec::from_iter(files.iter().map(|file| urls.describe(file)));
        match &described[..] {
            [] => {}
            [one] if value.get().starts_with('{') => *value = Cow::Owned(to_raw_value(one)?),
            all => *value = Cow::Owned(to_raw_value(all)?),
        }
    }
    Ok(serde_json::to_string(&values)?.into())
}

/// HTML that reserves its memory as it grows, since a short text can make a long page.
struct Html<'a> {
    call: &'a Call,
    text: String,
    reserved: usize,
    error: Option<Error>,
}

impl fmt::Write for Html<'_> {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        let length = self.text.len() + piece.len();
        if length > self.reserved {
            let more = length.max(1024);
            self.reserved += more;
            let room = (self.call.limits.check_reply(length))
                .and_then(|()| self.call.memory.add(3 * more));
            self.error = room.err();
        }
        self.text += piece;
        self.error.as_ref().map_or(Ok(()), |_| Err(fmt::Error))
    }
}

/// `file_url` resolves the name in `file:NAME`.
pub fn html(
    call: &Call,
    markdown: &str,
    file_url: impl Fn(&str) -> Option<String>,
) -> Result<String> {
    (call.memory).make_room_for(markup::PARSING_FACTOR * markdown.len())?;
    let mut out = Html {
        call,
        text: String::new(),
        reserved: 0,
        error: None,
    };
    let _ = markup::to_html(markdown, file_url, &mut out);
    out.error.map_or(Ok(out.text), Err)
}

fn html_of_fields(call: &Call, plan: &Plan, node: &Node) -> Result<Map<String, Value>> {
    let (values, urls) = (values(node)?, FileUrls::of(call, node));
    let stored = node.ty.files().filter_map(|it| values.get(it.name()));
    let mut files = IndexMap::new();
    for file in stored.flat_map(|value| FileValue::all_in(value.get())) {
        files
            .entry(file.filename.clone())
            .or_insert(urls.href(&file));
    }
    let file_url = |name: &str| {
        let decoded = || files.get(percent_decode_str(name).decode_utf8_lossy().as_ref());
        files.get(name).or_else(decoded).cloned()
    };
    let mut fields = Map::new();
    for attribute in &node.ty.attributes {
        let name = attribute.name();
        if attribute.format == Some(Format::Markdown) && plan.shape.fields.shows(node.ty, name) {
            let text = values
                .get(name)
                .and_then(|it| serde_json::from_str::<String>(it.get()).ok());
            let html = text.map(|text| html(call, &text, file_url)).transpose()?;
            fields.insert(name.to_owned(), html.into());
        }
    }
    Ok(fields)
}

/// The text of a JSON object.
fn snippets(call: &Call, search: &Search, node: &Node) -> Result<String> {
    let (values, mut snippets) = (values(node)?, IndexMap::new());
    for attribute in node.ty.searched() {
        let value = values
            .get(attribute.name())
            .map_or("null", |value| value.get());
        if value.starts_with('"') || attribute.list {
            (call.memory).make_room_for(markup::PARSING_FACTOR * value.len().min(1 << 20))?;
            let value = serde_json::from_str(value)?;
            let mut found = attribute
                .readable_texts(&value)
                .map(|text| search.snippet(&text));
            if let Some(pieces) = found.find(|pieces| !pieces.is_empty()) {
                snippets.insert(attribute.name(), pieces);
            }
        }
    }
    Ok(serde_json::to_string(&snippets)?)
}

/// The members of a resource's `meta` besides `revision`, each after a comma. Only a result of a
/// search has a `score`.
pub fn meta(call: &Call, plan: &Plan, node: &Node, score: Option<&str>) -> Result<String> {
    let mut members = String::new();
    if node.ty.site_path.is_some() {
        members += &format!(r#","path":{}"#, json!(node.path));
    }
    if plan.shape.has_html {
        let fields = html_of_fields(call, plan, node)?;
        if !fields.is_empty() {
            members += &format!(r#","html":{}"#, Value::from(fields));
        }
    }
    if let Some((search, score)) = plan.selection.search.as_ref().zip(score) {
        let search = search.for_locale(node.localized.as_ref().map(|it| it.locale.as_str()));
        let snippets = snippets(call, search, node)?;
        members += &format!(r#","search":{{"score":{score},"snippets":{snippets}}}"#);
    }
    Ok(members)
}
