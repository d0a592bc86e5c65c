//! Splits a Markdown file into its front matter, in YAML or TOML, and the text after it.

use std::collections::HashMap;

use saphyr_parser::{Event, Parser, ScalarStyle};

use super::record::Cell;
use crate::error::quoted;

/// Aliases can make a short text into a huge value.
const MOST_COPIED_BYTES: usize = 4 << 20;
const DEEPEST: usize = 60;

pub struct Document<'a> {
    pub cells: Vec<(String, Cell)>,
    pub body: &'a str,
    pub warning: Option<String>,
}

/// The first line without its end, and what follows that.
fn first_line(text: &str) -> (&str, &str) {
    let (line, rest) = text.split_at(text.find(['\n', '\r']).unwrap_or(text.len()));
    (
        line.trim_end(),
        rest.strip_prefix("\r\n")
            .unwrap_or(rest.get(1..).unwrap_or_default()),
    )
}

pub fn parse(text: &str) -> Result<Document<'_>, String> {
    let start = text.trim_start();
    let (fence, after) = first_line(start);
    let whole = Document {
        cells: Vec::new(),
        body: text,
        warning: None,
    };
    if fence != "---" && fence != "+++" {
        return Ok(whole);
    }
    let mut rest = after;
    let (head, body) = loop {
        let (line, next) = first_line(rest);
        if line == fence || line == "..." && fence == "---" {
            break (&after[..after.len() - rest.len()], next);
        } else if rest.is_empty() {
            return Err(format!("The front matter has no closing {fence}."));
        }
        rest = next;
    };
    // With a line for each before it, errors give the file's own line numbers.
    let skipped = text[..text.len() - start.len()].matches('\n').count();
    let head = "\n".repeat(1 + skipped) + &head.replace("\r\n", "\n").replace('\r', "\n");
    let mut yaml = Yaml::default();
    let read = if fence == "+++" {
        toml(&head)
    } else {
        yaml.parse(&head)
    };
    let cells = match read.map_err(|why| format!("The front matter cannot be read: {why}."))? {
        Cell::Map(cells) => cells,
        Cell::Empty => Vec::new(),
        _ => return Err("The front matter is not a list of keys with their values.".into()),
    };
    let warning = yaml
        .repeated
        .map(|key| format!("The key {} is given twice. The last counts.", quoted(&key)));
    Ok(Document {
        cells,
        body,
        warning,
    })
}

fn toml(text: &str) -> Result<Cell, String> {
    fn cell(value: toml::Value) -> Cell {
        match value {
            toml::Value::String(text) => Cell::Quoted(text),
            toml::Value::Array(items) => Cell::List(items.into_iter().map(cell).collect()),
            toml::Value::Table(table) => {
                Cell::Map(table.into_iter().map(|(key, it)| (key, cell(it))).collect())
            }
            toml::Value::Datetime(at) => Cell::Bare(at.to_string()),
            other => Cell::Bare(other.to_string()),
        }
    }
    let table = toml::from_str(text).map_err(|error| {
        let before = text.bytes().take(error.span().unwrap_or_default().start);
        format!(
            "line {}: {}",
            before.filter(|it| *it == b'\n').count() + 1,
            error.message()
        )
    })?;
    Ok(cell(toml::Value::Table(table)))
}

/// Builds cells from a parser's events, since a YAML library's own values have lost their spelling.
#[derive(Default)]
struct Yaml {
    anchors: HashMap<usize, Cell>,
    copied_bytes: usize,
    repeated: Option<String>,
}

type Events<'a> = dyn Iterator<Item = Result<Event<'a>, String>> + 'a;

impl Yaml {
    fn parse(&mut self, text: &str) -> Result<Cell, String> {
        let mut events = Parser::new_from_str(text).map(|event| match event {
            Ok((event, _)) => Ok(event),
            Err(error) => Err(format!("line {}: {}", error.marker().line(), error.info())),
        });
        let value = self.value(&mut events, 0)?;
        events.try_for_each(|event| event.map(drop))?;
        Ok(value.unwrap_or(Cell::Empty))
    }

    /// `None` at the end of a list, a map or the text.
    fn value(&mut self, events: &mut Events, depth: usize) -> Result<Option<Cell>, String> {
        if depth > DEEPEST || self.copied_bytes > MOST_COPIED_BYTES {
            return Err("it is nested too deeply, or its aliases repeat too much".into());
        }
        let (cell, anchor) = match events.next().transpose()? {
            Some(Event::StreamStart | Event::DocumentStart(_)) => return self.value(events, depth),
            Some(Event::Scalar(text, style, anchor, tag)) => {
                let is_string =
                    style != ScalarStyle::Plain || tag.is_some_and(|it| it.suffix == "str");
                let cell = match &*text {
                    _ if is_string => Cell::Quoted(text.into()),
                    "" | "~" | "null" | "Null" | "NULL" => Cell::Empty,
                    _ => Cell::Bare(text.into()),
                };
                (cell, anchor)
            }
            Some(Event::Alias(anchor)) => {
                let cell = self
                    .anchors
                    .get(&anchor)
                    .ok_or("an alias names what holds it")?;
                self.copied_bytes += cell.bytes();
                (cell.clone(), 0)
            }
            Some(Event::SequenceStart(anchor, _)) => {
                let items = std::iter::from_fn(|| self.value(events, depth + 1).transpose());
                (Cell::List(items.collect::<Result<_, _>>()?), anchor)
            }
            Some(Event::MappingStart(anchor, _)) => (self.map(events, depth + 1)?, anchor),
            _ => return Ok(None),
        };
        if anchor != 0 {
            self.anchors.insert(anchor, cell.clone());
        }
        Ok(Some(cell))
    }

    fn map(&mut self, events: &mut Events, depth: usize) -> Result<Cell, String> {
        let (mut members, mut merged) = (indexmap::IndexMap::new(), Vec::new());
        while let Some(key) = self.value(events, depth)? {
            let key = key
                .text()
                .ok_or("a key is no text. Put a value that starts with {{ in quotes")?;
            match self.value(events, depth)?.unwrap_or(Cell::Empty) {
                Cell::Map(others) if key == "<<" => merged.extend(others),
                value => {
                    if members.insert(key.to_owned(), value).is_some() {
                        self.repeated = Some(key.to_owned());
                    }
                }
            }
        }
        for (key, value) in merged {
            members.entry(key).or_insert(value);
        }
        Ok(Cell::Map(members.into_iter().collect()))
    }
}
