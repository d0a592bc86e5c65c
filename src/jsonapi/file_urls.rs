//! The URLs of files, and their names in headers.

use percent_encoding::{NON_ALPHANUMERIC, percent_decode, utf8_percent_encode};
use serde_json::{Map, Value};

use super::call::Call;
use super::links::escape;
use crate::model::file::FileValue;
use crate::model::node::Node;

/// Makes the URLs of one resource's files.
pub struct FileUrls<'a> {
    call: &'a Call,
    /// The path that they all start with.
    folder: String,
}

impl<'a> FileUrls<'a> {
    pub fn of(call: &'a Call, node: &Node) -> Self {
        let folder = format!("/files/{}/{}", node.ty.name(), escape(&node.id));
        Self { call, folder }
    }

    fn path(&self, file: &FileValue) -> String {
        format!(
            "{}/{}/{}",
            self.folder,
            file.sha256_in_url(),
            escape(&file.filename)
        )
    }

    pub fn href(&self, file: &FileValue) -> String {
        self.call.urls.base().to_owned() + &self.path(file)
    }

    /// The file as a reply shows it.
    pub fn describe(&self, file: &FileValue) -> Value {
        let (base, sha256) = (self.call.urls.base(), file.sha256_in_url());
        let styles = self.call.schema.image_styles.iter();
        let styles = styles.filter(|_| file.width.is_some()).map(|style| {
            let (name, focus) = (&style.name, style.focus_for(file));
            let extension = style.format_for(&file.media_type).name();
            let url = format!("{base}{}/{sha256}/{name}/{focus}.{extension}", self.folder);
            (name.clone(), url.into())
        });
        let mut described = serde_json::to_value(file).unwrap_or_default();
        described["url"] = self.path(file).into();
        described["href"] = self.href(file).into();
        described["styles"] = Map::from_iter(styles).into();
        described
    }
}

impl FileValue {
    /// An import can store any text there.
    fn sha256_in_url(&self) -> String {
        escape(&self.sha256)
    }
}

/// A `Content-Disposition` with the name in plain ASCII, and in full.
pub fn disposition(kind: &str, filename: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || " .-_".contains(c);
    let plain = filename.replace(|c| !is_plain(c), "_");
    let full = utf8_percent_encode(filename, NON_ALPHANUMERIC);
    format!("{kind}; filename=\"{plain}\"; filename*=UTF-8''{full}")
}

/// Node sends Latin-1.
fn text_of(bytes: &[u8]) -> String {
    let latin_1 = |_| bytes.iter().copied().map(char::from).collect();
    String::from_utf8(bytes.to_vec()).unwrap_or_else(latin_1)
}

/// The name in a request's `Content-Disposition`, without any folders.
pub fn filename_in(header: &[u8]) -> Option<String> {
    let (header, mut found) = (text_of(header), Vec::new());
    let mut rest = header.as_str();
    while let Some((before, after)) = rest.split_once('=') {
        let key = before.rsplit(';').next()?.trim().to_lowercase();
        let value;
        (value, rest) = match after.trim_start().strip_prefix('"') {
            Some(quoted) => unquote(quoted)?,
            None => {
                let (value, rest) = after.split_once(';').unwrap_or((after, ""));
                (value.trim().to_owned(), rest)
            }
        };
        found.push((key, value));
    }
    let value = |wanted: &str| Some(&found.iter().find(|(key, _)| key == wanted)?.1);
    let encoded = value("filename*").and_then(|value| value.splitn(3, '\'').nth(2));
    let decoded = encoded.map(|name| text_of(&Vec::from_iter(percent_decode(name.as_bytes()))));
    let name = decoded.or(value("filename").cloned())?;
    name.rsplit(['/', '\\']).next().map(str::to_owned)
}

/// A quoted string's value, and what follows it. A backslash escapes only a quote or itself, since
/// some clients send Windows paths as they are.
fn unquote(quoted: &str) -> Option<(String, &str)> {
    let (mut value, mut chars) = (String::new(), quoted.char_indices().peekable());
    loop {
        match chars.next()? {
            (at, '"') => return Some((value, &quoted[at + 1..])),
            (_, '\\') => value.push(
                chars
                    .next_if(|it| "\"\\".contains(it.1))
                    .map_or('\\', |it| it.1),
            ),
            (_, c) => value.push(c),
        }
    }
}
