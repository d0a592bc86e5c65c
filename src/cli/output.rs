//! What long commands write: progress, and files that never look whole before they are.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use tempfile::NamedTempFile;

/// The most that a pipe takes whole or not at all, on Linux.
const ATOMIC_WRITE: usize = 4096;

/// A bar on a terminal; elsewhere, a line every few seconds. `unit` is what it counts.
pub fn progress(template: &str, unit: &'static str) -> anyhow::Result<ProgressBar> {
    let bar = ProgressBar::no_length().with_style(ProgressStyle::with_template(template)?);
    if !io::stderr().is_terminal() {
        let watched = bar.clone();
        std::thread::spawn(move || {
            loop {
                std::thread::sleep(Duration::from_secs(5));
                if watched.is_finished() {
                    break;
                }
                let _ = writeln!(io::stderr(), "{} {unit} so far", watched.position());
            }
        });
    }
    Ok(bar)
}

/// A file that is moved into place when it is whole, so a failure leaves an earlier one as it was.
pub struct PartialFile {
    pub file: NamedTempFile,
    path: PathBuf,
    folder: PathBuf,
}

impl PartialFile {
    pub fn for_path(path: &Path) -> anyhow::Result<Self> {
        let folder = path.parent().filter(|folder| *folder != "");
        let folder = folder.unwrap_or(Path::new("."));
        let file = (tempfile::Builder::new()
            .prefix(".stemma-")
            .suffix(".partial"))
        .tempfile_in(folder)
        .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self {
            file,
            path: path.to_owned(),
            folder: folder.to_owned(),
        })
    }

    pub fn finish(self) -> anyhow::Result<()> {
        self.file.as_file().sync_all()?;
        let moved = self.file.persist(&self.path);
        moved.with_context(|| format!("cannot write {}", self.path.display()))?;
        // Not every file system can sync a folder.
        let _ = File::open(self.folder).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

/// Passes on lines of JSON objects so that, until `finish`, what has left always ends in mid-line.
/// A stream that is cut off is then no history file, wherever that happens.
pub struct MidLine<W> {
    out: W,
    held: Vec<u8>,
    /// Whether the first line's brace, which left in advance, has yet to be given.
    is_ahead: bool,
}

impl<W: Write> MidLine<W> {
    /// It writes the first brace at once, since an empty file would import too.
    pub fn begin(mut out: W) -> io::Result<Self> {
        out.write_all(b"{")?;
        Ok(Self {
            out,
            held: Vec::new(),
            is_ahead: true,
        })
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.out.write_all(&self.held)
    }
}

impl<W: Write> Write for MidLine<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let skipped = !bytes.is_empty() && std::mem::take(&mut self.is_ahead);
        self.held.extend_from_slice(&bytes[usize::from(skipped)..]);
        let mut rest = &self.held[..];
        while rest.len() > ATOMIC_WRITE {
            let is_mid_line = |end: &usize| rest[end - 1] != b'\n' && rest[*end] != b'\n';
            let end = (1..=ATOMIC_WRITE).rfind(is_mid_line);
            let (piece, after) = rest.split_at(end.unwrap_or(ATOMIC_WRITE));
            self.out.write_all(piece)?;
            rest = after;
        }
        self.held.drain(..self.held.len() - rest.len());
        Ok(bytes.len())
    }

    /// Only `finish` lets the rest go.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Pieces<'a>(&'a mut Vec<Vec<u8>>);

    impl Write for Pieces<'_> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.push(bytes.to_vec());
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn no_piece_but_the_last_ends_a_line_and_the_bytes_stay() {
        for width in 0..40 {
            let text = format!("{{\"a\":\"{}\"}}\n", "x".repeat(width)).repeat(3000);
            let mut pieces = Vec::new();
            let mut out = MidLine::begin(Pieces(&mut pieces)).unwrap();
            (text.as_bytes().chunks(777)).for_each(|chunk| out.write_all(chunk).unwrap());
            out.finish().unwrap();
            assert_eq!(pieces.concat(), text.as_bytes());
            pieces.pop();
            assert!(pieces.len() > 5);
            assert!((pieces.iter()).all(|it| !matches!(it.last(), Some(b'}' | b'\n'))));
        }
    }
}
