//! Checks `[files]` and `[image_styles]`.

use indexmap::IndexMap;

use super::file::{Files, Name};
use super::{Checked, mistake};
use crate::model::file::{Fit, ImageStyle};
use crate::model::ids::is_plain_name;

const LONGEST_SIDE: u32 = 8192;

/// The bucket's URL without a closing slash, or nothing for PostgreSQL.
pub(super) fn store(files: &Files) -> Checked<String> {
    let Some(given) = &files.store else {
        return Ok(String::new());
    };
    let url = given.get_ref().trim_end_matches('/');
    let is_plain = |part: &str| {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        !["", ".", ".."].contains(&part) && part.bytes().all(is_allowed)
    };
    match url.strip_prefix("s3://") {
        _ if url == "postgres" => Ok(String::new()),
        Some(rest) if rest.split('/').all(is_plain) => Ok(url.to_owned()),
        _ => Err(mistake(
            given,
            "store is \"postgres\", or \"s3://BUCKET/PREFIX\" in letters, digits, -, _ and .",
        )),
    }
}

pub(super) fn image_styles(styles: &IndexMap<Name, ImageStyle>) -> Checked<Vec<ImageStyle>> {
    let check = |(name, style): (&Name, &ImageStyle)| {
        let sides = Vec::from_iter(style.width.into_iter().chain(style.height));
        let cause = if !is_plain_name(name.get_ref()) {
            "a style's name is made of ASCII letters, digits, - and _".to_owned()
        } else if sides.is_empty() || sides.iter().any(|side| !(1..=LONGEST_SIDE).contains(side)) {
            format!("a style needs a width or a height, from 1 to {LONGEST_SIDE}")
        } else if style.fit == Fit::Cover && sides.len() < 2 {
            "fit = \"cover\" needs both a width and a height".to_owned()
        } else {
            return Ok(ImageStyle {
                name: name.get_ref().clone(),
                ..style.clone()
            });
        };
        Err(mistake(name, cause))
    };
    styles.iter().map(check).collect()
}
