//! The segments of a path under `/jsonapi`.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use crate::error::{Code, Result};
use crate::model::schema::Schema;

/// Segments after a resource's id, which no relationship may be named.
pub const RESOURCE_WORDS: [&str; 8] = [
    "relationships",
    "version-history",
    "versions",
    "diff",
    "publish",
    "unpublish",
    "restore",
    "erase",
];
/// First segments, which no type may be named.
pub const ROOT_WORDS: [&str; 2] = ["operations", "system"];

/// The decoded segments, without empty ones, in the one spelling that routes know.
///
/// A name with `--` can be sent as one segment or two. A content type's becomes one, as in
/// `node--article`, and a system collection's two, as in `system/branches`.
pub fn segments<'a>(schema: &Schema, path: &'a str) -> Result<Vec<Cow<'a, str>>> {
    let decode = |segment: &'a str| match percent_decode_str(segment).decode_utf8() {
        Ok(text) if !text.contains('\0') => Ok(text),
        _ => Err(Code::BadPath.because(format!(
            "The path segment {segment:?} holds NUL or is not UTF-8."
        ))),
    };
    let mut segments = path
        .split('/')
        .filter(|segment| !segment.is_empty())
        .map(decode)
        .collect::<Result<Vec<_>>>()?;
    if let Some(name) = segments
        .first()
        .and_then(|first| first.strip_prefix("system--"))
        .map(str::to_owned)
    {
        segments.splice(..1, ["system".into(), name.into()]);
    } else if let [first, second, ..] = &segments[..]
        && let name = format!("{first}--{second}")
        && schema.named(&name).is_some()
    {
        segments.splice(..2, [name.into()]);
    }
    Ok(segments)
}
