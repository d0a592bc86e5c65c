//! The configuration file. Every mistake is reported with its file, line and cause.

mod attributes;
mod file;
mod locales;
mod media;
mod oidc;
mod stac;
mod types;
mod webhooks;

use std::io::ErrorKind;
use std::ops::Range;
use std::path::Path;

use anyhow::anyhow;
use reqwest::Url;
use toml::Spanned;

pub use self::oidc::Oidc;
pub use self::webhooks::{Webhook, WebhookFormat};
use crate::model::limits::Limits;
use crate::model::schema::Schema;

pub const EXAMPLE: &str = include_str!("../../config/stemma.toml");
pub const DEMO_HISTORY: &str = include_str!("../../config/demo.jsonl");
/// What `stemma init` writes.
pub const STARTER: &str = include_str!("../../config/starter.toml");
pub const DEFAULT_FILE: &str = "stemma.toml";

/// The whole configuration, checked.
pub struct Config {
    /// The file's name, for messages.
    pub origin: String,
    pub schema: Schema,
    pub server: Server,
    pub limits: Limits,
    pub webhooks: Vec<Webhook>,
    pub oidc: Option<Oidc>,
    /// The URL of the bucket for new files. It is empty if they go to PostgreSQL.
    pub file_store: String,
}

/// The table `[server]`, with its defaults filled in.
#[derive(Debug, Clone)]
pub struct Server {
    /// Without a trailing slash.
    pub public_url: Option<String>,
    /// The path of `public_url`.
    pub path_prefix: String,
    /// `None` allows every origin.
    pub cors_origins: Option<Vec<String>>,
    pub max_age: u32,
    pub cache_bytes: usize,
    pub database_connections: u32,
    /// Whether everyone may send the unencrypted cursors that the first release handed out.
    pub plain_cursors: bool,
    pub client_ip_header: Option<String>,
}

struct Mistake {
    span: Range<usize>,
    cause: String,
}

type Checked<T> = Result<T, Mistake>;

fn mistake<T>(at: &Spanned<T>, cause: impl Into<String>) -> Mistake {
    Mistake {
        span: at.span(),
        cause: cause.into(),
    }
}

impl Config {
    /// Without a path: `stemma.toml` in the working directory if there is one, else the example
    /// types.
    pub fn load(path: Option<&Path>) -> anyhow::Result<Self> {
        // A file that may be there, but cannot be read, must not give way to the example types:
        // those could make private content public.
        let default = Path::new(DEFAULT_FILE);
        let is_absent =
            (default.symlink_metadata()).is_err_and(|it| it.kind() == ErrorKind::NotFound);
        match path.or((!is_absent).then_some(default)) {
            Some(path) => Self::parse(
                &crate::text::read(path)?,
                &path.display().to_string(),
                path.parent().unwrap_or(path),
            ),
            None => Self::parse(EXAMPLE, "the example configuration", Path::new("")),
        }
    }

    /// `folder` is what paths in the file are relative to.
    pub fn parse(text: &str, origin: &str, folder: &Path) -> anyhow::Result<Self> {
        let read = || {
            let file: file::File = toml::from_str(text).map_err(|error| Mistake {
                span: error.span().unwrap_or_default(),
                cause: error.message().to_owned(),
            })?;
            let mut schema = Schema {
                image_styles: media::image_styles(&file.image_styles)?,
                ..match file.stac {
                    Some(settings) => stac::schema(settings, file.types, folder)?,
                    None => types::schema(&file.types, folder)?,
                }
            };
            schema.link_types();
            let server = server(file.server)?;
            locales::add(&mut schema, &file.locales, &server)?;
            Ok(Self {
                origin: origin.to_owned(),
                schema,
                oidc: file.oidc.map(oidc::oidc).transpose()?,
                file_store: media::store(&file.files)?,
                server,
                limits: limits(text, file.limits)?,
                webhooks: file
                    .webhooks
                    .into_iter()
                    .map(|(name, hook)| webhooks::webhook(name, hook))
                    .collect::<Checked<_>>()?,
            })
        };
        // The line itself is not shown: it may hold a secret.
        read().map_err(|Mistake { span, cause }| {
            let line = text
                .bytes()
                .take(span.start)
                .filter(|byte| *byte == b'\n')
                .count()
                + 1;
            anyhow!("{origin}:{line}: {cause}")
        })
    }
}

fn web_url(text: &Spanned<String>) -> Checked<Url> {
    let url = Url::parse(text.get_ref())
        .ok()
        .filter(|url| ["http", "https"].contains(&url.scheme()) && url.has_host());
    url.ok_or_else(|| {
        mistake(
            text,
            "the URL must start with http:// or https:// and name a host",
        )
    })
}

fn server(server: file::Server) -> Checked<Server> {
    let public_url = server.public_url.as_ref().map(|text| match web_url(text)? {
        url if url.query().is_some()
            || url.fragment().is_some()
            || url.authority().contains('@') =>
        {
            Err(mistake(
                text,
                "public_url takes no query, fragment or credentials",
            ))
        }
        url => Ok(url),
    });
    let public_url = public_url.transpose()?;
    let origin =
        |text: &Spanned<String>| web_url(text).map(|url| url.origin().ascii_serialization());
    if let Some(name) = server
        .client_ip_header
        .as_ref()
        .filter(|name| !crate::model::ids::is_plain_name(name.get_ref()))
    {
        return Err(mistake(
            name,
            "client_ip_header must be the name of a header, such as \"X-Forwarded-For\"",
        ));
    }
    Ok(Server {
        path_prefix: public_url
            .as_ref()
            .map(|url| url.path().trim_end_matches('/').to_owned())
            .unwrap_or_default(),
        public_url: public_url.map(|url| url.as_str().trim_end_matches('/').to_owned()),
        cors_origins: server
            .cors_origins
            .map(|origins| origins.iter().map(origin).collect())
            .transpose()?,
        max_age: server.max_age,
        cache_bytes: (server.cache_mb.unwrap_or(32) as usize) << 20,
        database_connections: server.database_connections.map_or(16, Into::into),
        plain_cursors: server.plain_cursors.unwrap_or(true),
        client_ip_header: server.client_ip_header.map(Spanned::into_inner),
    })
}

fn limits(text: &str, limits: Limits) -> Checked<Limits> {
    let given: file::LimitSpans = toml::from_str(text).unwrap_or_default();
    for (key, value) in &given.limits {
        let (least, most) = match key.as_str() {
            "requests_per_second" => (0, 1_000_000_000),
            // Deeper values would outgrow the JSON parser's own bound.
            "json_depth" => (4, 120),
            "include_depth" | "filter_depth" => (1, 100),
            "reply_bytes" | "memory_bytes" => (1 << 20, 1 << 40),
            // S3 takes 10,000 parts.
            "file_bytes" => (1, 64 << 30),
            // PostgreSQL stores no value of a gigabyte.
            _ => (1, 512 << 20),
        };
        if !(least..=most).contains(value.get_ref()) {
            return Err(mistake(
                value,
                format!("limits.{key} must be from {least} to {most}"),
            ));
        }
    }
    Ok(limits)
}
