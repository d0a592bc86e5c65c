//! Background work. Every server runs it, and PostgreSQL decides which one does each piece.

mod webhooks;

use std::time::Duration;

use crate::config::Webhook;
use crate::editing::Workshop;

const POLL: Duration = Duration::from_millis(250);

pub async fn start(workshop: &Workshop, hooks: Vec<Webhook>) -> anyhow::Result<()> {
    for hook in hooks {
        let courier = webhooks::Courier::new(workshop.clone(), hook).await?;
        tokio::spawn(courier.run());
    }
    tokio::spawn(run_schedules(workshop.clone()));
    Ok(())
}

async fn run_schedules(workshop: Workshop) {
    loop {
        let ran = async {
            Ok::<_, crate::error::Error>(
                workshop.database.has_due_schedule().await? && workshop.run_due_schedule().await?,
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
