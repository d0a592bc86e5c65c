//! What a translation needs of its original, kept in the original's brief.
//!
//! A page of translations has already read each original's head, to see whether that is shown. With
//! an excerpt it need not read the original's content too, which is mostly text in another language.
//!
//! An excerpt is `[left_out, attributes, refs]`: the names of the attributes that were localized when
//! it was written, the JSON text of the others, and all references. It is used only while the first
//! are still localized. Without one the content is read, so no configuration makes a reply wrong.

use indexmap::IndexMap;
use serde_json::json;

use super::contents;
use crate::model::content::Content;
use crate::model::json_text::JsonText;
use crate::model::schema::ContentType;

/// The member of a brief that holds it.
pub const MEMBER: &str = "+excerpt";
/// No excerpt takes a brief past this size. PostgreSQL would compress the row, and slow every list.
const LARGEST_BRIEF: usize = 1200;
/// What a reference takes besides its id and its `meta`, near enough.
const BYTES_PER_REFERENCE: usize = 48;

/// `None` if the type is not localized, or if there is no room in a brief of `brief_bytes`.
pub fn of(ty: &ContentType, content: &Content, brief_bytes: usize) -> Option<JsonText> {
    if !ty.is_localized {
        return None;
    }
    let (left_out, shared): (IndexMap<_, _>, IndexMap<_, _>) = (content.attributes.iter())
        .partition(|(name, _)| ty.attribute(name).is_some_and(|it| it.localized));
    let attributes = (shared.iter()).map(|(name, value)| name.len() + value.get().len());
    let references = (content.references.values().flatten())
        .map(|it| BYTES_PER_REFERENCE + it.id.len() + it.meta.as_ref().map_or(0, String::len));
    if brief_bytes + attributes.chain(references).sum::<usize>() > LARGEST_BRIEF {
        return None;
    }
    let shared = serde_json::to_string(&shared).ok()?;
    Some((&json!([Vec::from_iter(left_out.keys()), shared, content.references])).into())
}

/// SQL for the excerpt of the row `h` of `heads` or `publications`.
pub fn in_row(h: &str) -> String {
    format!("{h}.brief->'{MEMBER}'")
}

/// A subquery with the shared `attributes` and the `refs` of the original `o`, which is of one of
/// `types`. They come from `excerpt` where that will do. Both are SQL.
pub fn or_content(excerpt: &str, o: &str, types: &[&ContentType]) -> String {
    let cases = types.iter().map(|ty| {
        let localized = ty.attributes.iter().filter(|it| it.localized);
        let names = Vec::from_iter(localized.flat_map(|it| it.names.all()));
        format!("WHEN {} THEN '{}'::jsonb ", ty.key, json!(names))
    });
    format!(
        "(SELECT {excerpt}->>1 AS attributes, {excerpt}->2 AS refs
          WHERE {excerpt}->0 <@ CASE {o}.type {}END UNION ALL {} LIMIT 1)",
        String::from_iter(cases),
        contents::of(&format!("{o}.resource"), &format!("{o}.revision"))
    )
}
