//! Files as values of attributes, and the styles that pictures are shown in.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::content::Content;
use super::json_text::JsonText;
use crate::error::quoted;

const LONGEST_FILENAME: usize = 255;
/// The kinds of picture that have a size and styles.
pub const PICTURE_TYPES: [&str; 4] = ["image/jpeg", "image/png", "image/gif", "image/webp"];

pub type Sha256 = [u8; 32];

pub fn parse_sha256(text: &str) -> Option<Sha256> {
    let mut hash = Sha256::default();
    let is_lower = !text.bytes().any(|byte| byte.is_ascii_uppercase());
    (is_lower && hex::decode_to_slice(text, &mut hash).is_ok()).then_some(hash)
}

/// A file as a revision holds it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct FileValue {
    pub filename: String,
    pub media_type: String,
    pub size: u64,
    pub sha256: String,
    pub width: Option<u32>,
    pub height: Option<u32>,
    pub alt: Option<String>,
    /// The point that a crop keeps, in fractions of the width and the height.
    pub focus: Option<[f64; 2]>,
}

/// What a file's bytes tell.
#[derive(Debug, Clone)]
pub struct FileFacts {
    pub sha256: Sha256,
    pub size: u64,
    pub media_type: String,
    /// The upright width and height, if it is a picture that styles can be made of.
    pub dimensions: Option<(u32, u32)>,
    /// Whether it is a picture that tells, or may tell, where it was taken.
    pub has_location: bool,
}

/// What a `file` attribute takes.
#[derive(Debug, Default, Clone)]
pub struct FileRules {
    /// Media types, or patterns such as `image/*`. Empty takes all.
    pub accept: Vec<String>,
    pub max_bytes: Option<u64>,
    pub strip_location: bool,
}

/// A named way of scaling pictures.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ImageStyle {
    #[serde(skip)]
    pub name: String,
    pub width: Option<u32>,
    pub height: Option<u32>,
    #[serde(default)]
    pub fit: Fit,
    pub format: Option<ImageFormat>,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Fit {
    #[default]
    Contain,
    Cover,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ImageFormat {
    Jpeg,
    Png,
    Webp,
}

/// A focal point in thousandths, as a style's URL has it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Focus(pub [u16; 2]);

impl Focus {
    pub const CENTRE: Focus = Focus([500, 500]);

    /// Only the spelling that `Display` gives.
    pub fn parse(text: &str) -> Option<Self> {
        let (x, y) = text.split_once('-')?;
        Some(Self([x.parse().ok()?, y.parse().ok()?])).filter(|focus| focus.to_string() == text)
    }
}

impl std::fmt::Display for Focus {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}-{}", self.0[0], self.0[1])
    }
}

impl ImageFormat {
    /// The file extension, which is also the media type's second half.
    pub fn name(self) -> &'static str {
        match self {
            ImageFormat::Jpeg => "jpeg",
            ImageFormat::Png => "png",
            ImageFormat::Webp => "webp",
        }
    }
}

impl ImageStyle {
    /// Its own, or else the nearest to the original's.
    pub fn format_for(&self, media_type: &str) -> ImageFormat {
        self.format.unwrap_or(match media_type {
            "image/jpeg" => ImageFormat::Jpeg,
            "image/webp" => ImageFormat::Webp,
            _ => ImageFormat::Png,
        })
    }

    /// Only a crop depends on the focus.
    pub fn focus_for(&self, file: &FileValue) -> Focus {
        match self.fit {
            Fit::Cover => file.rounded_focus(),
            Fit::Contain => Focus::CENTRE,
        }
    }
}

impl FileValue {
    pub fn new(facts: &FileFacts, filename: String) -> Self {
        Self {
            filename,
            media_type: facts.media_type.clone(),
            size: facts.size,
            sha256: hex::encode(facts.sha256),
            width: facts.dimensions.map(|(width, _)| width),
            height: facts.dimensions.map(|(_, height)| height),
            alt: None,
            focus: None,
        }
    }

    /// The one file or the list of files that some JSON is. Any other gives none, and is told from
    /// them by its first key.
    pub fn all_in(json: &str) -> Vec<Self> {
        let files = match json.as_bytes() {
            [b'{', ..] => serde_json::from_str(json).map(|file| vec![file]),
            [b'[', b'{', ..] => serde_json::from_str(json),
            _ => Ok(Vec::new()),
        };
        files.unwrap_or_default()
    }

    pub fn rounded_focus(&self) -> Focus {
        let round = |fraction: f64| (fraction.clamp(0.0, 1.0) * 1000.0).round() as u16;
        self.focus.map_or(Focus::CENTRE, |it| Focus(it.map(round)))
    }
}

/// A file's name must fit in a path segment.
pub fn check_filename(name: &str) -> Result<(), String> {
    let is_plain = !name.contains(|c: char| c.is_control() || c == '/' || c == '\\');
    if is_plain && !["", ".", ".."].contains(&name.trim()) && name.len() <= LONGEST_FILENAME {
        return Ok(());
    }
    Err(format!(
        "A file's name has 1 to {LONGEST_FILENAME} bytes, and no slash or control character. {} \
         will not do.",
        quoted(name)
    ))
}

impl FileRules {
    /// What a stored file must be, and is not.
    pub fn fault(&self, value: &Value) -> Option<String> {
        let (media_type, size) = (value["mediaType"].as_str()?, value["size"].as_u64()?);
        let takes = |pattern: &String| match pattern.strip_suffix('*') {
            Some(start) => start == "*/" || media_type.starts_with(start),
            None => pattern == media_type,
        };
        if !self.accept.is_empty() && !self.accept.iter().any(takes) {
            let accepted = self.accept.join(" or ");
            return Some(format!(
                "{accepted}, but this file's bytes are {media_type}"
            ));
        }
        let most = self.max_bytes.filter(|most| size > *most)?;
        Some(format!("a file of at most {most} bytes, not {size}"))
    }
}

impl Content {
    /// Every value that has the form of a file, with its attribute's name. The configuration plays
    /// no part, so a revision keeps the files of an attribute that has been dropped.
    pub fn files(&self) -> impl Iterator<Item = (&str, FileValue)> {
        let all_in = |value: &JsonText| FileValue::all_in(value.get()).into_iter();
        (self.attributes.iter())
            .flat_map(move |(name, value)| all_in(value).map(move |file| (name.as_str(), file)))
    }
}
