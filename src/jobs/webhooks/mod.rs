//! Delivers the change feed to a URL: in order and at least once, singly or in batches.

mod receiver;

use std::sync::Arc;
use std::time::{Duration, Instant};

use indexmap::IndexSet;
use serde_json::{Value, json};
use xxhash_rust::xxh3::xxh3_64;

use self::receiver::Failure;
pub use self::receiver::Receiver;
use super::POLL;
use crate::config::WebhookFormat;
use crate::editing::Services;
use crate::error::Result;
use crate::model::access::Caller;
use crate::model::query::{Cursor, Page, Selection, Start};
use crate::model::site_path;
use crate::model::system::{System, SystemRow};
use crate::model::view::View;
use crate::store::Lease;

/// Longer than a delivery, so that two servers do not send at once.
const LEASE: Duration = Duration::from_secs(15);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(300);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);
const EVENTS_PER_READ: usize = 200;
const EVENTS_PER_BATCH: usize = 1000;
/// A batch whose events keep coming is sent after this many times `batch_seconds`.
const LONGEST_GATHERING: u32 = 10;

/// Delivers one webhook's events, in order.
pub struct WebhookSender {
    services: Services,
    receiver: Arc<Receiver>,
}

/// A change, and its place in the feed.
type Event = (SystemRow, Cursor);

fn resource(SystemRow { id, attributes }: &SystemRow) -> Value {
    json!({ "type": System::Changes.content_type().name(), "id": id, "attributes": attributes })
}

/// Tells these events from others that get the same numbers after a restore.
fn digest<'a>(events: impl IntoIterator<Item = &'a SystemRow>) -> String {
    let marks = events.into_iter().map(|event| {
        let mark = ["event", "at", "resourceId", "revision", "branch"];
        json!([event.id, mark.map(|name| event.attributes.get(name))]).to_string()
    });
    format!("{:016x}", xxh3_64(marks.collect::<String>().as_bytes()))
}

impl WebhookSender {
    pub fn new(services: Services, receiver: Arc<Receiver>) -> Self {
        Self { services, receiver }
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
        let (database, hook) = (&self.services.database, &self.receiver.hook);
        let Some(mut lease) = database.lease_webhook(&hook.name, LEASE).await? else {
            return Ok(false);
        };
        let is_through = match hook.batch_after {
            quiet if hook.format == WebhookFormat::NextRevalidate => {
                self.revalidate(&mut lease, quiet.unwrap_or_default())
                    .await?
            }
            Some(quiet) => self.deliver_batch(&mut lease, quiet).await?,
            None => self.deliver_each(&mut lease).await?,
        };
        lease.batch_end = None;
        Ok(is_through && database.renew_webhook(&lease, Duration::ZERO).await?)
    }

    /// Returns false if a delivery failed, or the lease was lost.
    async fn deliver_each(&self, lease: &mut Lease) -> Result<bool> {
        for (event, cursor) in self.events_after(lease.position).await? {
            if self.is_wanted(&event) {
                let id = format!("change_{}_{}", event.id, digest([&event]));
                let [kind, at] = ["event", "at"].map(|name| event.attributes.get(name));
                let message = json!({ "type": kind, "timestamp": at, "data": resource(&event) });
                if !self.send(lease, &id, &message).await? {
                    return Ok(false);
                }
            }
            lease.position = cursor.position;
            if self.is_wanted(&event) && !self.keep(lease).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Returns false if the delivery failed, or the lease was lost.
    async fn deliver_batch(&self, lease: &mut Lease, quiet: Duration) -> Result<bool> {
        let Some((events, end)) = self.gather(lease, quiet).await? else {
            return Ok(false);
        };
        if let Some(last) = events.last() {
            lease.batch_end = Some(end);
            let id = format!("batch_{}_{}", last.id, digest(&events));
            let data: Vec<Value> = events.iter().map(resource).collect();
            let at = last.attributes.get("at");
            let message = json!({ "type": "batch", "timestamp": at, "data": data });
            if !(self.keep(lease).await? && self.send(lease, &id, &message).await?) {
                return Ok(false);
            }
        }
        lease.position = end;
        Ok(true)
    }

    /// Names each path that some events changed, once. Returns false if a call failed, or the lease
    /// was lost.
    async fn revalidate(&self, lease: &mut Lease, quiet: Duration) -> Result<bool> {
        let Some((events, end)) = self.gather(lease, quiet).await? else {
            return Ok(false);
        };
        if !events.is_empty() {
            let positions = Vec::from_iter(events.iter().filter_map(|it| it.id.parse().ok()));
            let mut session = self.services.database.read().await?;
            let changed = session
                .paths_changed_by(self.services.schema, &positions)
                .await?;
            drop(session);
            let paths = changed.iter().chain(&self.receiver.hook.paths);
            for path in IndexSet::<String>::from_iter(paths.map(|it| site_path::escaped(it))) {
                if !(self.keep(lease).await?
                    && self
                        .note(lease, self.receiver.revalidate(&path).await)
                        .await?)
                {
                    return Ok(false);
                }
            }
        }
        lease.position = end;
        Ok(true)
    }

    /// The next batch's events, and the last position that it covers. `None` if the lease was lost.
    ///
    /// Quiet is timed here, since an imported event's own time can be long past.
    async fn gather(
        &self,
        lease: &Lease,
        quiet: Duration,
    ) -> Result<Option<(Vec<SystemRow>, i64)>> {
        let (mut events, mut end) = (Vec::new(), lease.position);
        let [started, mut last_seen, mut renewed] = [Instant::now(); 3];
        loop {
            let more = self.events_after(end).await?;
            let is_caught_up = more.len() < EVENTS_PER_READ;
            for (event, cursor) in more {
                end = cursor.position;
                if self.is_wanted(&event) {
                    events.push(event);
                    last_seen = Instant::now();
                }
                if events.len() == EVENTS_PER_BATCH || lease.batch_end == Some(end) {
                    return Ok(Some((events, end)));
                }
            }
            if events.is_empty()
                || is_caught_up && last_seen.elapsed() >= quiet
                || lease.batch_end.is_none() && started.elapsed() >= LONGEST_GATHERING * quiet
            {
                return Ok(Some((events, end)));
            }
            if renewed.elapsed() > LEASE / 3 {
                renewed = Instant::now();
                if !self.keep(lease).await? {
                    return Ok(None);
                }
            }
            if is_caught_up {
                tokio::time::sleep(POLL).await;
            }
        }
    }

    fn is_wanted(&self, event: &SystemRow) -> bool {
        !self.receiver.hook.public_only || event.attributes.get("public") == Some(&true.into())
    }

    async fn keep(&self, lease: &Lease) -> Result<bool> {
        self.services.database.renew_webhook(lease, LEASE).await
    }

    async fn send(&self, lease: &mut Lease, id: &str, message: &Value) -> Result<bool> {
        self.note(lease, self.receiver.post(id, message).await)
            .await
    }

    /// Returns whether the call was received. If not, the hook backs off.
    async fn note(&self, lease: &mut Lease, outcome: Result<(), Failure>) -> Result<bool> {
        let result = if outcome.is_ok() { "ok" } else { "failed" };
        metrics::counter!("stemma_webhook_deliveries_total", "result" => result).increment(1);
        let Err(failure) = outcome else {
            lease.failures = 0;
            return Ok(true);
        };
        let doublings = lease.failures.clamp(0, 16).cast_unsigned();
        let back_off = (Duration::from_millis(500) * 2u32.pow(doublings)).min(LONGEST_BACK_OFF);
        let pause = back_off.max(failure.retry_after.min(LONGEST_RETRY_AFTER));
        lease.failures += 1;
        tracing::warn!(
            hook = lease.name,
            cause = failure.cause,
            failures = lease.failures,
            "a webhook delivery failed"
        );
        self.services.database.renew_webhook(lease, pause).await?;
        Ok(false)
    }

    async fn events_after(&self, position: i64) -> Result<Vec<Event>> {
        let start = Start::After(Cursor {
            values: Vec::new(),
            position,
        });
        let selection = Selection {
            page: Page {
                size: EVENTS_PER_READ,
                start,
                count: false,
            },
            ..Selection::default()
        };
        let view = View::live(
            Arc::new(Caller::unrestricted("webhook")),
            self.services.schema,
        );
        let mut session = self.services.database.read().await?;
        let listing = session.list_system(&view, System::Changes, None, &selection);
        Ok(listing.await?.rows)
    }
}
