//! Builds absolute URLs. All that they hold is escaped, so they are safe in JSON strings and
//! headers.

use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::params::{PREVIEW_TOKEN, Param, Params};
use crate::model::schema::ContentType;
use crate::model::view::Version;

const COMPONENT: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~')
    .remove(b':');
/// What clients send unescaped although a URL may not hold it.
const ILLEGAL: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'<')
    .add(b'>')
    .add(b'[')
    .add(b']')
    .add(b'\\')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}')
    .add(b'#');

/// The base of every link, and the request that is being answered.
#[derive(Debug, Clone)]
pub struct Urls {
    /// Ends with `/jsonapi`.
    pub root: String,
    /// The locale that stands before `/jsonapi`.
    pub prefix: Option<&'static str>,
    /// As it was sent, after `/jsonapi`.
    pub path: String,
    pub params: Params,
}

pub fn href(url: String) -> Value {
    json!({ "href": url })
}

pub fn escape(text: &str) -> String {
    utf8_percent_encode(text, COMPONENT).to_string()
}

fn legalize(text: &str) -> String {
    let mut parts = text.split('%');
    let mut url = utf8_percent_encode(parts.next().unwrap_or_default(), ILLEGAL).to_string();
    for part in parts {
        let is_escape = part
            .as_bytes()
            .get(..2)
            .is_some_and(|pair| pair.iter().all(u8::is_ascii_hexdigit));
        url += if is_escape { "%" } else { "%25" };
        url.extend(utf8_percent_encode(part, ILLEGAL));
    }
    url
}

/// The query string that asks for `version`.
pub fn at_version(version: &Version) -> String {
    format!("?resourceVersion={}", escape(&version.to_string()))
}

impl Urls {
    /// For a request to the API's root.
    pub fn new(base: &str, prefix: Option<&'static str>) -> Self {
        let root = match prefix {
            Some(tag) => format!("{base}/{tag}/jsonapi"),
            None => format!("{base}/jsonapi"),
        };
        Self {
            root,
            prefix,
            path: String::new(),
            params: Params::default(),
        }
    }

    /// The server's own URL, under which the API is.
    pub fn base(&self) -> &str {
        let own = "/jsonapi".len() + self.prefix.map_or(0, |tag| 1 + tag.len());
        &self.root[..self.root.len().saturating_sub(own)]
    }

    pub fn collection(&self, ty: &ContentType) -> String {
        format!("{}/{}", self.root, ty.path())
    }

    pub fn resource(&self, ty: &ContentType, id: &str) -> String {
        let (first, second) = ty.name().split_once("--").unwrap_or((ty.name(), ""));
        let mut url = String::with_capacity(self.root.len() + ty.name().len() + id.len() + 2);
        url.extend([
            self.root.as_str(),
            "/",
            first,
            if second.is_empty() { "" } else { "/" },
            second,
            "/",
        ]);
        url.extend(utf8_percent_encode(id, COMPONENT));
        url
    }

    pub fn this(&self) -> String {
        self.request(|_| true, None)
    }

    /// The request's URL with the parameters that `keep` accepts and one more. It never holds a
    /// preview token.
    pub fn request(&self, keep: impl Fn(&Param) -> bool, extra: Option<(&str, String)>) -> String {
        let kept = self
            .params
            .iter()
            .filter(|param| param.family() != PREVIEW_TOKEN && keep(param));
        let extra = extra.map(|(name, value)| format!("{}={}", escape(name), escape(&value)));
        let query: Vec<String> = kept
            .map(|param| legalize(&param.raw))
            .chain(extra)
            .collect();
        format!(
            "{}{}{}{}",
            self.root,
            legalize(&self.path),
            if query.is_empty() { "" } else { "?" },
            query.join("&")
        )
    }
}
