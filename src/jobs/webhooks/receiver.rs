//! Makes one call to a webhook's URL.

use std::time::Duration;

use anyhow::Context;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::header::RETRY_AFTER;
use reqwest::{Client, RequestBuilder, Response};
use serde_json::Value;
use sha2::Sha256;

use crate::config::Webhook;
use crate::outgoing::client;

pub struct Receiver {
    pub hook: Webhook,
    key: Vec<u8>,
    signer: Hmac<Sha256>,
    client: Client,
}

/// Why a message was not received.
pub struct Failure {
    pub cause: String,
    /// How long the receiver asked to be left alone.
    pub retry_after: Duration,
}

/// `Retry-After` holds seconds or a date.
fn retry_after(response: &Response) -> Option<Duration> {
    let text = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim();
    text.parse().map(Duration::from_secs).ok().or_else(|| {
        let until = chrono::DateTime::parse_from_rfc2822(text).ok()?;
        (until.to_utc() - chrono::Utc::now()).to_std().ok()
    })
}

impl Receiver {
    pub fn new(hook: Webhook) -> anyhow::Result<Self> {
        let key = hook.key()?;
        Ok(Self {
            signer: Hmac::new_from_slice(&key)?,
            key,
            client: client(&hook.url).with_context(|| format!("webhooks.{}", hook.name))?,
            hook,
        })
    }

    /// Calls the route that next-drupal's sites have for this.
    pub async fn revalidate(&self, path: &str) -> Result<(), Failure> {
        let mut url = self.hook.url.clone();
        let secret = String::from_utf8_lossy(&self.key);
        url.query_pairs_mut()
            .extend_pairs([("path", path), ("secret", &secret)]);
        send(self.client.get(url)).await
    }

    /// The message is signed as Standard Webhooks specifies.
    pub async fn post(&self, id: &str, message: &Value) -> Result<(), Failure> {
        let (body, now) = (message.to_string(), chrono::Utc::now().timestamp());
        let signed = self
            .signer
            .clone()
            .chain_update(format!("{id}.{now}.{body}"));
        let signature = STANDARD.encode(signed.finalize().into_bytes());
        let request = (self.client.post(self.hook.url.clone()))
            .header("content-type", "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", now)
            .header("webhook-signature", format!("v1,{signature}"));
        send(request.body(body)).await
    }
}

async fn send(request: RequestBuilder) -> Result<(), Failure> {
    match request.send().await {
        Ok(response) if response.status().is_success() => Ok(()),
        Ok(response) => Err(Failure {
            cause: format!("the receiver answered {}", response.status()),
            retry_after: retry_after(&response).unwrap_or_default(),
        }),
        // A build hook's URL is often its secret.
        Err(error) => Err(Failure {
            cause: format!("{:#}", anyhow::Error::from(error.without_url())),
            retry_after: Duration::ZERO,
        }),
    }
}
