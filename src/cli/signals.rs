//! Stops a command on SIGTERM or SIGINT.
//!
//! The first process of a container ignores a signal that it has no handler for, so every command
//! has one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

/// A command that is stuck in a read or a write cannot clean up, and is ended after this long.
const GRACE: Duration = Duration::from_secs(2);

pub struct Signals {
    /// Once a signal has come, the exit status that shells give it.
    received: watch::Receiver<Option<u8>>,
    is_taken_over: Arc<AtomicBool>,
}

impl Signals {
    pub fn listen() -> anyhow::Result<Self> {
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let (sender, received) = watch::channel(None);
        let is_taken_over = Arc::new(AtomicBool::new(false));
        let ends_itself = is_taken_over.clone();
        tokio::spawn(async move {
            let status =
                tokio::select! { _ = interrupt.recv() => 130, _ = terminate.recv() => 143 };
            sender.send_replace(Some(status));
            tokio::time::sleep(GRACE).await;
            if !ends_itself.load(SeqCst) {
                std::process::exit(status.into());
            }
        });
        Ok(Self {
            received,
            is_taken_over,
        })
    }

    async fn first(&self) -> u8 {
        let mut received = self.received.clone();
        let status = received.wait_for(Option::is_some).await;
        status.ok().and_then(|status| *status).unwrap_or(1)
    }

    /// Completes, with an exit status, when the command is to be cut short.
    pub async fn interruption(&self) -> u8 {
        let status = self.first().await;
        if self.is_taken_over.load(SeqCst) {
            std::future::pending::<()>().await;
        }
        status
    }

    /// From now on a signal only completes the result, and the caller ends the command.
    pub fn take_over(&self) -> impl Future<Output = ()> {
        self.is_taken_over.store(true, SeqCst);
        async {
            self.first().await;
        }
    }
}
