//! Real programs beside the shared cluster, on loopback: more PostgreSQL servers, PgBouncer, nginx.

use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::*;

pub fn free_port() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap().port()
}

#[track_caller]
pub fn shell(folder: &Path, script: &str) -> String {
    let mut shell = isolated("sh");
    succeeded(
        shell
            .args(["-ec", script])
            .current_dir(folder)
            .output()
            .unwrap(),
    )
}

/// Runs a command in `folder` as the shared cluster's user, who is never root.
pub fn unprivileged(mut command: Command, folder: &Path) -> Command {
    let owner = socket_folder().metadata().unwrap();
    command
        .current_dir(folder)
        .uid(owner.uid())
        .gid(owner.gid());
    command
}

pub fn hand_over(folder: &Path) {
    let owner = socket_folder().metadata().unwrap();
    shell(
        folder,
        &format!("chown -R {}:{} .", owner.uid(), owner.gid()),
    );
    std::fs::set_permissions(folder, PermissionsExt::from_mode(0o700)).unwrap();
}

/// A second PostgreSQL server.
pub struct OtherPostgres {
    pub folder: TempDir,
    pub port: u16,
    settings: String,
}

impl OtherPostgres {
    /// `fill` makes the cluster's files in the server's folder.
    fn start(fill: impl FnOnce(&Self), settings: &str) -> Self {
        let server = Self {
            folder: tempfile::tempdir().unwrap(),
            port: free_port(),
            settings: settings.to_owned(),
        };
        hand_over(server.folder.path());
        fill(&server);
        server.resume();
        server
    }

    /// A new cluster. `script` runs in its folder before it starts.
    pub fn new(script: &str, settings: &str) -> Self {
        let fill = |server: &Self| {
            let options = ["-U", "stemma", "-E", "UTF8", "--no-locale", "-N"];
            succeeded(server.program("initdb").args(options).output().unwrap());
            shell(server.folder.path(), script);
        };
        Self::start(fill, settings)
    }

    /// A streaming standby. This server is down while its files are copied.
    pub fn standby(&self) -> Self {
        self.control(&["stop", "-m", "fast"]);
        let copy = |standby: &Self| {
            let script = format!(
                "cp -R {:?}/. . && touch standby.signal
                 echo \"primary_conninfo = '{}'\" > postgresql.auto.conf",
                self.folder.path(),
                self.url("stemma", "postgres")
            );
            shell(standby.folder.path(), &script);
            self.resume();
        };
        Self::start(copy, &self.settings)
    }

    /// Makes a standby fall behind for good.
    pub fn stop_following(&self) {
        self.sql("ALTER SYSTEM SET primary_conninfo = ''; SELECT pg_reload_conf()");
        eventually("the stream ends", || {
            self.sql("SELECT count(*) FROM pg_stat_wal_receiver") == "0"
        });
    }

    pub fn catch_up_with(&self, primary: &Self) {
        let end = primary.sql("SELECT pg_current_wal_flush_lsn()");
        eventually("the standby catches up", || {
            self.sql(&format!("SELECT pg_last_wal_replay_lsn() >= '{end}'")) == "t"
        });
    }

    pub fn promote(&self) {
        assert_eq!(self.sql("SELECT pg_promote()"), "t");
    }

    pub fn resume(&self) {
        hand_over(self.folder.path());
        let (port, settings) = (self.port, &self.settings);
        let options = format!("-h 127.0.0.1 -p {port} -k . -c shared_buffers=16MB {settings}");
        self.control(&["start", "-w", "-l", "log", "-o", &options]);
    }

    fn control(&self, arguments: &[&str]) {
        succeeded(self.program("pg_ctl").args(arguments).output().unwrap());
    }

    fn program(&self, name: &str) -> Command {
        let mut command = unprivileged(postgres_program(name), self.folder.path());
        command.env("PGDATA", self.folder.path());
        command
    }

    pub fn url(&self, user: &str, database: &str) -> String {
        format!("postgres://{user}@127.0.0.1:{}/{database}", self.port)
    }

    pub fn database(&self, config: &str) -> Database {
        Database {
            name: "postgres".into(),
            ..Database::private(config).at(self.url("stemma", "postgres"))
        }
    }

    pub fn sql(&self, script: &str) -> String {
        psql(&self.url("stemma", "postgres"), script)
    }

    /// Sends a signal to all of its processes.
    pub fn signal_all(&self, name: &str) {
        let script = format!("p=$(head -1 postmaster.pid); kill -{name} $p $(pgrep -P $p) || true");
        shell(self.folder.path(), &script);
    }

    /// Stops it as a crash would.
    pub fn stop(&self) {
        let stop = ["stop", "-m", "immediate"];
        let _ = self.program("pg_ctl").args(stop).output();
    }
}

impl Drop for OtherPostgres {
    fn drop(&mut self) {
        if self.folder.path().join("postmaster.pid").exists() {
            self.signal_all("CONT");
        }
        self.stop();
    }
}

/// A program that runs from one configuration file, and listens on a port.
pub struct Daemon {
    pub port: u16,
    _process: Process,
    _folder: TempDir,
}

impl Daemon {
    /// `{port}` in the configuration stands for a free one.
    fn start(program: &str, arguments: &[&str], config: &str) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
        let config = config.replace("{port}", &port.to_string());
        std::fs::write(folder.path().join("config"), config).unwrap();
        std::fs::write(folder.path().join("users"), "\"stemma\" \"\"\n").unwrap();
        hand_over(folder.path());
        let mut command = unprivileged(Command::new(program), folder.path());
        let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap());
        command
            .args(arguments)
            .env("PATH", path)
            .stderr(Stdio::null());
        let process = Process(command.spawn().expect(program));
        eventually(program, || TcpStream::connect(("127.0.0.1", port)).is_ok());
        Self {
            port,
            _process: process,
            _folder: folder,
        }
    }

    /// PgBouncer with its defaults, but for `settings`.
    pub fn pgbouncer(postgres: &OtherPostgres, settings: &str) -> Self {
        let config = format!(
            "[databases]\n* = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {{port}}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\n\
             {settings}\n",
            postgres.port
        );
        Self::start("pgbouncer", &["config"], &config)
    }

    /// nginx with its default buffers, as a proxy for `address`.
    pub fn nginx(address: &str) -> Self {
        let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|name| format!("{name}_temp_path {name};"))
            .concat();
        let config = format!(
            "daemon off; master_process off; pid pid; events {{}}
             http {{ access_log off; {folders} server {{ listen 127.0.0.1:{{port}};
                 location / {{ proxy_pass http://{address}; }} }} }}"
        );
        Self::start("nginx", &["-p", ".", "-c", "config", "-e", "log"], &config)
    }
}
