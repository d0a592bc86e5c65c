//! `stemma serve`.

use std::io::{Cursor, Write};
use std::net::SocketAddr;

use anyhow::Context;
use clap::Args;
use indicatif::ProgressBar;
use tokio::net::TcpListener;

use super::follow::Follower;
use super::signals::Signals;
use super::{Places, variable};
use crate::config::{Config, DEMO_HISTORY};
use crate::editing::Services;
use crate::error::Code;
use crate::jobs::Jobs;
use crate::model::access::{ReadAccess, Role};
use crate::store::{Database, Grant, Profile, Purpose};
use crate::text::Lines;
use crate::{archive, http};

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

/// What became of `--demo`.
#[derive(Clone, Copy)]
enum Demo {
    Off,
    Loaded,
    Skipped,
}

pub async fn run(places: &Places, options: Options, signals: &Signals) -> anyhow::Result<()> {
    let config: &'static Config = Box::leak(Box::new(places.config()?));
    super::check::preview_faults(&config.schema).for_each(|fault| tracing::warn!("{fault}"));
    let listener = TcpListener::bind(&options.listen)
        .await
        .with_context(|| format!("cannot listen on {} (--listen)", options.listen))?;
    let admin_secret = variable("STEMMA_ADMIN_TOKEN");
    let app = http::App::start(config, admin_secret.as_deref().map(str::trim))?;
    let jobs = Jobs::new(&config.webhooks)?;
    let storage = places.storage().await?;
    let mut follower = Follower::new(app, config, jobs, storage.location.clone())?;
    let services = follower.open(Purpose::Write).await?;
    if services.database.is_new {
        tracing::info!("{}", storage.announce_new());
    }
    let demo = match options.demo {
        true => load_demo(&services, config).await?,
        false => Demo::Off,
    };
    let running = follower.start(services.clone()).await?;
    let mut token = match admin_secret {
        Some(_) => "Admin token: the value of STEMMA_ADMIN_TOKEN".to_owned(),
        None => first_admin_token(&services.database).await?,
    };
    let address = listener.local_addr()?;
    let base = (config.server.public_url.clone()).unwrap_or_else(|| local_url(address));
    if matches!(demo, Demo::Loaded) && admin_secret.is_none() {
        token += &format!(
            "\nSign in to the console: {base}/console#/session/{}",
            demo_session(&services).await?
        );
    }
    drop(services);
    let stop = signals.take_over();
    tracing::info!(%address, config = config.origin, "listening");
    let _ = std::io::stdout().write_all(greeting(config, &base, &token, demo).as_bytes());
    follower
        .follow(running, http::serve(app, listener, stop))
        .await;
    Ok(())
}

async fn load_demo(services: &Services, config: &Config) -> anyhow::Result<Demo> {
    let database = &services.database;
    if database.read().await?.event_count().await? > 0 {
        return Ok(Demo::Skipped);
    }
    let lines = Lines::new(Cursor::new(DEMO_HISTORY))?;
    let loaded = archive::import(services, lines, &ProgressBar::hidden()).await;
    // Another server may have been loading it at the same time.
    if database.read().await?.event_count().await? == 0 {
        let origin = &config.origin;
        loaded.with_context(|| format!("--demo needs the example types, which {origin} lacks"))?;
    }
    Ok(Demo::Loaded)
}

/// The secret of a session for the newcomer, who has no password.
async fn demo_session(services: &Services) -> anyhow::Result<String> {
    let profile = Profile {
        name: "Demo admin".into(),
        role: Role::Admin,
        types: None,
        is_disabled: false,
    };
    let mut session = services.database.write().await?;
    let person = session.add_person(None, &profile).await?;
    let signed_in = session
        .start_session(person.key, services.limits.session_seconds)
        .await?;
    Ok(session.commit().await.map(|()| signed_in.secret)?)
}

/// A container's port may be published under another number, or as `ADDRESS:PORT`.
pub fn local_url(address: SocketAddr) -> String {
    match variable("STEMMA_PUBLISHED_PORT") {
        Some(port) if port.contains(':') => format!("http://{port}"),
        Some(port) => format!("http://localhost:{port}"),
        None if address.ip().is_unspecified() => format!("http://localhost:{}", address.port()),
        None => format!("http://{address}"),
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
            maker: None,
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

fn greeting(config: &Config, base: &str, token: &str, demo: Demo) -> String {
    let mut paths = vec!["console".to_owned(), "jsonapi".to_owned()];
    let public = (config.schema.types.iter()).find(|ty| ty.public != ReadAccess::Nothing);
    paths.extend(public.map(|ty| format!("jsonapi/{}", ty.path())));
    let mut text = format!("Stemma is serving {base}\n{token}\n");
    match demo {
        Demo::Off => {}
        Demo::Loaded => paths.extend(
            ["?include=author", "/version-history"]
                .map(|tail| format!("jsonapi/articles/tides{tail}")),
        ),
        Demo::Skipped => text += "The demo was skipped, because the database has content.\n",
    }
    let urls = paths.iter().map(|path| format!("  {base}/{path}\n"));
    text + "Try:\n" + &urls.collect::<String>()
}
