//! A private PostgreSQL cluster in the data directory, shared by every command that uses it.
//!
//! Each user holds a shared lock on one file. A supervisor process runs PostgreSQL, and stops it
//! when it gets that lock exclusively, which is when the last user has ended, however it ended.

mod binaries;
mod supervisor;

use std::fs::{self, DirBuilder, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use sqlx::postgres::PgConnectOptions;

use self::binaries::Binaries;
pub use self::supervisor::keep;
use super::Location;

/// The hidden command that runs `keep`.
pub const SUPERVISOR_COMMAND: &str = "keep-postgres";
const USERS_LOCK: &str = "users.lock";
/// Every release uses this name, so that their commands can share a data directory.
const SUPERVISOR_LOCK: &str = "keeper.lock";
const CLUSTER: &str = "postgres";
const LOG: &str = "postgres.log";
const START_TIMEOUT: Duration = Duration::from_secs(300);
/// A Unix socket's whole path must fit in about 104 bytes.
const SOCKET_DIRECTORY_BYTES: usize = 85;

/// Keeps the cluster running for as long as it lives.
pub struct Cluster {
    pub location: Location,
    users_lock: File,
    _directory: File,
}

fn lock_file(data_dir: &Path, name: &str) -> anyhow::Result<File> {
    let path = data_dir.join(name);
    File::options()
        .create(true)
        .append(true)
        .open(&path)
        .with_context(|| format!("cannot write {}", path.display()))
}

pub fn exists(data_dir: &Path) -> bool {
    data_dir.join(CLUSTER).exists()
}

impl Cluster {
    pub async fn join(data_dir: &Path) -> anyhow::Result<Self> {
        let binaries = Binaries::find(&data_dir.join(CLUSTER))?;
        (DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(data_dir))
        .with_context(|| format!("cannot create the data directory {}", data_dir.display()))?;
        let data_dir = &data_dir.canonicalize()?;
        let users_lock = lock_file(data_dir, USERS_LOCK)?;
        users_lock.lock_shared()?;
        let start_lock = lock_file(data_dir, "start.lock")?;
        start_lock.lock()?;

        if !exists(data_dir) {
            binaries.create_cluster(data_dir, CLUSTER)?;
        }
        let mut supervisor = None;
        if lock_file(data_dir, SUPERVISOR_LOCK)?.try_lock().is_ok() {
            let log = lock_file(data_dir, LOG)?;
            let mut command = Command::new(std::env::current_exe()?);
            // Its own process group keeps Ctrl-C from stopping PostgreSQL under requests in flight.
            command
                .arg(SUPERVISOR_COMMAND)
                .arg("--data-dir")
                .arg(data_dir)
                .process_group(0);
            supervisor = Some(
                command
                    .stdin(Stdio::null())
                    .stdout(log.try_clone()?)
                    .stderr(log)
                    .spawn()?,
            );
        }

        let mut socket = data_dir.join(CLUSTER);
        let directory = File::open(&socket)?;
        if socket.as_os_str().len() > SOCKET_DIRECTORY_BYTES && cfg!(target_os = "linux") {
            socket = PathBuf::from(format!("/proc/self/fd/{}", directory.as_raw_fd()));
        }
        let options = PgConnectOptions::new_without_pgpass()
            .socket(socket)
            .port(5432)
            .username("stemma")
            .database("postgres");
        let location = Location(
            options
                .ssl_mode(sqlx::postgres::PgSslMode::Disable)
                .application_name("stemma"),
        );
        let deadline = Instant::now() + START_TIMEOUT;
        while let Err(error) = location.connect().await {
            let has_given_up = supervisor
                .as_mut()
                .is_some_and(|supervisor| !matches!(supervisor.try_wait(), Ok(None)));
            if has_given_up || Instant::now() > deadline {
                let log = fs::read_to_string(data_dir.join(LOG)).unwrap_or_default();
                let lines: Vec<&str> = log.lines().collect();
                let end = lines[lines.len().saturating_sub(8)..].join("\n");
                bail!(
                    "PostgreSQL did not start ({error}). {} ends with:\n{end}",
                    data_dir.join(LOG).display()
                );
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Ok(Self {
            location,
            users_lock,
            _directory: directory,
        })
    }
}

impl Drop for Cluster {
    /// The last user waits for PostgreSQL to stop, so the directory can be copied once a command
    /// has returned.
    fn drop(&mut self) {
        let _ = self.users_lock.unlock();
        std::thread::sleep(Duration::from_millis(30));
        let _ = self.users_lock.lock_shared();
    }
}
