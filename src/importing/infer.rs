//! Works out a type that takes everything in a source.

use std::collections::HashSet;
use std::fmt::Write;

use indexmap::IndexMap;
use unicode_normalization::UnicodeNormalization;
use xxhash_rust::xxh3::xxh3_64;

use super::attachments::Folders;
use super::columns::loose;
use super::convert::scalar;
use super::markdown::date_in_name;
use super::record::{Cell, Record};
use super::spelling::Habits;
use super::{Form, Reading, Source, git};
use crate::error::quoted;
use crate::jsonapi::url_path::RESOURCE_WORDS;
use crate::model::ids::check_id;
use crate::model::json::is_storable_number;
use crate::model::schema::Kind;
use crate::model::site_path;

/// From the narrowest. A column gets the first that takes all its values.
const KINDS: [Kind; 6] = [
    Kind::Integer,
    Kind::Number,
    Kind::Boolean,
    Kind::Date,
    Kind::Datetime,
    Kind::File,
];
const LONGEST_STRING: usize = 200;
/// Columns of these names are text, even if each value so far looks like something else.
const TEXTS: [&str; 4] = ["title", "name", "slug", "description"];
const PATHS: [&str; 4] = ["permalink", "url", "path", "slug"];

pub struct Inferred {
    /// The type's tables, as they go in the configuration.
    pub toml: String,
    /// What the import needs besides the source and the type.
    pub arguments: Vec<String>,
}

/// What all the values of one column have in common.
struct Column {
    name: String,
    habits: Habits,
    kinds: Vec<Kind>,
    count: usize,
    has_lists: bool,
    has_commas: bool,
    is_nested: bool,
    is_long: bool,
    has_slashes: bool,
    /// The value that ruled out the last of the kinds, and where it stands, unless it was the first.
    odd_one: Option<String>,
    /// Hashes of the values, for as long as no two are the same and each could be an id.
    distinct: Option<HashSet<u64>>,
}

fn scalars(cell: &Cell) -> &[Cell] {
    match cell {
        Cell::List(items) => items,
        one => std::slice::from_ref(one),
    }
}

/// Stricter than an import: a zero or a plus at the start, or a space, marks a code such as a
/// postcode or a telephone number.
fn looks_like(kind: Kind, cell: &Cell, text: &str, habits: Habits) -> bool {
    let is_code = text.starts_with('+')
        || text.contains([' ', 'e', 'E'])
        || text.starts_with('0') && text[1..].starts_with(|c: char| c.is_ascii_digit());
    let is_bare = matches!(cell, Cell::Bare(_));
    let is_shaped = match kind {
        Kind::Integer => is_bare && !is_code && text.len() < 16 && !text.contains(['.', ',']),
        Kind::Number => is_bare && !is_code && text.len() < 16,
        Kind::Boolean => {
            is_bare && ["true", "false", "yes", "no"].contains(&text.to_lowercase().as_str())
        }
        _ => true,
    };
    let fits = |value: serde_json::Value| {
        kind.accepts(&value)
            && value
                .as_number()
                .is_none_or(|it| is_storable_number(it.as_str()))
    };
    is_shaped && scalar(kind, cell, habits).is_ok_and(fits)
}

impl Column {
    fn new(name: &str, habits: Habits) -> Self {
        Self {
            name: name.to_owned(),
            habits,
            kinds: if TEXTS.contains(&loose(name).as_str()) {
                Vec::new()
            } else {
                KINDS.into()
            },
            count: 0,
            has_lists: false,
            has_commas: false,
            is_nested: false,
            is_long: false,
            has_slashes: false,
            odd_one: None,
            distinct: Some(HashSet::new()),
        }
    }

    fn add(&mut self, cell: &Cell, record: &Record, folders: &Folders) {
        self.has_lists |= matches!(cell, Cell::List(_));
        self.has_commas |= cell.text().is_some_and(|text| text.contains(','));
        for item in scalars(cell).iter().filter(|it| **it != Cell::Empty) {
            let Some(text) = item.text().map(str::trim) else {
                self.is_nested = true;
                continue;
            };
            if text.is_empty() {
                continue;
            }
            self.count += 1;
            self.is_long |= text.contains('\n') || text.chars().count() > LONGEST_STRING;
            self.has_slashes |= text.contains('/');
            let had_kind = self.count > 1 && !self.kinds.is_empty();
            self.kinds.retain(|kind| match kind {
                Kind::File => folders
                    .find(text, &record.folder)
                    .is_ok_and(|it| is_asset(&it)),
                kind => looks_like(*kind, item, text, self.habits),
            });
            if had_kind && self.kinds.is_empty() {
                self.odd_one = Some(format!("{} in {:?}", quoted(text), record.place));
            }
            let hash = xxh3_64(site_path::key(text).as_bytes());
            self.distinct
                .take_if(|seen| check_id(text).is_err() || !seen.insert(hash));
        }
    }

    fn kind(&self) -> Kind {
        match self
            .kinds
            .first()
            .filter(|_| self.count > 0 && !(self.has_lists && self.has_commas))
        {
            _ if self.is_nested => Kind::Json,
            Some(kind) => *kind,
            None if self.is_long && !self.has_lists => Kind::Text,
            None => Kind::String,
        }
    }

    fn tells_apart(&self, records: usize) -> bool {
        self.count == records && self.distinct.is_some() && !self.has_lists && !self.is_nested
    }
}

/// A value that names a page or a template is better kept as that name.
fn is_asset(path: &std::path::Path) -> bool {
    let extension = path
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    !["", "md", "markdown", "mdx", "html", "htm", "txt", "csv"].contains(&extension.as_str())
}

/// A name that the configuration allows, and that is not among `taken`.
fn field_name(column: &Column, taken: &mut HashSet<String>) -> String {
    let unaccented = column
        .name
        .nfd()
        .filter(|c| !unicode_normalization::char::is_combining_mark(*c));
    let words = String::from_iter(unaccented.map(|c| {
        if c.is_ascii_alphanumeric() || c == '-' {
            c
        } else {
            ' '
        }
    }));
    let mut name = Vec::from_iter(words.split_whitespace()).join("_");
    if name != column.name || name.starts_with(char::is_uppercase) {
        name.make_ascii_lowercase();
    }
    name.truncate(90);
    let name = Some(name.trim_matches(['-', '_']))
        .filter(|it| !it.is_empty())
        .unwrap_or("field");
    let is_reserved = ["id", "type", "links", "relationships"].contains(&name)
        || column.kind() == Kind::File && RESOURCE_WORDS.contains(&name);
    let name = if is_reserved {
        format!("source_{name}")
    } else {
        name.to_owned()
    };
    let numbered = (2..).map(|number| format!("{name}_{number}"));
    let free = std::iter::once(name.clone())
        .chain(numbered)
        .find(|it| taken.insert(loose(it)));
    free.unwrap_or(name)
}

/// The columns, how many records there are, and whether any calls itself a draft.
fn survey(source: &Source, reading: &Reading) -> anyhow::Result<(Vec<Column>, usize, bool)> {
    let folders = Folders::new(&source.path, &reading.files)?;
    let (mut columns, mut count, mut has_drafts) = (IndexMap::<String, Column>::new(), 0, false);
    // Front matter is typed by hand, so there `Title` and `title` are one key.
    let is_markdown = matches!(source.form, Form::Markdown(_));
    let key = |name: &str| {
        if is_markdown {
            loose(name)
        } else {
            name.to_owned()
        }
    };
    if let Form::Csv(file) = &source.form {
        let named = file.header.iter().filter(|name| !name.is_empty());
        columns.extend(named.map(|name| (name.clone(), Column::new(name, source.habits))));
    }
    // The first pass settles how each column is written, which the second needs.
    for is_first_pass in [true, false] {
        for record in source.records()? {
            let record = record?;
            anyhow::ensure!(
                record.fault.is_none(),
                "{}: {}",
                record.place,
                record.fault.unwrap_or_default()
            );
            let in_name = date_in_name(&record.id)
                .filter(|_| is_markdown)
                .map(|cell| ("date".to_owned(), cell));
            for (name, cell) in record.cells.iter().chain(&in_name) {
                let column = columns
                    .entry(key(name))
                    .or_insert_with(|| Column::new(name, source.habits));
                match is_first_pass {
                    true => scalars(cell)
                        .iter()
                        .filter_map(Cell::text)
                        .for_each(|it| column.habits.learn(it)),
                    false => column.add(cell, &record, &folders),
                }
            }
            count += usize::from(is_first_pass);
            has_drafts |= record.says_draft();
        }
    }
    anyhow::ensure!(
        count > 0 || !is_markdown,
        "{} has no Markdown files",
        source.path.display()
    );
    Ok((columns.into_values().collect(), count, has_drafts))
}

/// The type's paths start with its name, unless the source has whole paths.
fn path(
    type_name: &str,
    fields: &[(String, Column)],
    count: usize,
    is_markdown: bool,
) -> Option<String> {
    // A few files, such as those of sections, may be no pages.
    let is_usable = |column: &Column| {
        column.kind() == Kind::String
            && column.tells_apart(column.count)
            && 10 * column.count > 9 * count
    };
    let named = |wanted: &str| {
        fields
            .iter()
            .find(|(name, column)| name == wanted && is_usable(column))
    };
    let found = PATHS
        .into_iter()
        .filter(|it| is_markdown || *it != "url")
        .find_map(named);
    match found {
        Some((name, column)) if column.has_slashes => Some(format!("/{{{name}}}")),
        Some((name, _)) => Some(format!("/{type_name}/{{{name}}}")),
        None => is_markdown.then(|| format!("/{type_name}/{{id}}")),
    }
}

pub fn infer(source: &Source, reading: &Reading, type_name: &str) -> anyhow::Result<Inferred> {
    let (mut columns, count, has_drafts) = survey(source, reading)?;
    let is_markdown = matches!(source.form, Form::Markdown(_));
    let mut arguments = Vec::from_iter(has_drafts.then(|| "--hold-drafts".to_owned()));
    if is_markdown && git::is_committed(&source.path) {
        arguments.insert(0, "--git".to_owned());
    }
    match source.id_column(reading) {
        Ok(id) => columns.retain(|it| Some(it.name.as_str()) != id || loose(&it.name) != "id"),
        Err(error) => {
            let unique = columns
                .iter()
                .find(|it| reading.id.is_none() && it.tells_apart(count));
            arguments.extend(["--id".to_owned(), unique.ok_or(error)?.name.clone()]);
        }
    }
    let mut taken = HashSet::from_iter(is_markdown.then(|| "body".to_owned()));
    let fields = Vec::from_iter(
        columns
            .into_iter()
            .map(|it| (field_name(&it, &mut taken), it)),
    );

    let mut toml = format!("[types.{type_name}]\n");
    let title = fields.iter().find(|(name, it)| {
        ["title", "name"].contains(&name.as_str()) && !it.has_lists && !it.is_nested
    });
    if let Some((name, _)) = title {
        writeln!(toml, "title = \"{name}\"")?;
    }
    if let Some(path) = path(type_name, &fields, count, is_markdown) {
        writeln!(toml, "path = \"{path}\"")?;
    }
    writeln!(toml, "\n[types.{type_name}.attributes]")?;
    for (name, column) in &fields {
        let kind = column.kind();
        let mut keys = vec![format!("type = {}", serde_json::json!(kind))];
        keys.extend((column.has_lists && kind != Kind::Json).then(|| "list = true".into()));
        keys.extend(
            title
                .filter(|(title, _)| title == name)
                .map(|_| "search = \"A\"".into()),
        );
        keys.extend(
            (name == "date" && !column.has_lists && !kind.is_structured())
                .then(|| "indexed = true".into()),
        );
        // An import finds a field by its label too.
        let label = serde_json::json!(column.name)
            .to_string()
            .replace('\u{7f}', "\\u007f");
        keys.extend((loose(name) != loose(&column.name)).then(|| format!("label = {label}")));
        if let Some(odd_one) = column.odd_one.as_ref().filter(|_| kind != Kind::Json) {
            writeln!(toml, "# It would have a narrower type, but for {odd_one}.")?;
        }
        writeln!(toml, "{name} = {{ {} }}", keys.join(", "))?;
    }
    if is_markdown {
        writeln!(
            toml,
            "body = {{ type = \"text\", format = \"markdown\", search = true }}"
        )?;
    }
    Ok(Inferred { toml, arguments })
}
