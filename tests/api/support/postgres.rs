//! One PostgreSQL cluster for the whole run, and a database for each test.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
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
    for (name, _) in std::env::vars()
        .filter(|(name, _)| name.starts_with("STEMMA_") || name.starts_with("DATABASE_"))
    {
        if name != "STEMMA_POSTGRES_BIN" {
            command.env_remove(name);
        }
    }
    command
}

pub fn socket_folder() -> &'static Path {
    &HOLDER.0
}

/// A program from the PostgreSQL that the cluster runs on.
pub fn postgres_program(name: &str) -> Command {
    let started_as = std::fs::read_to_string(socket_folder().join("postmaster.opts")).unwrap();
    Command::new(Path::new(started_as.split(' ').next().unwrap()).with_file_name(name))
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

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = isolated(STEMMA);
        command
            .args(arguments)
            .current_dir(self.folder.path())
            .env("DATABASE_URL", &self.url);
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
        let output = self.try_import(file);
        let said = String::from_utf8_lossy(&output.stderr).into_owned();
        succeeded(output);
        said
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

/// A second PostgreSQL server, on a loopback port.
pub struct OtherPostgres {
    pub folder: TempDir,
    pub port: u16,
}

impl OtherPostgres {
    /// `fill` makes the cluster's files in the folder that it is given.
    pub fn start(fill: impl FnOnce(&Self), settings: &str) -> Self {
        let port = std::net::TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .port();
        let server = Self {
            folder: tempfile::tempdir().unwrap(),
            port,
        };
        server.own_files();
        fill(&server);
        server.own_files();
        let options = format!("-h 127.0.0.1 -p {port} -k . -c shared_buffers=16MB {settings}");
        succeeded(
            server
                .program("pg_ctl")
                .args(["start", "-w", "-l", "log", "-o", &options])
                .output()
                .unwrap(),
        );
        server
    }

    fn own_files(&self) {
        let owner = socket_folder().metadata().unwrap();
        succeeded(
            Command::new("chown")
                .args(["-R", &format!("{}:{}", owner.uid(), owner.gid())])
                .arg(self.folder.path())
                .output()
                .unwrap(),
        );
        std::fs::set_permissions(self.folder.path(), PermissionsExt::from_mode(0o700)).unwrap();
    }

    /// Runs as the shared cluster's user, which is never root.
    pub fn program(&self, name: &str) -> Command {
        let owner = socket_folder().metadata().unwrap();
        let mut command = postgres_program(name);
        command
            .env("PGDATA", self.folder.path())
            .current_dir(self.folder.path())
            .uid(owner.uid())
            .gid(owner.gid());
        command
    }

    pub fn url(&self, user: &str, database: &str) -> String {
        format!("postgres://{user}@127.0.0.1:{}/{database}", self.port)
    }

    pub fn stop(&self) {
        let _ = self
            .program("pg_ctl")
            .args(["stop", "-m", "immediate"])
            .output();
    }
}

impl Drop for OtherPostgres {
    fn drop(&mut self) {
        self.stop();
    }
}
