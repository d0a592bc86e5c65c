//! Keeps a server on its database through restarts, restores and failovers.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::task::JoinSet;

use crate::config::Config;
use crate::editing::Services;
use crate::error::Code;
use crate::http::{App, Generation};
use crate::jobs::Jobs;
use crate::model::schema::Schema;
use crate::store::{Database, Location, Purpose, Tuning, Unusable};

/// How often an idle server looks at its database, so that its jobs follow too.
const HEARTBEAT: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(200);

/// Gives the server a new generation each time that the database is another.
pub struct Follower {
    app: &'static App,
    config: &'static Config,
    jobs: Jobs,
    location: Location,
    replica: Option<Location>,
    /// A copy of the types for each set of keys that they have had. Those are few, and never freed.
    schemas: Vec<&'static Schema>,
}

/// A generation at work. Dropping it stops its jobs.
pub struct Running {
    generation: Arc<Generation>,
    _jobs: JoinSet<()>,
}

impl Follower {
    pub fn new(
        app: &'static App,
        config: &'static Config,
        jobs: Jobs,
        location: Location,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            app,
            config,
            jobs,
            location,
            replica: super::location("DATABASE_READ_URL")?,
            schemas: Vec::new(),
        })
    }

    /// Opens the database that answers now.
    pub async fn open(&mut self, purpose: Purpose) -> anyhow::Result<Services> {
        let tuning = Tuning {
            connections: self.config.server.database_connections,
            query_timeout_ms: self.config.limits.query_timeout_ms,
        };
        let database =
            Database::open(&self.location, self.replica.as_ref(), tuning, purpose).await?;
        if purpose != Purpose::Resume {
            (database.check_replica().await).context("DATABASE_READ_URL is not usable")?;
        }
        let mut schema = self.config.schema.clone();
        database.complete_schema(&mut schema).await?;
        Ok(Services::new(database, self.keep(schema), self.config))
    }

    fn keep(&mut self, schema: Schema) -> &'static Schema {
        let stored = |schema: &Schema| {
            let keys = Vec::from_iter(schema.with_companions().map(|ty| ty.key));
            (keys, schema.locales.clone(), schema.first_locale.clone())
        };
        let known = self.schemas.iter().find(|it| stored(it) == stored(&schema));
        known.copied().unwrap_or_else(|| {
            let kept = Box::leak(Box::new(schema));
            self.schemas.push(kept);
            kept
        })
    }

    /// Turns the requests and the jobs to these services.
    pub async fn start(&self, services: Services) -> anyhow::Result<Running> {
        let generation = Generation::start(services, &self.config.server).await?;
        let jobs = self.jobs.start(&generation.services).await?;
        self.app.current.set(Ok(generation.clone()));
        Ok(Running {
            generation,
            _jobs: jobs,
        })
    }

    /// Follows the database until `stop` completes.
    pub async fn follow(mut self, mut running: Running, stop: impl Future<Output = ()>) {
        let mut stop = std::pin::pin!(stop);
        loop {
            let is_stopped = tokio::select! {
                () = &mut stop => true,
                () = until_replaced(&running.generation) => false,
            };
            let database = running.generation.services.database.clone();
            drop(running);
            if is_stopped {
                return database.close().await;
            }
            tracing::warn!(
                "the database has been restarted, restored or replaced; starting afresh"
            );
            metrics::counter!("stemma_database_changes_total").increment(1);
            tokio::spawn(async move { database.close().await });
            running = tokio::select! {
                () = &mut stop => return,
                running = self.resume() => running,
            };
            tracing::info!("the database answers again");
        }
    }

    async fn resume(&mut self) -> Running {
        let mut logged = String::new();
        loop {
            let attempt = async {
                let services = self.open(Purpose::Resume).await?;
                self.start(services).await
            };
            let error = match attempt.await {
                Ok(running) => return running,
                Err(error) => error,
            };
            // Other causes name hosts and users, which are not for clients.
            let detail = match error.downcast_ref::<Unusable>() {
                Some(cause) => format!("The server is waiting, because {cause}."),
                None => "The database cannot be used. The server's log has the cause.".to_owned(),
            };
            self.app.current.set(Err(Code::Unavailable.because(detail)));
            let cause = format!("{error:#}");
            if cause != logged {
                tracing::error!(error = cause, "the database cannot be used");
                logged = cause;
            }
            tokio::time::sleep(RETRY).await;
        }
    }
}

async fn until_replaced(generation: &Generation) {
    let look = async {
        loop {
            tokio::time::sleep(HEARTBEAT).await;
            let _ = generation.reads.clock.now().await;
        }
    };
    tokio::select! {
        () = generation.services.database.until_replaced() => {}
        () = look => {}
    }
}
