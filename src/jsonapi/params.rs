//! The query string, decoded strictly.

use percent_encoding::percent_decode_str;

use super::habits;
use crate::error::{Code, Error, Result, instead, quoted, unknown};

pub const PREVIEW_TOKEN: &str = "previewToken";
pub const LANG_CODE: &str = "langCode";
const ALL: [&str; 13] = [
    LANG_CODE,
    "resourceVersion",
    "writeTo",
    "baseVersion",
    "wholeHistory",
    "strict",
    "renderHtml",
    PREVIEW_TOKEN,
    "include",
    "fields",
    "filter",
    "sort",
    "page",
];

/// A request's query parameters, in the order in which they were sent.
#[derive(Debug, Default, Clone)]
pub struct Params(Vec<Param>);

/// One query parameter, decoded.
#[derive(Debug, Clone)]
pub struct Param {
    pub name: String,
    pub value: String,
    /// As it was sent, for links that repeat the request.
    pub raw: String,
}

pub fn bad(parameter: &str, detail: impl Into<String>) -> Error {
    Code::BadParameter.because(detail).parameter(parameter)
}

fn decode(text: &str) -> Result<String, &'static str> {
    match percent_decode_str(&text.replace('+', " ")).decode_utf8() {
        Ok(text) if text.contains('\0') => Err("It holds NUL (U+0000)."),
        Ok(text) => Ok(text.into_owned()),
        Err(_) => Err("It is not UTF-8."),
    }
}

impl Param {
    /// `filter` for `filter[a][b]`.
    pub fn family(&self) -> &str {
        self.name.split('[').next().unwrap_or_default()
    }

    /// `a` and `b` for `filter[a][b]`.
    pub fn keys(&self) -> Result<Vec<&str>> {
        let brackets = &self.name[self.family().len()..];
        if brackets.is_empty() {
            return Ok(Vec::new());
        }
        let keys = brackets[1..]
            .strip_suffix(']')
            .map(|inner| inner.split("][").collect::<Vec<_>>());
        keys.filter(|keys| !keys.iter().any(|key| key.contains(['[', ']'])))
            .ok_or_else(|| self.bad("Its brackets do not pair up."))
    }

    pub fn bad(&self, detail: impl Into<String>) -> Error {
        bad(&self.name, detail)
    }

    /// The error for `name`, which is the parameter's own or its family's.
    pub fn unknown<'a>(&self, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
        self.bad(match habits::parameter(name) {
            Some(answer) => instead("parameter", name, answer),
            None => unknown("parameter", name, known),
        })
    }

    fn boolean(&self) -> Result<bool> {
        parse_boolean(&self.value).ok_or_else(|| {
            self.bad(format!(
                "It must be true or false, not {}.",
                quoted(&self.value)
            ))
        })
    }
}

pub fn parse_boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}

impl Params {
    pub fn parse(query: &str) -> Result<Self> {
        let param = |raw: &str| {
            let (name, value) = raw.split_once('=').unwrap_or((raw, ""));
            let name = decode(name).map_err(|why| bad(name, why))?;
            let value = decode(value).map_err(|why| bad(&name, why))?;
            Ok(Param {
                name,
                value,
                raw: raw.to_owned(),
            })
        };
        query
            .split('&')
            .filter(|raw| !raw.is_empty())
            .map(param)
            .collect::<Result<_>>()
            .map(Self)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Param> {
        self.0.iter()
    }

    pub fn family<'a>(&'a self, family: &'a str) -> impl Iterator<Item = &'a Param> {
        self.iter().filter(move |param| param.family() == family)
    }

    /// The parameter `name`, which may be given once.
    pub fn one(&self, name: &str) -> Result<Option<&Param>> {
        let mut found = self.iter().filter(|param| param.name == name);
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            _ => Err(bad(name, "It is given more than once.")),
        }
    }

    /// A parameter that is `true` or `false`, and false when it is absent.
    pub fn flag(&self, name: &str) -> Result<bool> {
        self.one(name)?.map_or(Ok(false), Param::boolean)
    }

    pub fn has(&self, name: &str) -> bool {
        self.iter().any(|param| param.name == name)
    }

    /// Refuses every parameter outside `families`. A mistyped `resourceVersion` must not quietly
    /// publish.
    pub fn allow_only(&self, families: &[&str]) -> Result<()> {
        for param in self.iter().filter(|param| param.name != PREVIEW_TOKEN) {
            let family = param.family();
            if !ALL.contains(&family) {
                return Err(param.unknown(family, ALL));
            } else if !families.contains(&family) {
                return Err(param.bad(format!("{family:?} does not apply to this request.")));
            } else if param.name != family && !["fields", "filter", "page"].contains(&family) {
                return Err(param.bad(format!("{family:?} takes no brackets.")));
            }
        }
        Ok(())
    }
}
