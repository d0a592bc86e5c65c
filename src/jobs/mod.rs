//! Background work. Every server runs it, and PostgreSQL decides which one does each piece.

mod webhooks;

use std::time::Duration;

use crate::config::Webhook;
use crate::editing::Services;

const POLL: Duration = Duration::from_millis(250);

pub async fn start(services: &Services, hooks: Vec<Webhook>) -> anyhow::Result<()> {
    for hook in hooks {
        let sender = webhooks::WebhookSender::new(services.clone(), hook).await?;
        tokio::spawn(sender.run());
    }
    tokio::spawn(run_schedules(services.clone()));
    Ok(())
}

async fn run_schedules(services: Services) {
    loop {
        let ran = async {
            Ok::<_, crate::error::Error>(
                services.database.has_due_schedule().await? && services.run_due_schedule().await?,
            )
        };
        match ran.await {
            Ok(true) => metrics::counter!("stemma_schedules_run_total").increment(1),
            Ok(false) => tokio::time::sleep(POLL).await,
            // The store has logged the cause.
            Err(_) => tokio::time::sleep(4 * POLL).await,
        }
    }
}
