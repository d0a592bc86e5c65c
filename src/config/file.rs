//! The configuration file as it is written, with the place of each value that is checked later.

use std::num::NonZeroU32;

use indexmap::IndexMap;
use serde::Deserialize;
use toml::Spanned;

use crate::model::access::{ReadAccess, Role};
use crate::model::file::ImageStyle;
use crate::model::limits::Limits;
use crate::model::markup::Format;
use crate::model::schema::{Granularity, Kind};

pub type Name = Spanned<String>;

/// The configuration as it is written, with the place of each value for error messages.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct File {
    pub server: Server,
    pub limits: Limits,
    pub types: IndexMap<Name, Type>,
    pub webhooks: IndexMap<Name, Webhook>,
    pub locales: Locales,
    pub files: Files,
    pub image_styles: IndexMap<Name, ImageStyle>,
    pub stac: Option<Stac>,
    pub oidc: Option<Oidc>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Oidc {
    pub issuer: Spanned<String>,
    pub client_id: String,
    pub client_secret_env: String,
    pub audience: Option<Spanned<String>>,
    #[serde(default)]
    pub scopes: Vec<String>,
    pub roles: Spanned<IndexMap<String, Spanned<String>>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stac {
    pub title: Option<String>,
    pub description: Option<String>,
    pub public: Option<ReadAccess>,
    #[serde(default)]
    pub review: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Locales {
    pub default: Option<Name>,
    pub others: Vec<Name>,
    pub fallback: IndexMap<Name, Vec<Name>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Files {
    pub store: Option<Spanned<String>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct LimitSpans {
    pub limits: IndexMap<String, Spanned<u64>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Server {
    pub public_url: Option<Spanned<String>>,
    pub cors_origins: Option<Vec<Spanned<String>>>,
    pub max_age: u32,
    pub cache_mb: Option<u32>,
    pub database_connections: Option<NonZeroU32>,
    pub plain_cursors: Option<bool>,
    pub client_ip_header: Option<Spanned<String>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Type {
    pub public: ReadAccess,
    pub review: bool,
    pub attributes: IndexMap<Name, Attribute>,
    pub relationships: IndexMap<Name, Relationship>,
    pub renamed_from: Option<Spanned<OneOrMany>>,
    pub unknown_attributes: Unknown,
    pub deprecated: Option<Spanned<toml::Value>>,
    pub sunset: Option<Spanned<toml::Value>>,
    pub replaced_by: Option<Name>,
    pub preview_url: Option<Spanned<String>>,
    pub path: Option<Spanned<String>>,
    pub label: Option<String>,
    pub description: Option<String>,
    pub title: Option<Name>,
}

#[derive(Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Unknown {
    #[default]
    Refuse,
    Keep,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a table such as { type = \"string\" }"
)]
pub struct Attribute {
    #[serde(rename = "type")]
    pub kind: Kind,
    #[serde(default)]
    pub list: bool,
    #[serde(default)]
    pub required: bool,
    #[serde(default)]
    pub unique: bool,
    #[serde(default)]
    pub indexed: bool,
    #[serde(default)]
    pub localized: bool,
    pub read: Option<Role>,
    pub write: Option<Role>,
    pub merge: Option<Spanned<Granularity>>,
    pub one_of: Option<Spanned<Vec<toml::Value>>>,
    pub schema: Option<Spanned<String>>,
    pub label: Option<String>,
    pub description: Option<String>,
    pub default: Option<Spanned<toml::Value>>,
    pub min: Option<Spanned<toml::Value>>,
    pub max: Option<Spanned<toml::Value>>,
    pub min_length: Option<Spanned<usize>>,
    pub max_length: Option<Spanned<usize>>,
    pub pattern: Option<Spanned<String>>,
    pub format: Option<Spanned<Format>>,
    pub search: Option<Spanned<toml::Value>>,
    pub accept: Option<Spanned<OneOrMany>>,
    pub max_bytes: Option<Spanned<u64>>,
    pub strip_location: Option<Spanned<bool>>,
    pub renamed_from: Option<Spanned<OneOrMany>>,
}

#[derive(Default, Deserialize)]
#[serde(
    default,
    deny_unknown_fields,
    expecting = "a table such as { to = \"people\" }"
)]
pub struct Relationship {
    pub to: Option<Spanned<OneOrMany>>,
    pub many: bool,
    pub pin: bool,
    pub required: bool,
    pub needs_published: bool,
    pub localized: bool,
    pub read: Option<Role>,
    pub write: Option<Role>,
    pub merge: Option<Spanned<Granularity>>,
    pub inverse: Option<Spanned<String>>,
    pub label: Option<String>,
    pub description: Option<String>,
    pub renamed_from: Option<Spanned<OneOrMany>>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a name or a list of names")]
pub enum OneOrMany {
    One(String),
    Many(Vec<String>),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Webhook {
    pub url: Spanned<String>,
    pub secret: Option<Spanned<String>>,
    pub secret_env: Option<String>,
    #[serde(default)]
    pub events: Events,
    pub batch_seconds: Option<Spanned<u64>>,
    #[serde(default)]
    pub format: super::WebhookFormat,
    #[serde(default)]
    pub paths: Vec<Spanned<String>>,
}

#[derive(Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Events {
    #[default]
    All,
    Public,
}

impl OneOrMany {
    pub fn names(&self) -> &[String] {
        match self {
            OneOrMany::One(name) => std::slice::from_ref(name),
            OneOrMany::Many(names) => names,
        }
    }
}
