//! The command line.

mod backup;
mod check;
mod files;
mod follow;
mod history;
mod import;
mod init;
mod output;
mod serve;
mod signals;
mod tokens;
mod users;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, ensure};
use clap::{Args, Parser, Subcommand};
use tracing_subscriber::EnvFilter;

use self::signals::Signals;
use crate::config::Config;
use crate::editing::Services;
use crate::importing;
use crate::store::cluster::{self, Cluster};
use crate::store::{Database, Location, Purpose, Tuning};

/// Commands other than `serve` may take as long as they need.
const COMMAND_TUNING: Tuning = Tuning {
    connections: 4,
    query_timeout_ms: 0,
};

#[derive(Parser)]
#[command(
    version,
    about,
    after_help = "DATABASE_URL selects a PostgreSQL server. Without it, a private one runs in the \
        data directory."
)]
struct Cli {
    #[command(flatten)]
    places: Places,
    #[command(subcommand)]
    command: Command,
}

#[derive(Args)]
struct Places {
    /// The configuration [default: stemma.toml if it exists, else the example types]
    #[arg(long, global = true, env = "STEMMA_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where the private PostgreSQL keeps its files
    #[arg(
        long,
        global = true,
        env = "STEMMA_DATA_DIR",
        value_name = "DIR",
        default_value = "stemma-data"
    )]
    data_dir: PathBuf,
}

#[derive(Subcommand)]
enum Command {
    /// Write a configuration for a blog, or add a type that fits a CSV file or Markdown
    Init(init::Options),
    /// Migrate the database, then serve the API and the console
    Serve(serve::Options),
    /// Load a history file, a CSV file or a folder of Markdown: all of it, or nothing
    Import {
        /// The file or folder. For a history file, - is standard input
        file: PathBuf,
        #[command(flatten)]
        options: Box<importing::Options>,
    },
    /// Write the whole history as a file that import reads
    Export {
        /// The file [default: standard output]
        file: Option<PathBuf>,
    },
    /// Copy the whole database to a file, even while a server runs
    Backup { file: PathBuf },
    /// Load a backup: all of it, or nothing
    Restore {
        file: PathBuf,
        /// Discard the content that the database has
        #[arg(long)]
        replace: bool,
    },
    /// Look after stored files
    #[command(subcommand)]
    Files(files::Command),
    /// Create, list and revoke tokens
    #[command(subcommand)]
    Token(tokens::Command),
    /// Invite, list, disable and reset people
    #[command(subcommand)]
    User(users::Command),
    /// Validate the configuration, and report what it changes for stored content
    Check,
    #[command(name = cluster::SUPERVISOR_COMMAND, hide = true)]
    Supervisor,
}

/// Where the database is. It keeps the private cluster running, if that is where.
struct Storage {
    location: Location,
    cluster: Option<Cluster>,
}

/// A value that is not Unicode is kept as near as it can be, so that it fails rather than passes
/// for unset.
fn variable(name: &str) -> Option<String> {
    let value = std::env::var_os(name).filter(|value| !value.is_empty())?;
    Some(value.to_string_lossy().into_owned())
}

fn location(name: &str) -> anyhow::Result<Option<Location>> {
    variable(name)
        .map(|url| Location::parse(&url).with_context(|| format!("{name} is not usable")))
        .transpose()
}

impl Places {
    fn config(&self) -> anyhow::Result<Config> {
        Config::load(self.config.as_deref())
    }

    fn has_database(&self) -> bool {
        variable("DATABASE_URL").is_some() || cluster::exists(&self.data_dir)
    }

    /// For a command whose empty result from the wrong place would pass for a backup.
    fn require_database(&self) -> anyhow::Result<()> {
        ensure!(
            self.has_database(),
            "there is no database in {}, and DATABASE_URL is not set",
            self.data_dir.display()
        );
        Ok(())
    }

    async fn storage(&self) -> anyhow::Result<Storage> {
        let (location, cluster) = match location("DATABASE_URL")? {
            Some(location) => (location, None),
            None => {
                let cluster = Cluster::join(&self.data_dir).await?;
                (cluster.location.clone(), Some(cluster))
            }
        };
        Ok(Storage { location, cluster })
    }

    /// Opens the database for a command. It can be used for as long as the `Storage` is kept.
    async fn open(&self, purpose: Purpose) -> anyhow::Result<(Storage, Database)> {
        let storage = self.storage().await?;
        let database = Database::open(&storage.location, None, COMMAND_TUNING, purpose).await?;
        if database.is_new {
            eprintln!("{}", storage.announce_new());
        }
        Ok((storage, database))
    }

    /// For a command that writes content.
    async fn services(&self, config: &Config) -> anyhow::Result<(Storage, Services)> {
        let (storage, database) = self.open(Purpose::Write).await?;
        let schema = Box::leak(Box::new(config.schema.clone()));
        database.complete_schema(schema).await?;
        Ok((storage, Services::new(database, schema, config)))
    }
}

impl Storage {
    fn place(&self) -> String {
        match &self.cluster {
            Some(cluster) => cluster.data_dir.display().to_string(),
            None => self.location.to_string(),
        }
    }

    fn announce_new(&self) -> String {
        format!(
            "Made a new, empty database in {}. To use another, set --data-dir or DATABASE_URL.",
            self.place()
        )
    }
}

fn start_logging(default_level: &str) {
    let filter = variable("STEMMA_LOG").unwrap_or_else(|| format!("{default_level},sqlx=error"));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(filter))
        .with_writer(std::io::stderr)
        .log_internal_errors(false);
    if std::io::stderr().is_terminal() {
        logs.with_target(false).init();
    } else {
        logs.json().flatten_event(true).with_span_list(false).init();
    }
}

async fn execute(Cli { places, command }: Cli) -> anyhow::Result<ExitCode> {
    if matches!(command, Command::Supervisor) {
        return cluster::keep(&places.data_dir).map(|()| ExitCode::SUCCESS);
    }
    let signals = Signals::listen()?;
    let work = async {
        match command {
            Command::Serve(options) => serve::run(&places, options, &signals).await,
            Command::Init(options) => init::run(&places, &options),
            Command::Import { file, options } => match &options.type_name {
                Some(name) => Box::pin(import::run(&places, &file, name, &options)).await,
                None => history::import(&places, &file).await,
            },
            Command::Export { file } => history::export(&places, file.as_deref()).await,
            Command::Backup { file } => backup::back_up(&places, &file).await,
            Command::Restore { file, replace } => backup::restore(&places, &file, replace).await,
            Command::Files(command) => files::run(&places, command).await,
            Command::Token(command) => tokens::run(&places, command).await,
            Command::User(command) => users::run(&places, command).await,
            Command::Check => check::run(&places).await,
            Command::Supervisor => Ok(()),
        }
    };
    tokio::select! {
        result = work => result.map(|()| ExitCode::SUCCESS),
        status = signals.interruption() => Ok(status.into()),
    }
}

/// Runs the `stemma` command with the process's arguments.
pub fn run() -> ExitCode {
    let cli = Cli::parse();
    start_logging(if matches!(cli.command, Command::Serve(_)) {
        "info"
    } else {
        "warn"
    });
    let result = tokio::runtime::Runtime::new()
        .map_err(Into::into)
        .and_then(|runtime| {
            let result = runtime.block_on(execute(cli));
            runtime.shutdown_background();
            result
        });
    match result {
        Ok(status) => status,
        // The reader has all that it wants, as with `stemma export | head`.
        Err(error)
            if error.downcast_ref().is_some_and(|error: &std::io::Error| {
                error.kind() == std::io::ErrorKind::BrokenPipe
            }) =>
        {
            ExitCode::FAILURE
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
