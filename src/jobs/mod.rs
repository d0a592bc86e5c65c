//! Background work. Every server runs it, and PostgreSQL decides which one does each piece.

mod webhooks;

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use metrics::gauge;
use tokio::task::JoinSet;

use self::webhooks::{Receiver, WebhookSender};
use crate::config::Webhook;
use crate::editing::Services;
use crate::error::Result;
use crate::files;
use crate::store::{Database, Indexing};

const POLL: Duration = Duration::from_millis(250);
const IDLE: Duration = Duration::from_secs(1);

/// The work that the configuration asks for.
pub struct Jobs {
    receivers: Vec<Arc<Receiver>>,
}

impl Jobs {
    pub fn new(hooks: &[Webhook]) -> anyhow::Result<Self> {
        let receivers = hooks
            .iter()
            .map(|hook| Receiver::new(hook.clone()).map(Arc::new));
        Ok(Self {
            receivers: receivers.collect::<anyhow::Result<_>>()?,
        })
    }

    /// Starts the work on one database. Dropping the result stops it.
    pub async fn start(&self, services: &Services) -> Result<JoinSet<()>> {
        let mut tasks = JoinSet::new();
        for receiver in &self.receivers {
            services
                .database
                .register_webhook(&receiver.hook.name)
                .await?;
            tasks.spawn(WebhookSender::new(services.clone(), receiver.clone()).run());
        }
        tasks.spawn(run_schedules(services.clone()));
        tasks.spawn(build_indexes(services.clone()));
        let types = &services.schema.types;
        if types.iter().any(|ty| ty.is_searched()) {
            // There is usually little to do, and then no reply need say that search is incomplete.
            let _ = tokio::time::timeout(IDLE, index_for_search(services)).await;
            let services = services.clone();
            tasks.spawn(async move { repeat(|| index_for_search(&services)).await });
        }
        if types.iter().any(|ty| ty.files().next().is_some()) {
            let services = services.clone();
            tasks.spawn(async move { repeat(|| files::sweep(&services)).await });
        }
        Ok(tasks)
    }
}

/// Sets the gauges that tell how far behind the schedules and the webhooks are.
pub async fn measure_backlog(database: &Database, hooks: &[String]) -> Result<()> {
    let (failed, late_seconds) = database.schedule_backlog().await?;
    gauge!("stemma_schedules_failed").set(failed as f64);
    gauge!("stemma_schedule_delay_seconds").set(late_seconds);
    if !hooks.is_empty() {
        for (name, events, failures) in database.webhook_backlogs(hooks).await? {
            gauge!("stemma_webhook_pending_events", "hook" => name.clone()).set(events as f64);
            gauge!("stemma_webhook_failures", "hook" => name).set(failures);
        }
    }
    Ok(())
}

/// The store has logged the cause of an error.
async fn repeat<F: Future<Output = Result<()>>>(work: impl Fn() -> F) {
    loop {
        let _ = work().await;
        tokio::time::sleep(IDLE).await;
    }
}

/// Brings the index of each searched type up to date.
async fn index_for_search(services: &Services) -> Result<()> {
    let (schema, is_complete) = (services.schema, &services.is_search_complete);
    for corpus in schema.corpora() {
        loop {
            match services.database.index_some(schema, corpus).await? {
                Indexing::Scanning => is_complete.store(false, SeqCst),
                Indexing::FollowingTheLog => {}
                Indexing::UpToDate => break,
            }
        }
    }
    if !is_complete.swap(true, SeqCst) {
        tracing::info!("the search index is ready");
    }
    Ok(())
}

async fn build_indexes(services: Services) {
    if let Err(error) = services.database.build_indexes(services.schema, true).await {
        tracing::error!(%error, "field indexes could not be built; the next start tries again");
    }
}

async fn run_schedules(services: Services) {
    loop {
        let all_due = async {
            let mut held_up = Vec::new();
            if services.database.has_due_schedule().await? {
                while services.run_due_schedule(&mut held_up).await? {}
            }
            Ok::<_, crate::error::Error>(())
        };
        // The store has logged the cause of an error.
        let pause = all_due.await.map_or(4 * POLL, |()| POLL);
        tokio::time::sleep(pause).await;
    }
}
