//! The shared freshness check, which lets any number of servers cache without being stale.
//!
//! A request waits for a read of the clock row that started after the request arrived. All waiting
//! requests share one read, so a busy server pays for few of them.

use std::time::Duration;

use sqlx::PgConnection;
use tokio::sync::{mpsc, oneshot};

use super::Database;
use crate::error::{Code, Result};

pub(super) const READ_STAMPS: &str = "SELECT any_stamp, public_stamp, purge_stamp FROM clock";
const PATIENCE: Duration = Duration::from_secs(3);

/// Each rises when something of its kind commits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stamps {
    pub any: i64,
    /// Drafts do not move it.
    pub public: i64,
    /// A revoked token or an erasure: everything cached must go.
    pub purge: i64,
}

impl From<(i64, i64, i64)> for Stamps {
    fn from((any, public, purge): (i64, i64, i64)) -> Self {
        Self { any, public, purge }
    }
}

type Waiter = oneshot::Sender<Option<Stamps>>;

pub struct Clock(mpsc::UnboundedSender<Waiter>);

impl Clock {
    pub fn start(database: Database) -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        tokio::spawn(serve_waiters(database, receiver));
        Self(sender)
    }

    pub async fn now(&self) -> Result<Stamps> {
        let (waiter, answer) = oneshot::channel();
        let _ = self.0.send(waiter);
        answer.await.ok().flatten().ok_or_else(|| Code::Unavailable.because("The database does not answer."))
    }
}

async fn serve_waiters(database: Database, mut receiver: mpsc::UnboundedReceiver<Waiter>) {
    let mut connection = None;
    let mut waiters = Vec::new();
    let mut was_up = true;
    while receiver.recv_many(&mut waiters, usize::MAX).await > 0 {
        let result = tokio::time::timeout(PATIENCE, read(&database, &mut connection)).await;
        let result = result.unwrap_or_else(|elapsed| Err(sqlx::Error::Io(elapsed.into())));
        match &result {
            Err(error) if was_up => tracing::error!(%error, "the database does not answer"),
            Ok(_) if !was_up => tracing::info!("the database answers again"),
            _ => {}
        }
        was_up = result.is_ok();
        let stamps = result.ok();
        for waiter in waiters.drain(..) {
            let _ = waiter.send(stamps);
        }
    }
}

/// The connection is put back only after a whole answer, so a failed or cancelled read drops it.
async fn read(database: &Database, kept: &mut Option<PgConnection>) -> sqlx::Result<Stamps> {
    loop {
        let is_new = kept.is_none();
        let mut connection = match kept.take() {
            Some(connection) => connection,
            None => database.location().connect().await?,
        };
        match sqlx::query_as::<_, (i64, i64, i64)>(READ_STAMPS).fetch_one(&mut connection).await {
            Ok(row) => {
                *kept = Some(connection);
                return Ok(row.into());
            }
            Err(error) if is_new => return Err(error),
            Err(_) => {}
        }
    }
}
