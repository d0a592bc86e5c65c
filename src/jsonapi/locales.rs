//! What a resource object says of its languages.

use super::call::Call;
use super::links::escape;
use super::output::{Piece, Quoted, put};
use crate::model::node::{Localized, Node, Progress};

/// The `langCode` that a link needs to lead to this language of the resource. A request that names
/// no locale gets the default one without it.
pub fn code<'a>(call: &Call, node: &'a Node) -> Option<&'a str> {
    let tag = node.localized.as_ref()?.locale.as_str();
    let index = call.schema.locales.iter().position(|it| it.tag == tag)?;
    (index > 0 || call.locale.named().is_some()).then_some(tag)
}

/// What names a language after this end of a URL.
pub fn with_code<'a>(end: &str, code: Option<&'a str>) -> LangCode<'a> {
    LangCode(code.map(|tag| (if end.contains('?') { "&" } else { "?" }, tag)))
}

/// The parameter `langCode`, by the mark before it and its value, or nothing.
pub struct LangCode<'a>(Option<(&'static str, &'a str)>);

impl Piece for LangCode<'_> {
    fn append_to(self, out: &mut String) {
        if let Some((mark, tag)) = self.0 {
            put!(out, mark, "langCode=", tag);
        }
    }
}

/// The members of `meta`, each after a comma.
pub fn write_meta(out: &mut String, node: &Node) {
    let Some(Localized {
        locale,
        shown,
        progress,
        ..
    }) = node.localized.as_deref()
    else {
        return;
    };
    put!(
        out,
        r#","locale":""#,
        locale,
        r#"","locales":[""#,
        &shown.join("\",\""),
        "\"]"
    );
    if let Some(Progress {
        source, changed, ..
    }) = progress
    {
        let changed = match changed {
            Some(names) => Vec::from_iter(names.iter().map(String::as_str)),
            None => node.ty.localized_fields().collect(),
        };
        put!(
            out,
            r#","translation":{"source":"#,
            Quoted(*source),
            r#","outdated":"#,
            !changed.is_empty()
        );
        put!(
            out,
            r#","changed":"#,
            &serde_json::json!(changed).to_string(),
            "}"
        );
    }
}

/// The link to what has changed in the original since a translation's source, after a comma. `url`
/// is the resource's.
pub fn write_source_diff(out: &mut String, call: &Call, node: &Node, url: &str) {
    let Some(Localized {
        original,
        progress: Some(progress),
        ..
    }) = node.localized.as_deref()
    else {
        return;
    };
    if progress.changed.is_some() && call.schema.find_locale(&progress.original_locale).is_ok() {
        let fields = escape(&Vec::from_iter(node.ty.localized_fields()).join(","));
        put!(
            out,
            r#","source-diff":{"href":""#,
            url,
            "/diff?resourceVersion=id:",
            original.revision
        );
        put!(
            out,
            "&baseVersion=id:",
            progress.source,
            "&langCode=",
            &progress.original_locale
        );
        put!(out, "&fields%5B", node.ty.name(), "%5D=", &fields, "\"}");
    }
}
