//! What an import has to say: counts, warnings and problems.

use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;

use super::columns::Columns;
use super::convert::Fields;
use super::record::Record;
use crate::editing::importing::Outcome;
use crate::error::{Error, Place, quoted};

/// The import stops looking after this many.
const MOST_PROBLEMS: usize = 50;
const MOST_WARNINGS: usize = 50;

#[derive(Default)]
pub struct Report {
    pub counts: HashMap<Outcome, usize>,
    /// By kind: how many, and the first.
    pub warnings: IndexMap<String, (usize, String)>,
    pub problems: Vec<String>,
    /// The ids of the rows that have problems. Referring to one is not another problem.
    pub refused: HashSet<String>,
    /// The columns that have been reported as left over.
    left_over: HashSet<String>,
    /// `column` in a sheet, `key` in front matter.
    pub part: &'static str,
}

impl Report {
    pub fn count(&mut self, outcome: Outcome) {
        *self.counts.entry(outcome).or_default() += 1;
    }

    pub fn is_full(&self) -> bool {
        self.problems.len() >= MOST_PROBLEMS
    }

    pub fn warn(&mut self, kind: &str, example: String) {
        let is_listed = self.warnings.len() < MOST_WARNINGS || self.warnings.contains_key(kind);
        let kind = if is_listed {
            kind
        } else {
            "Other past versions do not fit either"
        };
        self.warnings
            .entry(kind.to_owned())
            .or_insert((0, example))
            .0 += 1;
    }

    pub fn refuse(&mut self, place: &str, column: Option<&str>, detail: &str) {
        let column = column.map(|name| format!(", {} {}", self.part, quoted(name)));
        if !self.is_full() {
            self.problems
                .push(format!("{place}{}: {detail}", column.unwrap_or_default()));
        }
    }

    /// For an error of the write path. `place_of` is given the id that a problem names, if any.
    pub fn refuse_for<'a>(
        &mut self,
        error: &Error,
        columns: &Columns,
        place_of: impl Fn(&str) -> &'a str,
    ) {
        for problem in &error.problems {
            let field = match &problem.place {
                Some(Place::Pointer(pointer)) => pointer.split('/').nth(3),
                _ => None,
            };
            let id = problem.meta.as_ref().and_then(|meta| meta["id"].as_str());
            self.refuse(
                place_of(id.unwrap_or_default()),
                field.map(|it| columns.column_of(it)),
                &problem.detail,
            );
        }
    }

    /// Reports what is wrong with the record. A past version is kept all the same.
    pub fn accepts(&mut self, record: &Record, fields: &Fields) -> bool {
        let place = &record.place;
        if let Some(warning) = &record.warning {
            self.warn(
                "Not every file is read as it is written",
                format!("{place}: {warning}"),
            );
        }
        let faults = fields
            .faults
            .iter()
            .map(|(column, fault)| (Some(column.as_str()), fault));
        let faults = Vec::from_iter(record.fault.iter().map(|fault| (None, fault)).chain(faults));
        if record.is_past() {
            for (column, fault) in faults {
                let what = column.map_or("text".into(), quoted);
                self.warn(
                    &format!("Past versions whose {what} does not fit are kept"),
                    format!("{place}: {fault}"),
                );
            }
            for (column, _) in &fields.left_over {
                self.warn(
                    &format!(
                        "Past versions have a key {}, which no field shows",
                        quoted(column)
                    ),
                    place.clone(),
                );
            }
            return true;
        }
        for (column, fault) in &fields.left_over {
            if self.left_over.insert(column.clone()) {
                self.refuse(place, Some(column), fault);
            }
        }
        // The cells of a row that was not read whole say nothing more.
        for (column, fault) in faults.iter().take(if record.fault.is_some() {
            1
        } else {
            usize::MAX
        }) {
            self.refuse(place, *column, fault);
            self.refused.insert(record.id.clone());
        }
        faults.is_empty()
    }

    pub fn refusal(&self) -> anyhow::Error {
        let count = match self.problems.len() {
            1 => "There is one problem".to_owned(),
            count if self.is_full() => format!("These are the first {count} problems"),
            count => format!("There are {count} problems"),
        };
        anyhow::anyhow!("{count}:\n  {}", self.problems.join("\n  "))
    }
}
