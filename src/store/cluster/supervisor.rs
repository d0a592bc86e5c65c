//! The process that runs the private cluster for as long as anything uses it.

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::ensure;

use super::binaries::Binaries;
use super::{CLUSTER, SUPERVISOR_LOCK, USERS_LOCK, lock_file};

const POLL: Duration = Duration::from_millis(200);
/// After a kill, PostgreSQL cannot start until its old workers have noticed and left.
const FAILED_STARTS: u32 = 25;

pub fn keep(data_dir: &Path) -> anyhow::Result<()> {
    let cluster = data_dir.join(CLUSTER);
    let binaries = Binaries::find(&cluster)?;
    let supervisor_lock = lock_file(data_dir, SUPERVISOR_LOCK)?;
    supervisor_lock.lock()?;
    let users_lock = lock_file(data_dir, USERS_LOCK)?;
    let (sender, unused) = mpsc::channel();
    std::thread::spawn(move || sender.send(users_lock.lock().map(|()| users_lock)));

    // The socket is the only way in, and it lies in the cluster's private directory.
    let start = || {
        binaries
            .command("postgres", &cluster)?
            .args(["-h", "", "-k", ".", "-p", "5432"])
            .spawn()
            .map_err(anyhow::Error::from)
    };
    let mut postgres = start()?;
    let mut failures = 0;
    // Holding the lock keeps new users waiting until PostgreSQL is down.
    let _users_lock = loop {
        match unused.recv_timeout(POLL) {
            Err(RecvTimeoutError::Timeout) if postgres.try_wait()?.is_none() => failures = 0,
            Err(RecvTimeoutError::Timeout) => {
                failures += 1;
                // A cluster that outlived its supervisor still answers, and is stopped at the end
                // like any other.
                let is_running = binaries
                    .command("pg_ctl", &cluster)?
                    .args(["status", "--silent"])
                    .output()?
                    .status
                    .success();
                ensure!(
                    is_running || failures < FAILED_STARTS,
                    "PostgreSQL keeps failing to start"
                );
                if !is_running {
                    postgres = start()?;
                }
            }
            locked => break locked??,
        }
    };
    if !binaries
        .command("pg_ctl", &cluster)?
        .args(["stop", "--mode=fast", "--no-wait"])
        .status()?
        .success()
    {
        // It has no pid file yet, or the directory is gone.
        let _ = nix::sys::signal::kill(
            nix::unistd::Pid::from_raw(postgres.id().cast_signed()),
            nix::sys::signal::SIGINT,
        );
    }
    postgres.wait()?;
    drop(supervisor_lock);
    Ok(())
}
