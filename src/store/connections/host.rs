//! The PostgreSQL servers that a URL names, and the opening of a connection to one.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::anyhow;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection as _, Executor, PgConnection, Row as _};

use super::link::{Link, Patience, within};
use super::url::{self, KNOWN, Settings};

pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Where systems keep their certificate authorities.
const SYSTEM_ROOTS: [&str; 3] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/cert.pem",
];

/// The hosts at which a database may be found. It holds a password, so it has no `Debug`.
#[derive(Clone)]
pub struct Location {
    pub(in crate::store) hosts: Vec<Arc<Host>>,
}

/// One PostgreSQL server, or a pooler in front of one.
pub struct Host {
    options: PgConnectOptions,
    settings: Settings,
    /// Whether it has been seen to give each client a session of its own.
    keeps_sessions: AtomicBool,
}

/// The error for a server that answers, but must not be used.
pub fn refusal(cause: impl Into<String>) -> sqlx::Error {
    sqlx::Error::InvalidArgument(cause.into())
}

impl Location {
    pub fn parse(url: &str) -> anyhow::Result<Self> {
        let variable = |name: &str| std::env::var(name).ok().filter(|it| !it.is_empty());
        let hosts = url::parse(url, variable)?.into_iter().map(Host::new);
        Ok(Self {
            hosts: hosts.collect::<anyhow::Result<_>>()?,
        })
    }

    /// The private cluster, whose socket is in `folder`.
    pub(in crate::store) fn private(folder: &Path) -> anyhow::Result<Self> {
        let settings = [
            ("host", folder.to_string_lossy().as_ref()),
            ("port", "5432"),
            ("user", "stemma"),
            ("dbname", "postgres"),
            ("sslmode", "disable"),
        ]
        .map(|(key, value)| (key.to_owned(), value.to_owned()));
        let host = Host {
            options: options(&settings.clone().into())?.socket(folder),
            settings: settings.into(),
            keeps_sessions: true.into(),
        };
        Ok(Self {
            hosts: vec![Arc::new(host)],
        })
    }

    /// Connects to the first host that answers and, with `needs_primary`, is no standby.
    pub(in crate::store) async fn connect(&self, needs_primary: bool) -> anyhow::Result<Link> {
        let mut failures = Vec::new();
        for host in &self.hosts {
            let cause = match Link::open(host, Patience::WhileWorking).await {
                Ok(link) if !(needs_primary && link.is_standby) => return Ok(link),
                Ok(_) => "it is a standby, which takes no writes. DATABASE_URL must lead to the \
                    primary"
                    .to_owned(),
                Err(error) => explain(&error),
            };
            failures.push(format!("{host}: {cause}"));
        }
        Err(anyhow!(
            "cannot connect to PostgreSQL at {}",
            failures.join("; or at ")
        ))
    }
}

/// Only the driver's own parser reads `.pgpass` for the right host, so the settings go through it.
fn options(settings: &Settings) -> anyhow::Result<PgConnectOptions> {
    let escape = |text: &str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
    let pairs = settings
        .iter()
        // The driver reads a certificate that is not a path from the variable itself.
        .filter(|(key, value)| !(key.starts_with("ssl") && value.contains("-----BEGIN")))
        .map(|(key, value)| format!("{}={}", escape(key), escape(value)));
    let is_socket = settings.get("host").is_some_and(|it| it.starts_with('/'));
    let host = if is_socket { "localhost" } else { "" };
    let url = format!("postgres://{host}/?{}", pairs.collect::<Vec<_>>().join("&"));
    // PgBouncer refuses a client that sends `extra_float_digits`.
    let options = url.parse::<PgConnectOptions>()?.extra_float_digits(None);
    Ok(options.application_name("stemma"))
}

/// The cause of a failed connection, with what to change if that is known.
fn explain(error: &sqlx::Error) -> String {
    let cause = match error {
        sqlx::Error::InvalidArgument(cause) => cause.clone(),
        error => error.to_string(),
    };
    let hint = if cause.contains("UnsupportedCertVersion") {
        "The server's certificate is of version 1. Make a new one with a subjectAltName, which \
         makes it version 3"
    } else if cause.contains("CaUsedAsEndEntity") {
        "The server's certificate is marked as an authority's, as openssl marks a self-signed one. \
         Make a new one with -addext basicConstraints=CA:FALSE and a subjectAltName"
    } else if cause.contains("not valid for name") || cause.contains("NotValidForName") {
        "The host in the URL must be among the certificate's subjectAltName entries"
    } else if cause.contains("invalid peer certificate") && !cause.contains("expired") {
        "No trusted authority signed the server's certificate. Name the right one's file in \
         sslrootcert"
    } else {
        return cause;
    };
    format!("{cause}. {hint}")
}

impl Host {
    fn new(settings: Settings) -> anyhow::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            options: options(&settings)?,
            settings,
            keeps_sessions: false.into(),
        }))
    }

    /// A connection that has none of Stemma's settings.
    pub(super) async fn dial(&self) -> sqlx::Result<PgConnection> {
        within(CONNECT_TIMEOUT, PgConnection::connect_with(&self.options)).await
    }

    /// Refuses a pooler that lends sessions by the transaction, before anything is set in one.
    ///
    /// Such a pooler gives two clients the same session in turn, or one client several.
    pub(super) async fn check_sessions(&self, first: &mut PgConnection) -> sqlx::Result<()> {
        if self.keeps_sessions.load(Relaxed) {
            return Ok(());
        }
        let mut second = self.dial().await?;
        let mut sessions: [Vec<String>; 2] = Default::default();
        for turn in [0, 0, 1, 0, 1, 1] {
            let connection = if turn == 0 { &mut *first } else { &mut second };
            let select = "SELECT pg_backend_pid() || ' ' || pg_postmaster_start_time()";
            let row = within(CONNECT_TIMEOUT, connection.fetch_one(select)).await?;
            sessions[turn].push(row.try_get(0)?);
        }
        let _ = within(CONNECT_TIMEOUT, second.close()).await;
        sessions.iter_mut().for_each(Vec::dedup);
        if sessions.iter().any(|own| own.len() > 1) || sessions[0] == sessions[1] {
            return Err(refusal(
                "it is a pooler in transaction mode, such as PgBouncer with pool_mode = \
                 transaction. Use the database's direct address, or a pooler in session mode",
            ));
        }
        self.keeps_sessions.store(true, Relaxed);
        Ok(())
    }

    /// The variables that lead PostgreSQL's programs here. Arguments would show the password.
    pub(in crate::store) fn environment(&self) -> Vec<(&'static str, String)> {
        let mut settings = self.settings.clone();
        let mut default = |key: &str, value: &str| {
            settings.entry(key.to_owned()).or_insert(value.to_owned());
        };
        default("host", self.options.get_host());
        default("user", self.options.get_username());
        // Those programs do not look for the system's authorities by themselves.
        let roots = std::env::var("SSL_CERT_FILE").ok();
        let mut roots = roots.as_deref().into_iter().chain(SYSTEM_ROOTS);
        if (self.settings.get("sslmode")).is_some_and(|mode| mode.starts_with("verify"))
            && let Some(roots) = roots.find(|path| Path::new(path).exists())
        {
            default("sslrootcert", roots);
        }
        let value = |(key, name): (&str, &'static str)| Some((name, settings.get(key)?.clone()));
        let timeout = ("PGCONNECT_TIMEOUT", CONNECT_TIMEOUT.as_secs().to_string());
        let known = KNOWN.into_iter().filter_map(value);
        known.chain([timeout]).collect()
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, port) = (self.options.get_host(), self.options.get_port());
        match self.options.get_socket() {
            Some(folder) => write!(f, "{}, port {port}", folder.display()),
            None => write!(f, "{name}, port {port}"),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hosts: Vec<String> = self.hosts.iter().map(ToString::to_string).collect();
        let name = (self.hosts.first()).and_then(|host| host.options.get_database());
        let name = name.map(|name| format!("{name:?} at ")).unwrap_or_default();
        write!(f, "{name}{}", hosts.join(" or "))
    }
}
