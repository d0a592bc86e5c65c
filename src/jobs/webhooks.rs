//! Delivers the change feed to a URL: in order, at least once, signed as Standard Webhooks
//! specifies.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::json;
use sha2::Sha256;

use super::POLL;
use crate::config::Webhook;
use crate::editing::Services;
use crate::error::Result;
use crate::model::access::Caller;
use crate::model::query::{Cursor, Page, Selection, Start};
use crate::model::system::{System, SystemRow};
use crate::model::view::{Selector, View};
use crate::store::Lease;

const DELIVERY_TIMEOUT: Duration = Duration::from_secs(10);
/// Longer than a delivery, so that two servers do not send at once.
const LEASE: Duration = Duration::from_secs(15);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
const BATCH: usize = 200;

/// Delivers one webhook's events, in order.
pub struct WebhookSender {
    services: Services,
    hook: Webhook,
    signer: Hmac<Sha256>,
    client: reqwest::Client,
}

impl WebhookSender {
    pub async fn new(services: Services, hook: Webhook) -> anyhow::Result<Self> {
        let signer = Hmac::new_from_slice(&hook.key()?)?;
        #[allow(
            deprecated,
            reason = "sqlx is built with ring, and one TLS provider is enough"
        )]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let builder = reqwest::Client::builder()
            .timeout(DELIVERY_TIMEOUT)
            .redirect(reqwest::redirect::Policy::none());
        let client = builder
            .user_agent(concat!("stemma/", env!("CARGO_PKG_VERSION")))
            .build()?;
        services.database.register_webhook(&hook.name).await?;
        Ok(Self {
            services,
            hook,
            signer,
            client,
        })
    }

    pub async fn run(self) {
        loop {
            if !matches!(self.deliver_some().await, Ok(true)) {
                tokio::time::sleep(POLL).await;
            }
        }
    }

    /// Returns whether it is worth trying again at once.
    async fn deliver_some(&self) -> Result<bool> {
        let database = &self.services.database;
        let Some(mut lease) = database.lease_webhook(&self.hook.name, LEASE).await? else {
            return Ok(false);
        };
        for (event, cursor) in self.events_after(&lease).await? {
            let is_wanted =
                !self.hook.public_only || event.attributes.get("public") == Some(&true.into());
            if is_wanted {
                let outcome = self.send(event).await;
                let result = if outcome.is_ok() { "ok" } else { "failed" };
                metrics::counter!("stemma_webhook_deliveries_total", "result" => result)
                    .increment(1);
                if let Err(cause) = outcome {
                    let pause = (Duration::from_millis(500)
                        * 2u32.pow(lease.failures.clamp(0, 16).cast_unsigned()))
                    .min(LONGEST_PAUSE);
                    lease.failures += 1;
                    tracing::warn!(
                        hook = self.hook.name,
                        cause,
                        failures = lease.failures,
                        "a webhook delivery failed"
                    );
                    return database.renew_webhook(&lease, pause).await.map(|_| false);
                }
                lease.failures = 0;
            }
            lease.position = cursor.position;
            if is_wanted && !database.renew_webhook(&lease, LEASE).await? {
                return Ok(false);
            }
        }
        database.renew_webhook(&lease, Duration::ZERO).await
    }

    async fn events_after(&self, lease: &Lease) -> Result<Vec<(SystemRow, Cursor)>> {
        let start = Start::After(Cursor {
            values: Vec::new(),
            position: lease.position,
        });
        let selection = Selection {
            page: Page {
                size: BATCH,
                start,
                count: false,
            },
            ..Selection::default()
        };
        let view = View {
            selector: Selector::LIVE,
            caller: Arc::new(Caller::unrestricted("webhook")),
            schema: self.services.schema,
        };
        Ok(self
            .services
            .database
            .read()
            .await?
            .list_system(&view, System::Changes, None, &selection)
            .await?
            .rows)
    }

    async fn send(&self, event: SystemRow) -> Result<(), String> {
        let SystemRow { id, attributes } = event;
        let data = json!({ "type": System::Changes.content_type().name(), "id": id,
            "attributes": attributes });
        let body = json!({ "type": attributes.get("event"), "timestamp": attributes.get("at"),
                "data": data })
        .to_string();
        let (message_id, now) = (format!("change_{id}"), chrono::Utc::now().timestamp());
        let signature = self
            .signer
            .clone()
            .chain_update(format!("{message_id}.{now}.{body}"))
            .finalize()
            .into_bytes();
        let request = (self.client.post(self.hook.url.clone()))
            .header("content-type", "application/json")
            .header("webhook-id", message_id)
            .header("webhook-timestamp", now)
            .header(
                "webhook-signature",
                format!("v1,{}", STANDARD.encode(signature)),
            );
        match request.body(body).send().await {
            Ok(response) if response.status().is_success() => Ok(()),
            Ok(response) => Err(format!("the receiver answered {}", response.status())),
            // A build hook's URL is often its secret.
            Err(error) => Err(format!("{:#}", anyhow::Error::from(error.without_url()))),
        }
    }
}
