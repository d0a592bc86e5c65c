//! Parses a history file on a thread of its own, one batch ahead of the import.

use anyhow::{Context, anyhow};
use tokio::sync::mpsc;

use super::line::{self, Action, ParsedLine};
use crate::error::Code;
use crate::model::limits::{Limits, exceeded};
use crate::text::Lines;

const BATCH_BYTES: usize = 4 << 20;
const BATCH_LINES: usize = 4_000;

/// Lines, each with its number.
pub type Batch = Vec<(usize, ParsedLine)>;

/// The lines of a history file, parsed, in groups that are stored together.
pub struct Batches(mpsc::Receiver<anyhow::Result<Option<Batch>>>);

impl Batches {
    pub fn read(lines: Lines, limits: Limits) -> Self {
        let (sender, receiver) = mpsc::channel(1);
        std::thread::spawn(move || {
            let ending = read_batches(lines, limits, &sender).map(|()| None);
            let _ = sender.blocking_send(ending);
        });
        Self(receiver)
    }

    /// The end of the file is announced, so that a reader that dies cannot pass for it.
    pub async fn next(&mut self) -> anyhow::Result<Option<Batch>> {
        self.0.recv().await.context("the reader stopped early")?
    }
}

fn read_batches(
    mut lines: Lines,
    limits: Limits,
    sender: &mpsc::Sender<anyhow::Result<Option<Batch>>>,
) -> anyhow::Result<()> {
    let (mut batch, mut bytes) = (Batch::new(), 0);
    let limit = limits.history_line_bytes;
    let ending = loop {
        let text = match lines.next_line(limit) {
            Ok(Some(text)) if text.len() <= limit && text.trim_ascii().is_empty() => continue,
            Ok(Some(text)) => text,
            ending => break ending.map(drop),
        };
        let parsed = match text.len() > limit {
            true => Err(exceeded(
                Code::TooLarge,
                "The line's size in bytes",
                "history_line_bytes",
                limit,
            )),
            false => line::parse(&text, limits.json_depth),
        };
        match parsed {
            Ok(line) => batch.push((lines.number, line)),
            Err(error) => {
                let hint = if error.code() == Code::BadJson {
                    " A history file has one whole JSON object on each line."
                } else {
                    ""
                };
                break Err(anyhow!(
                    "line {}: {}{hint}",
                    lines.number,
                    error.to_string().replace("at line 1 column", "at column")
                ));
            }
        }
        bytes += text.len();
        // Resources are created a batch at a time, and the next line with this id needs a new one.
        let frees_an_id = match batch.last() {
            Some((_, ParsedLine::Resource(line))) => matches!(line.action, Action::Reuse),
            _ => false,
        };
        if frees_an_id || bytes >= BATCH_BYTES || batch.len() >= BATCH_LINES {
            sender
                .blocking_send(Ok(Some(std::mem::take(&mut batch))))
                .map_err(|_| anyhow!("stopped"))?;
            bytes = 0;
        }
    };
    // The lines before a bad one go first, so that the earliest fault is the one reported.
    let _ = sender.blocking_send(Ok(Some(batch)));
    ending
}
