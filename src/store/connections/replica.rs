//! The hosts of `DATABASE_READ_URL`, which must copy the primary.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use sqlx::{Executor, Row as _};

use super::{Identity, Link, Location, Patience, refusal};

/// After a failure, reads leave the replica alone for this long, so that not each waits for it.
const REST: Duration = Duration::from_secs(2);

pub struct Replica {
    location: Location,
    primary: Identity,
    /// The number that a cluster shares with its standbys, if this user may read it.
    cluster: Option<i64>,
    rests_until: Mutex<Instant>,
}

async fn cluster_of(link: &mut Link) -> Option<i64> {
    let row = link.fetch_one("SELECT system_identifier FROM pg_control_system()");
    row.await.ok()?.try_get(0).ok()
}

impl Replica {
    pub async fn of(primary: &mut Link, location: Location) -> Self {
        Self {
            location,
            primary: primary.identity.clone(),
            cluster: cluster_of(primary).await,
            rests_until: Mutex::new(Instant::now()),
        }
    }

    /// A connection to the first host that is a standby of the primary, or the primary itself.
    pub async fn connect(&self, patience: Patience) -> sqlx::Result<Link> {
        let mut failure = sqlx::Error::PoolClosed;
        for host in &self.location.hosts {
            failure = match Link::open(host, patience).await {
                Ok(mut link) => match self.copies_primary(&mut link).await {
                    true => return Ok(link),
                    false => refusal(format!(
                        "{host} is not a standby of the database that DATABASE_URL names"
                    )),
                },
                Err(error) => error,
            }
        }
        Err(failure)
    }

    async fn copies_primary(&self, link: &mut Link) -> bool {
        let clusters = self.cluster.zip(cluster_of(link).await);
        link.identity.database == self.primary.database
            && (link.is_standby || link.identity.started == self.primary.started)
            && clusters.is_none_or(|(primary, own)| primary == own)
    }

    pub fn is_resting(&self) -> bool {
        *(self.rests_until.lock()).unwrap_or_else(PoisonError::into_inner) > Instant::now()
    }

    pub fn rest(&self) {
        *(self.rests_until.lock()).unwrap_or_else(PoisonError::into_inner) = Instant::now() + REST;
    }
}
