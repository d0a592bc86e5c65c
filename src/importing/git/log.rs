//! Asks the `git` program what each commit did to the Markdown files.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, ensure};

use crate::importing::markdown::EXTENSIONS;

const NO_GIT: &str = "cannot run git, which --git needs";

pub struct LoggedCommit {
    pub hash: String,
    pub seconds: i64,
    pub author: String,
    pub subject: String,
    pub changes: Vec<FileChange>,
}

/// Paths are from the repository's root.
pub struct FileChange {
    /// `None` if the file is new.
    pub from: Option<String>,
    /// The path and the blob's hash. `None` if the file is deleted.
    pub to: Option<(String, String)>,
}

fn git(folder: &Path) -> Command {
    let mut command = Command::new("git");
    // A repository's own settings could name a program for git to run.
    command
        .args(["--no-optional-locks", "-c", "core.fsmonitor=false", "-C"])
        .arg(folder)
        .stdin(Stdio::null());
    command
}

pub fn ask(folder: &Path, arguments: &[&str]) -> anyhow::Result<String> {
    let output = git(folder).args(arguments).output().context(NO_GIT)?;
    ensure!(
        output.status.success(),
        "git says: {}",
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// The first-parent history of the whole repository, oldest first, since files may have come from
/// outside the folder. The options keep a user's own settings from changing the output.
pub fn commits(folder: &Path) -> anyhow::Result<Vec<LoggedCommit>> {
    let options = "-c diff.relative=false -c log.follow=false -c log.showSignature=false \
        -c log.diffMerges=first-parent log --first-parent -m --root --reverse --raw -z --no-abbrev \
        -M -l0 --no-color --no-notes --encoding=UTF-8 --format=%H%x00%ct%x00%aN%x00%s HEAD --";
    let patterns = EXTENSIONS.map(|it| format!(":(top,glob,icase)**/*.{it}"));
    let arguments = options
        .split_whitespace()
        .chain(patterns.iter().map(String::as_str));
    let log = ask(folder, &Vec::from_iter(arguments))?;
    let (mut words, mut commits) = (log.split_terminator('\0'), Vec::<LoggedCommit>::new());
    while let Some(word) = words.next() {
        let mut next = || {
            words
                .next()
                .map(str::to_owned)
                .context("git's log ends early")
        };
        let word = word.trim_start_matches('\n');
        match (
            word.strip_prefix(':')
                .map(|it| Vec::from_iter(it.split(' '))),
            commits.last_mut(),
        ) {
            (Some(raw), Some(commit)) if raw.len() == 5 => {
                let first = next()?;
                let second = if raw[4].starts_with('R') {
                    next()?
                } else {
                    first.clone()
                };
                // Other modes are of links, of submodules, and of no file at all.
                let is_file = |mode: &str| mode.starts_with("100");
                commit.changes.push(FileChange {
                    from: is_file(raw[0]).then_some(first),
                    to: is_file(raw[1]).then(|| (second, raw[3].to_owned())),
                });
            }
            _ => commits.push(LoggedCommit {
                hash: word.to_owned(),
                seconds: next()?.parse().context("git's log has an unknown form")?,
                author: next()?,
                subject: next()?,
                changes: Vec::new(),
            }),
        }
    }
    Ok(commits)
}

/// One `git cat-file` that gives any number of files.
pub struct Blobs {
    child: Child,
    output: BufReader<ChildStdout>,
}

impl Blobs {
    pub fn start(folder: &Path) -> anyhow::Result<Self> {
        let mut command = git(folder);
        command
            .args(["cat-file", "--batch"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut child = command.spawn().context(NO_GIT)?;
        let output = BufReader::new(child.stdout.take().context(NO_GIT)?);
        Ok(Self { child, output })
    }

    /// A file past `limit` is cut just after it.
    pub fn read(&mut self, hash: &str, limit: usize) -> anyhow::Result<Vec<u8>> {
        let input = self.child.stdin.as_mut().context(NO_GIT)?;
        input
            .write_all(format!("{hash}\n").as_bytes())
            .ok()
            .context("git has stopped")?;
        let (mut head, mut bytes) = (String::new(), Vec::new());
        self.output.read_line(&mut head)?;
        let size = head
            .split_whitespace()
            .nth(2)
            .and_then(|it| it.parse::<u64>().ok());
        let size = size.with_context(|| format!("the repository lacks the object {hash}"))?;
        let kept = size.min(limit as u64 + 1);
        self.output.by_ref().take(kept).read_to_end(&mut bytes)?;
        let skipped = std::io::copy(
            &mut self.output.by_ref().take(size + 1 - kept),
            &mut std::io::sink(),
        )?;
        ensure!(bytes.len() as u64 + skipped == size + 1, "git has stopped");
        Ok(bytes)
    }
}

impl Drop for Blobs {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
