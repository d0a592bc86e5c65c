//! One PostgreSQL cluster for the whole run, and a database for each test.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use tempfile::TempDir;

pub const STEMMA: &str = env!("CARGO_BIN_EXE_stemma");

/// A server that holds the cluster open. Its shell stops it and cleans up when this process's pipe
/// closes.
static HOLDER: LazyLock<(PathBuf, Child)> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap().keep();
    let script = r#""$0" serve --listen 127.0.0.1:0 --data-dir "$1" 2>"$1/log" & exec >&-; read -r _; kill $!; wait; rm -rf "$1""#;
    let mut shell = isolated("sh");
    shell
        .args(["-c", script, STEMMA])
        .arg(&folder)
        .current_dir(&folder)
        .process_group(0);
    let mut child = shell
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut greeting = String::new();
    BufReader::new(child.stdout.as_mut().unwrap())
        .read_line(&mut greeting)
        .unwrap();
    assert!(
        greeting.starts_with("Stemma is serving"),
        "{}",
        std::fs::read_to_string(folder.join("log")).unwrap()
    );
    (folder.join("postgres"), child)
});

/// A command that none of the caller's own Stemma settings reach.
pub fn isolated(program: &str) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars().filter(|(name, _)| {
        ["STEMMA_", "DATABASE_", "AWS_"]
            .iter()
            .any(|it| name.starts_with(it))
    }) {
        if name != "STEMMA_POSTGRES_BIN" {
            command.env_remove(name);
        }
    }
    command
}

pub fn socket_folder() -> &'static Path {
    &HOLDER.0
}

/// A program from the PostgreSQL that the cluster runs on, or from `PATH` if that has no clients.
pub fn postgres_program(name: &str) -> Command {
    let started_as = std::fs::read_to_string(socket_folder().join("postmaster.opts")).unwrap();
    let own = Path::new(started_as.split(' ').next().unwrap()).with_file_name(name);
    Command::new(if own.exists() { own } else { name.into() })
}

pub fn psql(url: &str, script: &str) -> String {
    let mut command = postgres_program("psql");
    succeeded(feed(
        command.args(["-qAtX", "-v", "ON_ERROR_STOP=1", url]),
        script.as_bytes(),
    ))
    .trim()
    .to_owned()
}

pub fn feed(command: &mut Command, input: &[u8]) -> Output {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    })
}

/// Standard output.
#[track_caller]
pub fn succeeded(output: Output) -> String {
    assert!(
        output.status.success(),
        "{}{}",
        String::from_utf8_lossy(&output.stdout),
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// The standard error of a command that succeeded.
#[track_caller]
pub fn said(output: Output) -> String {
    let message = String::from_utf8_lossy(&output.stderr).into_owned();
    succeeded(output);
    message
}

/// Standard error.
#[track_caller]
pub fn failed(output: Output) -> String {
    let message = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(
        matches!(output.status.code(), Some(1 | 2)),
        "{:?}: {message}",
        output.status
    );
    message
}

/// A database and the configuration that commands use with it.
#[derive(Clone)]
pub struct Database {
    pub name: String,
    /// Empty for a private cluster in `folder`.
    pub url: String,
    pub folder: Arc<TempDir>,
    /// For every command.
    pub variables: Vec<(&'static str, String)>,
}

impl Database {
    pub fn new(config: &str) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let url = |name: &str| {
            format!(
                "postgres://stemma@localhost/{name}?host={}",
                socket_folder().display()
            )
        };
        let name = format!("test{}", COUNT.fetch_add(1, Ordering::Relaxed));
        psql(&url("postgres"), &format!("CREATE DATABASE {name}"));
        Self {
            url: url(&name),
            name,
            ..Self::private(config)
        }
    }

    pub fn private(config: &str) -> Self {
        let folder = Arc::new(tempfile::tempdir().unwrap());
        std::fs::write(folder.path().join("stemma.toml"), config).unwrap();
        Self {
            name: String::new(),
            url: String::new(),
            variables: Vec::new(),
            folder,
        }
    }

    /// The same database under another configuration.
    pub fn with(&self, config: &str) -> Self {
        Self {
            folder: Self::private(config).folder,
            ..self.clone()
        }
    }

    /// The same configuration at another address.
    pub fn at(&self, url: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            ..self.clone()
        }
    }

    /// A path in the folder that commands run in.
    pub fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    /// Why a server does not start.
    #[track_caller]
    pub fn refusal(&self) -> String {
        failed(self.run(&["serve", "--listen", "127.0.0.1:0"]))
    }

    /// Returns the backup's path.
    pub fn back_up(&self, name: &str) -> String {
        succeeded(self.run(&["backup", name]));
        self.path(name)
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = isolated(STEMMA);
        command
            .args(arguments)
            .current_dir(self.folder.path())
            .env("DATABASE_URL", &self.url)
            .envs(self.variables.clone());
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Output {
        self.command(arguments).output().unwrap()
    }

    pub fn try_import(&self, file: impl AsRef<[u8]>) -> Output {
        feed(&mut self.command(&["import", "-"]), file.as_ref())
    }

    /// Returns what the command said.
    #[track_caller]
    pub fn import(&self, file: impl AsRef<[u8]>) -> String {
        said(self.try_import(file))
    }

    pub fn export(&self) -> String {
        succeeded(self.run(&["export"]))
    }

    pub fn sql(&self, script: &str) -> String {
        psql(&self.url, script)
    }

    pub fn dump(&self) -> String {
        succeeded(
            postgres_program("pg_dump")
                .args(["--no-owner", "--inserts", &self.url])
                .output()
                .unwrap(),
        )
    }

    /// Holds a lock until the result is dropped.
    pub fn hold(&self, statement: &str) -> Process {
        let mut command = postgres_program("psql");
        let mut child = command
            .args(["-qAtX", &self.url])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        writeln!(
            child.stdin.as_mut().unwrap(),
            "BEGIN; {statement}; SELECT 'held';"
        )
        .unwrap();
        assert!(
            BufReader::new(child.stdout.as_mut().unwrap())
                .lines()
                .any(|line| line.unwrap() == "held")
        );
        Process(child)
    }

    /// Until the result is dropped, a statement with a substring filter waits after it has taken
    /// its snapshot.
    pub fn pause_substring_filters(&self) -> Process {
        self.sql(
            "CREATE OR REPLACE FUNCTION stemma.fold_case(value text) RETURNS text LANGUAGE
             plpgsql AS $$
             BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN upper(value); END $$",
        );
        self.hold("SELECT pg_advisory_xact_lock(1)")
    }

    /// How many of Stemma's sessions meet a condition on `pg_stat_activity`.
    pub fn sessions(&self, condition: &str) -> usize {
        let own = "datname = current_database() AND application_name = 'stemma'";
        self.sql(&format!(
            "SELECT count(*) FROM pg_stat_activity WHERE {own} AND {condition}"
        ))
        .parse()
        .unwrap()
    }
}

/// A child that is killed when this is dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn signal(name: &str, pid: u32) {
    succeeded(
        Command::new("sh")
            .args(["-c", &format!("kill -{name} {pid}")])
            .output()
            .unwrap(),
    );
}
