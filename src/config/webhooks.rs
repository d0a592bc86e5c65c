//! Checks `[webhooks]`.

use std::time::Duration;

use anyhow::anyhow;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::Url;
use serde::Deserialize;
use toml::Spanned;

use super::{Checked, file, mistake, web_url};

/// What a webhook's calls look like.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum WebhookFormat {
    /// Events, signed as Standard Webhooks specifies.
    #[default]
    Standard,
    /// A GET for each changed path, with the secret in its query.
    NextRevalidate,
}

/// It holds a secret, so it has no `Debug`.
#[derive(Clone)]
pub struct Webhook {
    pub name: String,
    pub url: Url,
    secret: Secret,
    pub format: WebhookFormat,
    /// What to revalidate after any public change, besides the paths that it changed.
    pub paths: Vec<String>,
    pub public_only: bool,
    /// With this, events are sent together once none has come for so long.
    pub batch_after: Option<Duration>,
}

#[derive(Clone)]
enum Secret {
    Key(Vec<u8>),
    Variable(String),
}

fn key_of(secret: &str, format: WebhookFormat) -> Result<Vec<u8>, &'static str> {
    if format == WebhookFormat::NextRevalidate {
        return Some(secret.into())
            .filter(|_| !secret.is_empty())
            .ok_or("the secret is empty");
    }
    let key = STANDARD
        .decode(secret.strip_prefix("whsec_").unwrap_or(secret))
        .ok()
        .filter(|key| key.len() >= 24);
    key.ok_or(
        "a webhook secret is whsec_ and at least 24 bytes in base64. Make one with: echo \
        whsec_$(openssl rand -base64 32)",
    )
}

pub(super) fn webhook(name: Spanned<String>, hook: file::Webhook) -> Checked<Webhook> {
    let secret = match (hook.secret, hook.secret_env) {
        (Some(secret), None) => {
            Secret::Key(key_of(secret.get_ref(), hook.format).map_err(|why| mistake(&secret, why))?)
        }
        (None, Some(variable)) => Secret::Variable(variable),
        _ => {
            return Err(mistake(
                &name,
                "a webhook needs either secret or secret_env",
            ));
        }
    };
    let batch_after = hook.batch_seconds.map(|seconds| match *seconds.get_ref() {
        valid @ 1..=3600 => Ok(Duration::from_secs(valid)),
        _ => Err(mistake(&seconds, "batch_seconds must be from 1 to 3600")),
    });
    let revalidates = hook.format == WebhookFormat::NextRevalidate;
    if let Some(path) = hook
        .paths
        .iter()
        .find(|it| !revalidates || !it.get_ref().starts_with('/'))
    {
        return Err(mistake(
            path,
            "paths start with a slash, and are for format = \"next-revalidate\"",
        ));
    }
    Ok(Webhook {
        format: hook.format,
        paths: hook.paths.into_iter().map(Spanned::into_inner).collect(),
        batch_after: batch_after.transpose()?,
        url: web_url(&hook.url)?,
        name: name.into_inner(),
        secret,
        public_only: revalidates || hook.events == file::Events::Public,
    })
}

impl Webhook {
    /// Only `serve` needs it, so other commands run without the variable.
    pub fn key(&self) -> anyhow::Result<Vec<u8>> {
        match &self.secret {
            Secret::Key(key) => Ok(key.clone()),
            Secret::Variable(name) => (std::env::var(name)
                .map_err(|_| "it is not set")
                .and_then(|secret| key_of(&secret, self.format)))
            .map_err(|why| anyhow!("webhooks.{}: the variable {name}: {why}", self.name)),
        }
    }
}
