//! A private PostgreSQL cluster in the data directory, shared by every command that uses it.
//!
//! Each user holds a shared lock on one file. A supervisor process runs PostgreSQL, and stops it
//! when it gets that lock exclusively, which is when the last user has ended, however it ended.

mod binaries;
mod supervisor;

use std::fs::{self, DirBuilder, File};
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use nix::unistd::Uid;

use self::binaries::Binaries;
pub(super) use self::binaries::{Prefer, client_program};
pub use self::supervisor::keep;
use super::Location;

/// The hidden command that runs `keep`.
pub const SUPERVISOR_COMMAND: &str = "keep-postgres";
const USERS_LOCK: &str = "users.lock";
/// Every release uses this name, so that their commands can share a data directory.
const SUPERVISOR_LOCK: &str = "keeper.lock";
const START_LOCK: &str = "start.lock";
const CLUSTER: &str = "postgres";
const LOG: &str = "postgres.log";
const START_TIMEOUT: Duration = Duration::from_secs(300);
const SUPERVISOR_CHECK: Duration = Duration::from_secs(1);
/// A Unix socket's whole path must fit in about 104 bytes.
const SOCKET_DIRECTORY_BYTES: usize = 85;

/// Keeps the cluster running for as long as it lives.
pub struct Cluster {
    pub location: Location,
    pub data_dir: PathBuf,
    /// Dropping it ends the thread that looks after the supervisor.
    watcher: Option<mpsc::Sender<()>>,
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

/// True also if that cannot be told, so that the cause is reported.
pub fn exists(data_dir: &Path) -> bool {
    let found = data_dir.join(CLUSTER).metadata();
    !found.is_err_and(|error| error.kind() == ErrorKind::NotFound)
}

/// A copy belongs to whoever made it, and PostgreSQL runs only as its files' owner.
fn check_owner(data_dir: &Path) -> anyhow::Result<()> {
    let (cluster, own) = (data_dir.join(CLUSTER), Uid::effective());
    let Ok(owner) = cluster.metadata().or_else(|_| data_dir.metadata()) else {
        return Ok(());
    };
    let owner = Uid::from_raw(owner.uid());
    ensure!(
        !(own.is_root() && owner.is_root() && cluster.exists()),
        "{cluster:?} is owned by root, as after a copy, and PostgreSQL cannot run as root. Change \
         its owner with: chown -R postgres: {cluster:?}"
    );
    ensure!(
        own.is_root() || owner == own || !exists(data_dir),
        "{data_dir:?} holds files that are owned by user {owner}. Run as that user, or change the \
         owner with: chown -R {own} {data_dir:?}"
    );
    Ok(())
}

/// Starts a supervisor unless one is running. The caller holds the start lock.
fn start_supervisor(program: &Path, data_dir: &Path) -> anyhow::Result<Option<Child>> {
    if lock_file(data_dir, SUPERVISOR_LOCK)?.try_lock().is_err() {
        return Ok(None);
    }
    let log = lock_file(data_dir, LOG)?;
    let mut command = Command::new(program);
    // Its own process group keeps Ctrl-C from stopping PostgreSQL under requests in flight.
    command
        .args([SUPERVISOR_COMMAND, "--data-dir"])
        .arg(data_dir)
        .process_group(0)
        .stdin(Stdio::null())
        .stdout(log.try_clone()?)
        .stderr(log);
    Ok(Some(command.spawn()?))
}

/// Starts a new supervisor whenever there is none, until the result is dropped.
fn look_after(program: PathBuf, data_dir: PathBuf, mut own: Option<Child>) -> mpsc::Sender<()> {
    let (sender, dropped) = mpsc::channel();
    std::thread::spawn(move || {
        while dropped.recv_timeout(SUPERVISOR_CHECK) == Err(RecvTimeoutError::Timeout) {
            if own
                .as_mut()
                .is_some_and(|it| matches!(it.try_wait(), Ok(None)))
            {
                continue;
            }
            let start_lock = lock_file(&data_dir, START_LOCK).ok();
            if let Some(_held) = start_lock.filter(|lock| lock.try_lock().is_ok()) {
                own = start_supervisor(&program, &data_dir).ok().flatten();
                if own.is_some() {
                    tracing::warn!(
                        "the private PostgreSQL's supervisor had ended; started another"
                    );
                }
            }
        }
    });
    sender
}

impl Cluster {
    pub async fn join(data_dir: &Path) -> anyhow::Result<Self> {
        check_owner(data_dir)?;
        let binaries = Binaries::find(&data_dir.join(CLUSTER))?;
        (DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(data_dir))
        .with_context(|| format!("cannot create the data directory {}", data_dir.display()))?;
        let data_dir = data_dir.canonicalize()?;
        let users_lock = lock_file(&data_dir, USERS_LOCK)?;
        users_lock.lock_shared()?;
        let start_lock = lock_file(&data_dir, START_LOCK)?;
        start_lock.lock()?;

        if !exists(&data_dir) {
            binaries.create_cluster(&data_dir, CLUSTER)?;
        }
        let program = std::env::current_exe()?;
        let mut supervisor = start_supervisor(&program, &data_dir)?;

        let mut socket = data_dir.join(CLUSTER);
        let directory = File::open(&socket)?;
        // The process is named by its number, so that the programs it starts can use the path too.
        // They would take a comma for the end of a host.
        let is_plain = |path: &str| path.len() <= SOCKET_DIRECTORY_BYTES && !path.contains(',');
        if !socket.to_str().is_some_and(is_plain) && cfg!(target_os = "linux") {
            let descriptor = directory.as_raw_fd().to_string();
            socket = Path::new("/proc/self/fd").canonicalize()?.join(descriptor);
        }
        let location = Location::private(&socket)?;
        let deadline = Instant::now() + START_TIMEOUT;
        while let Err(error) = location.connect(false).await {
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
            watcher: Some(look_after(program, data_dir.clone(), supervisor)),
            data_dir,
            users_lock,
            _directory: directory,
        })
    }
}

impl Drop for Cluster {
    /// The last user waits for PostgreSQL to stop, so the directory can be copied once a command
    /// has returned.
    fn drop(&mut self) {
        self.watcher = None;
        let _ = self.users_lock.unlock();
        std::thread::sleep(Duration::from_millis(30));
        let _ = self.users_lock.lock_shared();
    }
}
