//! JSON:API 1.1 content negotiation.

use mediatype::{MediaType, MediaTypeList, ReadParams};

use crate::error::{Code, Result, quoted};
use crate::model::view::PROFILE;

pub const JSON_API: &str = "application/vnd.api+json";
pub const ATOMIC: &str = "https://jsonapi.org/ext/atomic";
pub const REVISIONS: &str = "https://github.com/scenarios-com/json-api-ext-revisions";
pub const CURSOR_PROFILE: &str = "https://jsonapi.org/profiles/ethanresnick/cursor-pagination/";

/// The extensions and profiles of an exchange.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Media {
    pub atomic: bool,
    pub revisions: bool,
    pub versioning: bool,
    pub cursors: bool,
}

fn is_json_api(media_type: &MediaType) -> bool {
    media_type
        .essence()
        .to_string()
        .eq_ignore_ascii_case(JSON_API)
}

impl Media {
    /// Reads one instance of the JSON:API media type. `q` and what follows it belong to `Accept`.
    fn of(media_type: &MediaType, in_accept: bool) -> Result<Media, String> {
        let mut media = Media::default();
        for (name, value) in media_type.params() {
            let value = value.unquoted_str();
            let names = |known: &str| {
                let bare = |uri: &str| uri.trim_end_matches('/').replacen("http://", "https://", 1);
                value.split(' ').any(|uri| bare(uri) == bare(known))
            };
            if name == "ext" {
                if let Some(other) = value
                    .split_whitespace()
                    .find(|uri| ![ATOMIC, REVISIONS].contains(uri))
                {
                    return Err(format!("The extension {} is not supported.", quoted(other)));
                }
                (media.atomic, media.revisions) = (names(ATOMIC), names(REVISIONS));
            } else if name == "profile" {
                (media.versioning, media.cursors) = (names(PROFILE), names(CURSOR_PROFILE));
            } else if name == "q" && in_accept {
                break;
            } else {
                return Err(format!(
                    "{JSON_API} takes only the parameters ext and profile, not {}.",
                    quoted(name.as_str())
                ));
            }
        }
        Ok(media)
    }

    /// `None` if the header names another media type, which only matters if there is a body.
    pub fn from_content_type(header: &str) -> Result<Option<Media>> {
        let refuse = |why: String| {
            Code::UnsupportedMediaType
                .because(why)
                .header("Content-Type")
        };
        match MediaType::parse(header) {
            Ok(media_type) if is_json_api(&media_type) => {
                Media::of(&media_type, false).map(Some).map_err(refuse)
            }
            Err(_) if header.starts_with(JSON_API) => Err(refuse(MALFORMED.into())),
            _ => Ok(None),
        }
    }

    /// The best instance of the JSON:API media type. A header without one accepts the plain type.
    pub fn from_accept(header: &str) -> Result<Media> {
        let mut best: Option<(f32, Media)> = None;
        let mut refusal = None;
        for item in MediaTypeList::new(header) {
            match item {
                Ok(media_type) if is_json_api(&media_type) => {
                    let weight = media_type
                        .get_param(mediatype::names::Q)
                        .and_then(|q| q.as_str().parse().ok())
                        .unwrap_or(1.0);
                    match Media::of(&media_type, true) {
                        Ok(_) if weight <= 0.0 => {
                            refusal = Some(format!("Every reply is {JSON_API}."))
                        }
                        Ok(media) if best.is_none_or(|(best, _)| weight > best) => {
                            best = Some((weight, media))
                        }
                        Ok(_) => {}
                        Err(why) => refusal = Some(why),
                    }
                }
                Err(_) if header.contains(JSON_API) => refusal = Some(MALFORMED.into()),
                _ => {}
            }
        }
        match (best, refusal) {
            (None, Some(why)) => Err(Code::NotAcceptable.because(why).header("Accept")),
            (best, _) => Ok(best.map(|(_, media)| media).unwrap_or_default()),
        }
    }

    pub fn content_type(self) -> String {
        let mut header = JSON_API.to_owned();
        let extensions = [(self.atomic, ATOMIC), (self.revisions, REVISIONS)];
        let profiles = [(self.versioning, PROFILE), (self.cursors, CURSOR_PROFILE)];
        for (parameter, choices) in [("ext", extensions), ("profile", profiles)] {
            let uris: Vec<&str> = choices
                .into_iter()
                .filter(|(is_used, _)| *is_used)
                .map(|(_, uri)| uri)
                .collect();
            if !uris.is_empty() {
                header += &format!("; {parameter}=\"{}\"", uris.join(" "));
            }
        }
        header
    }
}

const MALFORMED: &str =
    "The media type is malformed. The values of ext and profile need double quotes.";
