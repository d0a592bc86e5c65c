//! Reads a CSV file as a spreadsheet saves it.

use std::borrow::Cow;
use std::cell::Cell as Counter;
use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, bail, ensure};
use csv::StringRecord;
use encoding_rs::Encoding;

use super::columns::loose;
use super::encodings;
use super::record::{Cell, Record, Records};
use crate::error::quoted;
use crate::text::{self, Lines};

const SEPARATORS: [u8; 4] = *b",;\t|";
const TOTALS: [&str; 7] = [
    "total",
    "totals",
    "grandtotal",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
];
/// The header is among the first rows.
const SAMPLED_ROWS: usize = 30;
/// A row added after the last. If it ends up inside a cell, a quote was never closed.
const END: &str = "\u{1}end\u{1}";

/// A file whose encoding, separator and header are known.
#[derive(Clone)]
pub struct CsvFile {
    path: PathBuf,
    encoding: &'static Encoding,
    longest_row: usize,
    pub separator: u8,
    pub header: Vec<String>,
    header_row: u64,
    /// Whether a space follows each separator, as in a file that was typed.
    is_spaced: bool,
    pub id_column: Option<usize>,
    pub warning: Option<String>,
}

/// The text with `\n` for each line end, and `END` after it.
struct Unified {
    lines: Option<Lines>,
    line: Cursor<Vec<u8>>,
    /// How much more may be read for the present row.
    allowance: Rc<Counter<usize>>,
}

impl Read for Unified {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.line.read(buffer)?;
        let Some(lines) = self.lines.as_mut().filter(|_| count == 0) else {
            return Ok(count);
        };
        let line = lines.next_line(self.allowance.get());
        let line = line.map_err(|error| io::Error::other(format!("{error:#}")))?;
        self.lines.take_if(|_| line.is_none());
        let mut line = line.unwrap_or(END.into());
        // DOS ends a file with this.
        line.pop_if(|last| *last == 0x1a);
        line.push(b'\n');
        let too_long =
            || io::Error::other("a row is past limits.content_bytes. Is a quote not closed?");
        self.allowance.set(
            self.allowance
                .get()
                .checked_sub(line.len())
                .ok_or_else(too_long)?,
        );
        self.line = Cursor::new(line);
        self.line.read(buffer)
    }
}

/// A row's number, as a spreadsheet shows it, and its cells.
type Row = (u64, StringRecord);

fn filled(cells: &StringRecord) -> usize {
    cells.iter().filter(|cell| !cell.trim().is_empty()).count()
}

/// After a space, the CSV reader has taken quotes for part of the text.
fn unspaced(text: &str) -> Cow<'_, str> {
    let inside = text.strip_prefix(" \"").and_then(|it| it.strip_suffix('"'));
    inside.map_or(text.strip_prefix(' ').unwrap_or(text).into(), |it| {
        it.replace("\"\"", "\"").into()
    })
}

/// `="007"` is the formula that keeps a spreadsheet from dropping zeros.
fn cell(text: &str) -> Cell {
    match text.strip_prefix("=\"").and_then(|it| it.strip_suffix('"')) {
        Some(text) if !text.is_empty() && !text.contains('"') => Cell::Quoted(text.into()),
        _ if text.trim().is_empty() => Cell::Empty,
        _ => Cell::Bare(text.into()),
    }
}

impl CsvFile {
    /// `id` names the column of the ids, which the file need not have.
    pub fn open(
        path: &Path,
        id: &str,
        encoding: Option<&'static Encoding>,
        longest_row: usize,
    ) -> anyhow::Result<Self> {
        let mut start = Vec::new();
        File::open(path)?.take(8).read_to_end(&mut start)?;
        if start.starts_with(b"PK\x03\x04") || start.starts_with(b"\xd0\xcf\x11\xe0") {
            bail!("this is a workbook. Save the sheet as CSV, and import that");
        }
        let known = text::marked_encoding(&start)?.or(encoding);
        let encoding =
            known.map_or_else(|| encodings::detect(BufReader::new(File::open(path)?)), Ok)?;
        let unread = Self {
            path: path.to_owned(),
            encoding,
            longest_row,
            separator: b',',
            header: Vec::new(),
            header_row: 0,
            is_spaced: false,
            id_column: None,
            warning: encodings::guessed(encoding).filter(|_| known.is_none()),
        };
        let mut readings = Vec::new();
        for separator in SEPARATORS {
            readings.push(
                Self {
                    separator,
                    ..unread.clone()
                }
                .with_header(id)?,
            );
        }
        let best = readings
            .into_iter()
            .rev()
            .max_by_key(|it| (it.id_column.is_some(), it.header.len()));
        let Some(file) = best.filter(|it| !it.header.is_empty()) else {
            // With the usual separator, an early fault says more than that no header was found.
            unread
                .rows()?
                .take(SAMPLED_ROWS)
                .try_for_each(|row| row.map(drop))?;
            bail!("the file is empty");
        };
        for (index, name) in file.header.iter().enumerate() {
            let is_repeated = !name.is_empty() && file.header[..index].contains(name);
            ensure!(
                !is_repeated,
                "row {}: two columns are named {}",
                file.header_row,
                quoted(name)
            );
        }
        Ok(file)
    }

    /// The header is the first row that names the id's column, or else the first that is more than
    /// half as wide as the widest. What stands above it is a title.
    fn with_header(mut self, id: &str) -> anyhow::Result<Self> {
        let rows = Vec::from_iter(self.rows()?.take(SAMPLED_ROWS).map_while(Result::ok));
        let widest = rows
            .iter()
            .map(|(_, cells)| filled(cells))
            .max()
            .unwrap_or(0);
        let id_in = |cells: &StringRecord| {
            let exact = cells.iter().position(|name| name.trim() == id);
            exact.or_else(|| cells.iter().position(|name| loose(name) == loose(id)))
        };
        let mut wide = rows.iter().filter(|(_, cells)| 2 * filled(cells) > widest);
        if let Some((number, cells)) = wide
            .clone()
            .find(|(_, cells)| id_in(cells).is_some())
            .or(wide.next())
        {
            self.header = Vec::from_iter(cells.iter().map(|name| name.trim().to_owned()));
            (self.header_row, self.id_column) = (*number, id_in(cells));
            self.is_spaced = cells.len() > 1 && cells.iter().skip(1).all(|it| it.starts_with(' '));
        }
        Ok(self)
    }

    /// The rows that are not empty.
    fn rows(&self) -> anyhow::Result<impl Iterator<Item = anyhow::Result<Row>> + use<>> {
        let (allowance, longest_row) = (Rc::new(Counter::new(0)), self.longest_row);
        let text = Unified {
            lines: Some(Lines::or_in(self.encoding, File::open(&self.path)?)?),
            line: Cursor::default(),
            allowance: allowance.clone(),
        };
        let mut builder = csv::ReaderBuilder::new();
        let mut reader = builder
            .has_headers(false)
            .flexible(true)
            .delimiter(self.separator)
            .from_reader(text);
        let mut line_ends_in_cells = 0;
        let mut next = move || {
            let mut cells = StringRecord::new();
            allowance.set(longest_row);
            if !reader.read_record(&mut cells)? || cells.as_slice() == END {
                return Ok(None);
            }
            line_ends_in_cells += cells.as_slice().matches('\n').count() as u64;
            let number = reader.position().line() - 1 - line_ends_in_cells;
            ensure!(
                !cells.as_slice().contains(END),
                "row {}: a quote is never closed",
                number + 1
            );
            Ok(Some((number, cells)))
        };
        let rows = std::iter::from_fn(move || next().transpose());
        Ok(rows.filter(|row| !row.as_ref().is_ok_and(|(_, cells)| filled(cells) == 0)))
    }

    pub fn records(&self) -> anyhow::Result<Records> {
        let (file, name) = (self.clone(), self.path.display().to_string());
        Ok(Box::new(self.rows()?.filter_map(move |row| {
            match row {
                // A sheet that was printed or put together may repeat its header.
                Ok((number, cells))
                    if number <= file.header_row
                        || cells.iter().map(str::trim).eq(&file.header) =>
                {
                    None
                }
                row => Some(
                    row.map(|row| file.record(&name, row))
                        .with_context(|| name.clone()),
                ),
            }
        })))
    }

    fn record(&self, name: &str, (number, cells): Row) -> Record {
        let mut record = Record {
            place: format!("{name}, row {number}"),
            ..Record::default()
        };
        for (index, text) in cells.iter().enumerate() {
            let text = if self.is_spaced {
                unspaced(text)
            } else {
                text.into()
            };
            let text = &*text;
            match (
                self.header.get(index).filter(|name| !name.is_empty()),
                cell(text),
            ) {
                (Some(name), cell) => {
                    if self.id_column == Some(index) {
                        record.id = cell.text().unwrap_or_default().trim().to_owned();
                    }
                    record.cells.push((name.clone(), cell));
                }
                (None, Cell::Empty) => {}
                (None, _) => {
                    let (text, column) = (quoted(text), index + 1);
                    record.fault = Some(format!(
                        "{text} stands in column {column}, which has no name. Does a cell lack its quotes?"
                    ));
                }
            }
        }
        let is_number = |text: &str| !text.contains(char::is_alphabetic);
        if TOTALS.contains(&loose(&record.id).trim_end_matches(':'))
            && cells.iter().filter(|it| !is_number(it)).count() == 1
        {
            record.fault = Some("It looks like a row of sums. Remove it.".into());
        }
        let named = self.header.iter().filter(|name| !name.is_empty()).count();
        if record.cells.len() < named {
            record.fault = Some(format!(
                "It has only {} of the {named} cells.",
                record.cells.len()
            ));
        }
        record
    }
}
