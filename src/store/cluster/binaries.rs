//! Finds the installed PostgreSQL programs and runs them as a suitable user.

use std::fs::{self, DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, bail, ensure};
use nix::unistd::{Uid, User};

const OLDEST: u32 = 15;
const HOW_TO_INSTALL: &str = "Install it (Debian, Ubuntu: apt-get install postgresql; Fedora: dnf \
    install postgresql-server; \
    macOS: brew install postgresql@17), name its bin folder in STEMMA_POSTGRES_BIN, or set \
    DATABASE_URL to use a running server";
const SETTINGS: &str = "\n# Set by Stemma\nmax_connections = 200\nshared_buffers = \
    256MB\nmax_wal_size = 2GB\nlog_checkpoints = off\nlog_min_error_statement = panic\n";

pub struct Binaries {
    folder: PathBuf,
}

fn named_folder() -> Option<PathBuf> {
    std::env::var_os("STEMMA_POSTGRES_BIN").map(Into::into)
}

fn usual_folders() -> Vec<PathBuf> {
    let mut folders: Vec<PathBuf> =
        std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).collect();
    for (parent, prefix) in [
        ("/usr/lib/postgresql", ""),
        ("/usr", "pgsql-"),
        ("/opt/homebrew/opt", "postgresql"),
        ("/usr/local/opt", "postgresql"),
    ] {
        let entries = fs::read_dir(parent).into_iter().flatten().flatten();
        folders.extend(
            entries
                .filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix))
                .map(|entry| entry.path().join("bin")),
        );
    }
    folders
}

fn major_version(program: &Path) -> Option<u32> {
    let output = Command::new(program).arg("--version").output().ok()?;
    String::from_utf8_lossy(&output.stdout)
        .split(|c: char| !c.is_ascii_digit())
        .find(|part| !part.is_empty())?
        .parse()
        .ok()
}

/// Stemma's image sets this. Nothing can be installed there.
fn is_in_image() -> bool {
    std::env::var_os("STEMMA_IN_IMAGE").is_some()
}

/// Which of several installed versions to take.
#[derive(Clone, Copy)]
pub enum Prefer {
    Oldest,
    Newest,
}

/// A program such as `pg_dump`, of version `least` or later. One in `STEMMA_POSTGRES_BIN` comes
/// first.
pub fn client_program(name: &str, least: u32, prefer: Prefer) -> anyhow::Result<PathBuf> {
    let least = least.max(OLDEST);
    let usable = |folder: PathBuf| {
        let program = folder.join(name);
        Some((major_version(&program).filter(|it| *it >= least)?, program))
    };
    let installed = usual_folders().into_iter().filter_map(usable);
    let found = named_folder().and_then(usable).or_else(|| match prefer {
        Prefer::Oldest => installed.min(),
        Prefer::Newest => installed.max(),
    });
    match found {
        Some((_, program)) => Ok(program),
        None if is_in_image() => bail!(
            "this image has no {name}. Run it in PostgreSQL's container, as docs/backups.md shows"
        ),
        None => bail!(
            "{name} of PostgreSQL {least} or later is not installed. Install it (Debian, Ubuntu: \
             apt-get install postgresql-client-{least}), or name its folder in STEMMA_POSTGRES_BIN"
        ),
    }
}

impl Binaries {
    /// The version that made `cluster` or, for a new one, the newest.
    pub fn find(cluster: &Path) -> anyhow::Result<Self> {
        let needed: Option<u32> = fs::read_to_string(cluster.join("PG_VERSION"))
            .ok()
            .and_then(|text| text.trim().parse().ok());
        let folders = named_folder().map_or_else(usual_folders, |folder| vec![folder]);
        let found = (folders.into_iter())
            .filter(|folder| folder.join("initdb").is_file())
            .filter_map(|folder| Some((major_version(&folder.join("postgres"))?, folder)))
            .filter(|(version, _)| {
                *version >= OLDEST && needed.is_none_or(|needed| needed == *version)
            })
            .max();
        match (found, needed) {
            (Some((_, folder)), _) => Ok(Self { folder }),
            (None, _) if is_in_image() => bail!(
                "this image has no PostgreSQL. Set DATABASE_URL to a running one, as in \
                 postgres://USER:PASSWORD@HOST/DATABASE, or use docker-compose.yml, which runs one"
            ),
            (None, Some(needed)) => {
                bail!(
                    "{} needs PostgreSQL {needed}, which is not installed. {HOW_TO_INSTALL}",
                    cluster.display()
                )
            }
            (None, None) => {
                bail!("PostgreSQL {OLDEST} or later is not installed. {HOW_TO_INSTALL}")
            }
        }
    }

    /// A command for `program` on `cluster`. PostgreSQL refuses to run as root, so root runs it as
    /// the cluster's owner.
    pub fn command(&self, program: &str, cluster: &Path) -> anyhow::Result<Command> {
        let program = self.folder.join(program);
        let mut command = Command::new(&program);
        command.env("PGDATA", cluster);
        if Uid::effective().is_root() {
            if cfg!(target_os = "linux") {
                // That user may be barred from a parent folder, such as root's home. An open
                // descriptor gets past it.
                command = Command::new("/bin/sh");
                command
                    .args(["-c", "exec \"$0\" \"$@\" 9<&0 </dev/null"])
                    .arg(program);
                command
                    .stdin(File::open(cluster)?)
                    .env("PGDATA", "/proc/self/fd/9");
            }
            let owner = fs::metadata(cluster)?;
            command.uid(owner.uid()).gid(owner.gid());
        }
        command.current_dir("/");
        Ok(command)
    }

    /// Builds the cluster beside its place and then moves it in, so an interrupted start leaves no
    /// half of one.
    pub fn create_cluster(&self, data_dir: &Path, name: &str) -> anyhow::Result<()> {
        let draft = data_dir.join(format!("{name}.new"));
        let _ = fs::remove_dir_all(&draft);
        DirBuilder::new().mode(0o700).create(&draft)?;
        if Uid::effective().is_root() {
            let user = ["postgres", "nobody"]
                .into_iter()
                .find_map(|name| User::from_name(name).ok().flatten());
            let user = user.context(
                "PostgreSQL cannot run as root, and there is no user \"postgres\" or \"nobody\"",
            )?;
            chown(&draft, Some(user.uid.as_raw()), Some(user.gid.as_raw()))?;
        }
        let options = [
            "--username=stemma",
            "--auth=trust",
            "--encoding=UTF8",
            "--locale=C",
            "--no-instructions",
        ];
        let output = self
            .command("initdb", &draft)?
            .args(options)
            .output()
            .context("cannot run initdb")?;
        ensure!(
            output.status.success(),
            "initdb failed: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        File::options()
            .append(true)
            .open(draft.join("postgresql.conf"))?
            .write_all(SETTINGS.as_bytes())?;
        Ok(fs::rename(draft, data_dir.join(name))?)
    }
}
