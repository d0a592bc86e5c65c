//! `stemma serve`.

use std::io::{Cursor, Write};
use std::net::SocketAddr;

use anyhow::Context;
use clap::Args;
use indicatif::ProgressBar;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use super::{Places, variable};
use crate::config::DEMO_HISTORY;
use crate::editing::Services;
use crate::error::Code;
use crate::model::access::Role;
use crate::store::{Database, Grant, Tuning};
use crate::text::Lines;
use crate::{archive, http, jobs};

#[derive(Args)]
pub struct Options {
    /// The address to listen on
    #[arg(
        long,
        env = "STEMMA_LISTEN",
        value_name = "ADDR",
        default_value = "127.0.0.1:8080"
    )]
    listen: String,
    /// Load example content if the database is empty
    #[arg(long, env = "STEMMA_DEMO", value_parser = clap::builder::FalseyValueParser::new())]
    demo: bool,
}

pub async fn run(places: &Places, options: Options) -> anyhow::Result<()> {
    let mut config = places.config()?;
    let listener = TcpListener::bind(&options.listen)
        .await
        .with_context(|| format!("cannot listen on {} (--listen)", options.listen))?;
    let tuning = Tuning {
        connections: config.server.database_connections,
        query_timeout_ms: config.limits.query_timeout_ms,
    };
    let storage = places.open(tuning, true).await?;
    let database = &storage.database;
    database.assign_type_keys(&mut config.schema).await?;
    let services = Services {
        database: database.clone(),
        schema: Box::leak(Box::new(config.schema)),
        limits: config.limits,
    };
    if options.demo && database.read().await?.event_count().await? == 0 {
        let lines = Lines::new(Cursor::new(DEMO_HISTORY))?;
        let loaded = archive::import(
            database,
            services.schema,
            config.limits,
            lines,
            &ProgressBar::hidden(),
        )
        .await;
        // Another server may have been loading it at the same time.
        if database.read().await?.event_count().await? == 0 {
            loaded.with_context(|| {
                format!(
                    "--demo needs the example types, which {} lacks",
                    config.origin
                )
            })?;
        }
    }

    let address = listener.local_addr()?;
    let base = config
        .server
        .public_url
        .clone()
        .unwrap_or_else(|| local_url(address));
    let admin_secret = variable("STEMMA_ADMIN_TOKEN");
    let app = http::App::start(
        services.clone(),
        config.server,
        admin_secret.as_deref().map(str::trim),
    )
    .await?;
    jobs::start(&services, config.webhooks).await?;
    let token = match admin_secret {
        Some(_) => "Admin token: the value of STEMMA_ADMIN_TOKEN".to_owned(),
        None => first_admin_token(database).await?,
    };
    let (mut interrupt, mut terminate) = (
        signal(SignalKind::interrupt())?,
        signal(SignalKind::terminate())?,
    );
    tracing::info!(%address, config = config.origin, "listening");
    let _ =
        std::io::stdout().write_all(greeting(&services, &base, &token, options.demo).as_bytes());

    let indexing = tokio::spawn(async move {
        if let Err(error) = services.database.build_indexes(services.schema, true).await {
            tracing::error!(%error, "field indexes could not be built; the next start tries again");
        }
    });
    let stop = async {
        tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
    };
    http::serve(app, listener, stop).await;
    indexing.abort();
    let _ = tokio::time::timeout(std::time::Duration::from_secs(2), database.close()).await;
    Ok(())
}

fn local_url(address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        format!("http://localhost:{}", address.port())
    } else {
        format!("http://{address}")
    }
}

/// The line that tells the operator how to sign in.
async fn first_admin_token(database: &Database) -> anyhow::Result<String> {
    let mut session = database.write().await?;
    if !session.has_had_admin_token().await? {
        let grant = Grant {
            name: "admin".into(),
            role: Role::Admin,
            types: None,
            branch: None,
            resource: None,
            expires_at: None,
        };
        match session.create_token(&grant).await {
            Ok(secret) => {
                return Ok(session
                    .commit()
                    .await
                    .map(|()| format!("Admin token (shown only now): {secret}"))?);
            }
            Err(error) if error.code() != Code::AlreadyExists => return Err(error.into()),
            Err(_) => {}
        }
    }
    Ok("For a new token, run: stemma token create NAME --role admin".to_owned())
}

fn greeting(services: &Services, base: &str, token: &str, is_demo: bool) -> String {
    let mut paths = vec!["console".to_owned(), "jsonapi".to_owned()];
    paths.extend(
        services
            .schema
            .types
            .first()
            .map(|ty| format!("jsonapi/{}", ty.path())),
    );
    if is_demo {
        paths.extend(
            [
                "jsonapi/articles/tides?include=author",
                "jsonapi/articles/tides/version-history",
            ]
            .map(String::from),
        );
    }
    let urls: String = paths
        .iter()
        .map(|path| format!("  {base}/{path}\n"))
        .collect();
    format!("Stemma is serving {base}\n{token}\nTry:\n{urls}")
}
