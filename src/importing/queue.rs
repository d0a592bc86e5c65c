//! Records that wait their turn in a temporary file, so that they take no memory.

use std::fs::File;
use std::io::{BufReader, BufWriter, Seek};

use super::record::{Record, Records};

#[derive(Default)]
pub struct Queue(Option<BufWriter<File>>);

impl Queue {
    pub fn push(&mut self, record: &Record) -> anyhow::Result<()> {
        let file = match &mut self.0 {
            Some(file) => file,
            none => none.insert(BufWriter::new(tempfile::tempfile()?)),
        };
        Ok(serde_json::to_writer(file, record)?)
    }

    /// Empties it.
    pub fn take(&mut self) -> anyhow::Result<Records> {
        let Some(writer) = self.0.take() else {
            return Ok(Box::new(std::iter::empty()));
        };
        let mut file = writer.into_inner()?;
        file.rewind()?;
        let records = serde_json::Deserializer::from_reader(BufReader::new(file)).into_iter();
        Ok(Box::new(records.map(|record| Ok(record?))))
    }
}
