//! The command line.

mod check;
mod history;
mod serve;
mod tokens;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::{Args, Parser, Subcommand};
use tracing_subscriber::EnvFilter;

use crate::config::Config;
use crate::store::cluster::{self, Cluster};
use crate::store::{Database, Location, Tuning};

/// Commands other than `serve` may take as long as they need.
const COMMAND_TUNING: Tuning = Tuning {
    connections: 2,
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
    /// Migrate the database, then serve the API and the console
    Serve(serve::Options),
    /// Load a history file: all of it, or nothing
    Import {
        /// The file, or - for standard input
        file: PathBuf,
    },
    /// Write the whole history as a file that import reads
    Export {
        /// The file [default: standard output]
        file: Option<PathBuf>,
    },
    /// Create, list and revoke tokens
    #[command(subcommand)]
    Token(tokens::Command),
    /// Validate the configuration, and report what it changes for stored content
    Check,
    #[command(name = cluster::SUPERVISOR_COMMAND, hide = true)]
    Supervisor,
}

/// An open database, and the private cluster that it may be in.
struct Storage {
    database: Database,
    _cluster: Option<Cluster>,
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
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

    async fn open(&self, tuning: Tuning, migrate: bool) -> anyhow::Result<Storage> {
        let (primary, cluster) = match location("DATABASE_URL")? {
            Some(primary) => (primary, None),
            None => Cluster::join(&self.data_dir)
                .await
                .map(|cluster| (cluster.location.clone(), Some(cluster)))?,
        };
        let database =
            Database::open(primary, location("DATABASE_READ_URL")?, tuning, migrate).await?;
        Ok(Storage {
            database,
            _cluster: cluster,
        })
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

async fn execute(Cli { places, command }: Cli) -> anyhow::Result<()> {
    match command {
        Command::Serve(options) => serve::run(&places, options).await,
        Command::Import { file } => history::import(&places, &file).await,
        Command::Export { file } => history::export(&places, file.as_deref()).await,
        Command::Token(command) => tokens::run(&places, command).await,
        Command::Check => check::run(&places).await,
        Command::Supervisor => cluster::keep(&places.data_dir),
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
        Ok(()) => ExitCode::SUCCESS,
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
