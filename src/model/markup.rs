//! Markdown and HTML in text attributes: as safe HTML, and as the words that a reader sees.

use std::borrow::Cow;
use std::fmt;

use pulldown_cmark::{CowStr, Event, LinkType, Options, Parser, Tag, TagEnd};
use serde::{Deserialize, Serialize};

/// How many times its size a Markdown text can take in memory while it is parsed.
pub const PARSING_FACTOR: usize = 48;
/// A longer text is searched as it is written, since parsing it could take too much memory.
const LONGEST_PARSED_FOR_WORDS: usize = 1 << 20;
const SAFE_SCHEMES: [&str; 4] = ["http", "https", "mailto", "tel"];
const INLINE_TAGS: [&str; 14] = [
    "a", "abbr", "b", "code", "em", "i", "mark", "s", "small", "span", "strong", "sub", "sup", "u",
];

/// The values of `format`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Markdown,
    Html,
}

fn parser(markdown: &str) -> Parser<'_> {
    Parser::new_ext(markdown, Options::ENABLE_TABLES)
}

/// The URL if it is relative or has a safe scheme, else an empty one.
fn safe_url<'a>(url: CowStr<'a>, file_url: &impl Fn(&str) -> Option<String>) -> CowStr<'a> {
    let before_path = url.split(['/', '?', '#']).next().unwrap_or_default();
    match before_path.split_once(':').map(|(scheme, _)| scheme) {
        None => url,
        Some("file") => file_url(&url["file:".len()..]).unwrap_or_default().into(),
        Some(scheme)
            if SAFE_SCHEMES
                .iter()
                .any(|it| it.eq_ignore_ascii_case(scheme)) =>
        {
            url
        }
        Some(_) => "".into(),
    }
}

/// Writes HTML that runs nothing. `file_url` resolves the name in `file:NAME`.
pub fn to_html(
    markdown: &str,
    file_url: impl Fn(&str) -> Option<String>,
    out: impl fmt::Write,
) -> fmt::Result {
    let events = parser(markdown).map(|mut event| {
        match &mut event {
            Event::Start(Tag::Link {
                link_type: LinkType::Email,
                ..
            }) => {}
            Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                *dest_url = safe_url(std::mem::replace(dest_url, "".into()), &file_url);
            }
            _ => {}
        }
        match event {
            Event::Html(text) | Event::InlineHtml(text) => Event::Text(text),
            Event::Start(Tag::HtmlBlock) => Event::Start(Tag::Paragraph),
            Event::End(TagEnd::HtmlBlock) => Event::End(TagEnd::Paragraph),
            event => event,
        }
    });
    pulldown_cmark::html::write_html_fmt(out, events)
}

/// The text without its markup, link targets and scripts.
pub fn readable(text: &str, format: Option<Format>) -> Cow<'_, str> {
    match format {
        Some(Format::Html) => without_tags(text).into(),
        Some(Format::Markdown) if text.len() <= LONGEST_PARSED_FOR_WORDS => {
            let mut words = String::with_capacity(text.len());
            for event in parser(text) {
                match event {
                    Event::Text(text) | Event::Code(text) => words += &text,
                    Event::Html(html) | Event::InlineHtml(html) => words += &without_tags(&html),
                    Event::Start(Tag::Emphasis | Tag::Strong | Tag::Link { .. })
                    | Event::End(TagEnd::Emphasis | TagEnd::Strong | TagEnd::Link) => {}
                    _ => words.push(' '),
                }
            }
            words.into()
        }
        _ => text.into(),
    }
}

fn without_tags(html: &str) -> String {
    let (mut words, mut rest) = (String::with_capacity(html.len()), html);
    while let Some((before, tag)) = rest.split_once('<') {
        words += &html_escape::decode_html_entities(before);
        if !tag.starts_with(|c: char| c.is_ascii_alphabetic() || "/!?".contains(c)) {
            words.push('<');
            rest = tag;
            continue;
        }
        let mut names =
            (tag.strip_prefix('/').unwrap_or(tag)).split(|c: char| !c.is_alphanumeric());
        let name = names.next().unwrap_or_default().to_ascii_lowercase();
        rest = match name.as_str() {
            _ if tag.starts_with("!--") => tag.split_once("-->").map_or("", |(_, rest)| rest),
            "script" | "style" if !tag.starts_with('/') => after_element(tag, &name),
            _ => after_tag(tag),
        };
        if !INLINE_TAGS.contains(&name.as_str()) {
            words.push(' ');
        }
    }
    words + &html_escape::decode_html_entities(rest)
}

/// What follows the first `>` that is outside an attribute's quotes.
fn after_tag(tag: &str) -> &str {
    let (mut quote, mut last) = (None, b' ');
    for (index, byte) in tag.bytes().enumerate() {
        match (quote, byte) {
            (None, b'>') => return &tag[index + 1..],
            (None, b'"' | b'\'') if last == b'=' => quote = Some(byte),
            _ if quote == Some(byte) => quote = None,
            _ => {}
        }
        last = byte;
    }
    ""
}

fn after_element<'a>(element: &'a str, name: &str) -> &'a str {
    let mut ends = element
        .match_indices("</")
        .map(|(at, _)| &element[at + 2..]);
    let is_own =
        |end: &&str| (end.get(..name.len())).is_some_and(|it| it.eq_ignore_ascii_case(name));
    ends.find(is_own).map_or("", after_tag)
}
