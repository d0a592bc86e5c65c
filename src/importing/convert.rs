//! Turns a record's cells into the values of a type's fields.

use std::collections::HashMap;
use std::path::PathBuf;

use indexmap::IndexMap;
use serde_json::{Value, json};

use super::attachments::Folders;
use super::columns::{Columns, Target, can_be_kept, loose};
use super::markdown::date_in_name;
use super::record::{Cell, Record};
use super::spelling::{self, Habits, Unclear};
use crate::error::quoted;
use crate::model::ids::check_id;
use crate::model::json;
use crate::model::limits::Limits;
use crate::model::patch::{Identifier, MemberChange, Patch, Verb};
use crate::model::schema::{Attribute, ContentType, Kind, Relationship, Schema};

pub struct Converter {
    pub schema: &'static Schema,
    pub ty: &'static ContentType,
    pub limits: Limits,
    pub columns: Columns,
    pub folders: Folders,
    /// The loose names of the columns that name a file to read.
    pub read: Vec<String>,
    /// What the options and the file's form say.
    pub given: Habits,
    pub habits: HashMap<String, Habits>,
}

/// A record's fields. A past version has those that do not fit too, as far as they can be stored.
#[derive(Default)]
pub struct Fields {
    pub patch: Patch,
    pub files: IndexMap<&'static str, Files>,
    /// Each with its column.
    pub faults: Vec<(String, String)>,
    /// The columns that no field takes, each with the sentence that says so.
    pub left_over: Vec<(String, String)>,
}

/// What is to be stored for a `file` attribute.
#[derive(Default)]
pub struct Files {
    /// `None` keeps those that it has.
    pub paths: Option<Vec<PathBuf>>,
    pub alt: Option<Value>,
}

/// The items of a list: those of front matter or of a JSON array, or else what commas part.
fn items(cell: &Cell, is_list: bool) -> Vec<Cell> {
    match cell {
        Cell::Empty => Vec::new(),
        Cell::List(items) => items
            .iter()
            .filter(|it| **it != Cell::Empty)
            .cloned()
            .collect(),
        Cell::Bare(text) | Cell::Quoted(text) if is_list => {
            match serde_json::from_str::<Vec<Value>>(text) {
                Ok(values) => values
                    .iter()
                    .map(|it| {
                        it.as_str()
                            .map_or(Cell::Bare(it.to_string()), |it| Cell::Quoted(it.into()))
                    })
                    .collect(),
                Err(_) => text
                    .split(',')
                    .map(str::trim)
                    .filter(|it| !it.is_empty())
                    .map(|it| Cell::Bare(it.into()))
                    .collect(),
            }
        }
        other => vec![other.clone()],
    }
}

/// The texts of a field that takes one, or several.
fn names(cell: &Cell, is_list: bool) -> Result<Vec<String>, String> {
    let items = items(cell, is_list);
    let names: Option<Vec<&str>> = items.iter().map(|it| it.text().map(str::trim)).collect();
    match names.filter(|names| is_list || names.len() < 2) {
        Some(names) => Ok(names
            .into_iter()
            .filter(|it| !it.is_empty())
            .map(str::to_owned)
            .collect()),
        None if is_list => Err("A list of texts is expected.".into()),
        None => Err("One text is expected.".into()),
    }
}

/// One value of an attribute that is no file. What has no reading is left for the check to refuse.
pub fn scalar(kind: Kind, cell: &Cell, habits: Habits) -> Result<Value, String> {
    let Some(text) = cell.text() else {
        return Ok(cell.to_json());
    };
    let is_bare = matches!(cell, Cell::Bare(_));
    let read = match kind {
        Kind::Json if is_bare && text.trim_start().starts_with(['{', '[']) => {
            return json::parse(text.as_bytes(), 120).map_err(|error| error.to_string());
        }
        Kind::Json | Kind::File => return Ok(cell.to_json()),
        Kind::String if is_bare => return Ok(text.trim().into()),
        Kind::String | Kind::Text => return Ok(text.into()),
        _ if text.trim().is_empty() => return Ok(Value::Null),
        Kind::Boolean => spelling::boolean(text)
            .map(Value::from)
            .ok_or(Unclear::Malformed),
        Kind::Integer | Kind::Number => (habits.number(text, kind == Kind::Integer))
            .and_then(|number| number.parse().map_err(|_| Unclear::Malformed)),
        Kind::Date => habits.date(text).map(Value::from),
        Kind::Datetime => habits.datetime(text).map(Value::from),
    };
    read.map_err(|unclear| match unclear {
        Unclear::Ambiguous(option) => format!(
            "{} can be read in two ways. Choose with {option}.",
            quoted(text)
        ),
        Unclear::Malformed => {
            let other = Habits {
                order: None,
                decimal: None,
                ..habits
            };
            let has_habits = habits.order.is_some() || habits.decimal.is_some();
            match has_habits && scalar(kind, cell, other).is_ok() {
                true => format!(
                    "{} is written differently from the rest of the column.",
                    quoted(text)
                ),
                false => format!("{} is not {}.", quoted(text), kind.described()),
            }
        }
    })
}

impl Converter {
    /// Whether a first pass over the source could settle how anything is written.
    pub fn needs_survey(&self) -> bool {
        self.ty.attributes.iter().any(|it| {
            matches!(
                it.kind,
                Kind::Integer | Kind::Number | Kind::Date | Kind::Datetime
            )
        })
    }

    pub fn survey(&mut self, record: &Record) {
        for (column, cell) in &record.cells {
            if let Target::Attribute(attribute, None) = self.columns.target(column)
                && matches!(
                    attribute.kind,
                    Kind::Integer | Kind::Number | Kind::Date | Kind::Datetime
                )
            {
                let habits = self.habits.entry(column.clone()).or_insert(self.given);
                items(cell, attribute.list)
                    .iter()
                    .filter_map(Cell::text)
                    .for_each(|it| habits.learn(it));
            }
        }
    }

    pub fn convert(&mut self, record: &Record) -> Fields {
        let (mut fields, mut values) = (Fields::default(), IndexMap::<String, Value>::new());
        let mut sources = HashMap::new();
        let in_name = date_in_name(&record.id)
            .map(|cell| ("date".to_owned(), cell))
            .filter(|_| {
                record.body.is_some()
                    && matches!(self.columns.target("date"), Target::Attribute(..))
            });
        let is_given =
            |(name, cell): &&(String, Cell)| loose(name) == "date" && *cell != Cell::Empty;
        let in_name = in_name.filter(|_| !record.cells.iter().any(|it| is_given(&it)));
        for (column, cell) in record.cells.iter().chain(&in_name) {
            let target = self.columns.target(column);
            let inside = if let Target::Attribute(_, key) = &target {
                key.clone()
            } else {
                None
            };
            if let Some(field) = target.field().filter(|_| *cell != Cell::Empty)
                && let Some(other) = sources.insert((field, inside), column)
            {
                fields.faults.push((
                    column.clone(),
                    format!("{} goes to {field:?} too. Skip one.", quoted(other)),
                ));
            }
            if let Err(fault) =
                self.place(record, (column, cell), &target, &mut fields, &mut values)
            {
                fields.faults.push((column.clone(), fault));
                match target {
                    Target::Attribute(it, None) if it.kind != Kind::File => {
                        drop(values.insert(it.name().into(), cell.to_json()))
                    }
                    _ => {}
                }
            }
        }
        if let Some((attribute, body)) = self.columns.body.zip(record.body.as_deref()) {
            values.insert(attribute.name().into(), body.into());
        }
        for (name, value) in values {
            let column = self.columns.column_of(&name);
            let is_refused = fields.faults.iter().any(|(other, _)| other == column);
            // As in a request, where the value would stand three levels down.
            let stored = json::parse(value.to_string().as_bytes(), self.limits.json_depth - 3);
            let attribute = self.ty.attribute(&name).filter(|_| !is_refused);
            let fault = stored
                .clone()
                .and_then(|value| attribute.map_or(Ok(()), |it| it.check(&value)))
                .err();
            fields
                .faults
                .extend(fault.map(|error| (column.to_owned(), error.to_string())));
            fields
                .patch
                .attributes
                .push((name, (&stored.unwrap_or_default()).into()));
        }
        fields
    }

    fn place(
        &self,
        record: &Record,
        (column, cell): (&str, &Cell),
        target: &Target,
        fields: &mut Fields,
        values: &mut IndexMap<String, Value>,
    ) -> Result<(), String> {
        let read = match cell.text().filter(|_| self.read.contains(&loose(column))) {
            Some(name) => Some(Cell::Quoted(self.folders.read_text(
                name.trim(),
                &record.folder,
                self.limits.content_bytes,
            )?)),
            None => None,
        };
        let cell = read.as_ref().unwrap_or(cell);
        match target {
            Target::Attribute(attribute, key) if attribute.kind == Kind::File => {
                let files = fields.files.entry(attribute.name()).or_default();
                if key.is_some() {
                    files.alt = Some(json!(cell.text()));
                } else {
                    let paths = names(cell, attribute.list)?.into_iter();
                    let paths = paths.map(|name| self.folders.find(&name, &record.folder));
                    files.paths = Some(Vec::new());
                    files.paths = Some(paths.collect::<Result<_, _>>()?);
                }
            }
            Target::Attribute(attribute, Some(key)) => {
                let mut place = values.entry(attribute.name().into()).or_default();
                for key in key.split('.') {
                    if !place.is_object() {
                        *place = json!({});
                    }
                    place = &mut place[key];
                }
                *place = cell.to_json();
            }
            // A key that was dropped does not undo one that has taken its place.
            Target::Attribute(attribute, None) if *cell == Cell::Empty => {
                values.entry(attribute.name().into()).or_default();
            }
            Target::Attribute(attribute, None) => drop(values.insert(
                attribute.name().into(),
                self.value(attribute, column, cell)?,
            )),
            Target::Relationship(relationship) => {
                let changes = &mut fields.patch.relationships;
                changes.retain(|it| {
                    *cell == Cell::Empty || !std::ptr::eq(it.relationship, *relationship)
                });
                if !changes
                    .iter()
                    .any(|it| std::ptr::eq(it.relationship, *relationship))
                {
                    changes.push(self.members(relationship, cell)?);
                }
            }
            // A sheet has no types, so there the text stays text.
            Target::Unknown => {
                let text = cell.text().filter(|_| record.body.is_none());
                values.insert(
                    column.into(),
                    text.map_or_else(|| cell.to_json(), Value::from),
                );
            }
            Target::Nowhere => {}
            Target::LeftOver(why) => {
                if *cell != Cell::Empty || record.commit.is_none() {
                    fields.left_over.push((column.to_owned(), why.clone()));
                }
                if can_be_kept(column) && self.ty.field_names().all(|name| name != column) {
                    values.insert(column.into(), cell.to_json());
                }
            }
        }
        Ok(())
    }

    fn value(&self, attribute: &Attribute, column: &str, cell: &Cell) -> Result<Value, String> {
        let habits = self.habits.get(column).copied().unwrap_or(self.given);
        match attribute.list {
            true => items(cell, true)
                .iter()
                .map(|item| scalar(attribute.kind, item, habits))
                .collect(),
            false => scalar(attribute.kind, cell, habits),
        }
    }

    /// Where there are several target types, a member is written `type/id`.
    fn members(
        &self,
        relationship: &'static Relationship,
        cell: &Cell,
    ) -> Result<MemberChange, String> {
        let (types, mut members) = (self.schema.targets(relationship), Vec::new());
        for name in indexmap::IndexSet::<String>::from_iter(names(cell, relationship.many)?) {
            let typed = name
                .split_once('/')
                .and_then(|(ty, id)| Some((*types.iter().find(|it| it.names.has(ty))?, id)));
            let (ty, id) = match types[..] {
                [only] => (only, name.as_str()),
                _ => typed.ok_or_else(|| {
                    format!(
                        "Write {} as TYPE/ID, with one of: {}.",
                        quoted(&name),
                        relationship.to.join(", ")
                    )
                })?,
            };
            check_id(id)?;
            let pointer = format!("/data/relationships/{}", relationship.name());
            members.push(Identifier {
                ty,
                id: id.to_owned(),
                revision: None,
                meta: None,
                pointer,
            });
        }
        Ok(MemberChange {
            relationship,
            verb: Verb::Replace,
            members,
        })
    }
}
