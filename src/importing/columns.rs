//! Decides which field each column or key goes to.

use std::collections::HashMap;

use anyhow::{anyhow, ensure};

use super::Options;
use crate::error::{quoted, unknown};
use crate::model::ids::is_field_name;
use crate::model::schema::{Attribute, ContentType, Kind, Relationship};

#[derive(Clone)]
pub enum Target {
    /// With the key inside it, for a file's `alt` or a member of `json`.
    Attribute(&'static Attribute, Option<String>),
    Relationship(&'static Relationship),
    /// An attribute that the type keeps without knowing it.
    Unknown,
    Nowhere,
    /// With the sentence that says so.
    LeftOver(String),
}

pub struct Columns {
    ty: &'static ContentType,
    /// By the loose form of the column's name.
    chosen: HashMap<String, Target>,
    id: Option<String>,
    /// Takes the text after the front matter.
    pub body: Option<&'static Attribute>,
    /// Each name that has been met.
    known: HashMap<String, Target>,
}

/// The form in which names are compared.
pub fn loose(name: &str) -> String {
    let kept = name
        .chars()
        .filter(|c| !c.is_whitespace() && !"-_".contains(*c));
    kept.flat_map(char::to_lowercase).collect()
}

/// Whether a type that keeps unknown attributes can keep one under this name.
pub fn can_be_kept(name: &str) -> bool {
    is_field_name(name) && !["links", "relationships"].contains(&name)
}

impl Target {
    pub fn field(&self) -> Option<&'static str> {
        match self {
            Target::Attribute(attribute, _) => Some(attribute.name()),
            Target::Relationship(relationship) => Some(relationship.name()),
            _ => None,
        }
    }
}

impl Columns {
    /// `id` is the column of the ids. Only a Markdown source has none.
    pub fn new(
        ty: &'static ContentType,
        options: &Options,
        id: Option<&str>,
    ) -> anyhow::Result<Self> {
        let (chosen, known) = (HashMap::new(), HashMap::new());
        let mut columns = Self {
            ty,
            chosen,
            id: id.map(str::to_owned),
            body: None,
            known,
        };
        if id.is_none() {
            let name = options.body.as_deref().unwrap_or("body");
            let body = ty
                .attribute(name)
                .filter(|it| !it.list && matches!(it.kind, Kind::Text | Kind::String));
            let hint = "Add one, or name another with --body";
            columns.body = Some(body.ok_or_else(|| {
                anyhow!(
                    "{} has no text attribute {name:?} for the Markdown. {hint}",
                    ty.name()
                )
            })?);
        }
        for pair in &options.map {
            let (column, field) = pair
                .rsplit_once('=')
                .ok_or_else(|| anyhow!("--map takes COLUMN=FIELD, not {pair:?}"))?;
            let target = columns.field_named(field.trim());
            let target = target.ok_or_else(|| {
                anyhow!(
                    "--map {pair}: {}",
                    unknown("field", field, ty.field_names())
                )
            })?;
            ensure!(
                columns.chosen.insert(loose(column), target).is_none(),
                "--map names {column:?} twice"
            );
        }
        (columns.chosen).extend(
            options
                .skip
                .iter()
                .map(|column| (loose(column), Target::Nowhere)),
        );
        Ok(columns)
    }

    /// By a field's name or label, exactly or else loosely. `field.key` is a place inside one.
    fn field_named(&self, name: &str) -> Option<Target> {
        let is_body =
            |attribute: &Attribute| self.body.is_some_and(|body| std::ptr::eq(body, attribute));
        let attributes = self.ty.attributes.iter().filter(|it| !is_body(it));
        let attributes = attributes.map(|it| (&it.names, &it.caption, Target::Attribute(it, None)));
        let relationships = self
            .ty
            .relationships
            .iter()
            .filter(|it| it.inverse.is_none());
        let fields = Vec::from_iter(
            attributes
                .chain(relationships.map(|it| (&it.names, &it.caption, Target::Relationship(it)))),
        );
        let by = |form: fn(&str) -> String| {
            let is_same = |known: &str| form(known) == form(name);
            let named = fields.iter().find(|(names, ..)| names.all().any(is_same));
            named.or_else(|| {
                fields
                    .iter()
                    .find(|(_, caption, _)| caption.label.as_deref().is_some_and(is_same))
            })
        };
        if let Some((.., target)) = by(str::to_owned).or_else(|| by(loose)) {
            return Some(target.clone());
        }
        let (field, key) = name.split_once('.')?;
        match self.field_named(field)? {
            Target::Attribute(it, None)
                if !it.list && (it.kind == Kind::Json || it.kind == Kind::File && key == "alt") =>
            {
                Some(Target::Attribute(it, Some(key.to_owned())))
            }
            _ => None,
        }
    }

    pub fn target(&mut self, column: &str) -> Target {
        if let Some(target) = self.known.get(column) {
            return target.clone();
        }
        let chosen = self.chosen.get(&loose(column)).cloned();
        let is_free = self.ty.field_names().all(|name| name != column) && can_be_kept(column);
        let target = match chosen.or_else(|| self.field_named(column)) {
            Some(target) => target,
            None if self.id.as_deref() == Some(column) => Target::Nowhere,
            None if self.ty.keeps_unknown_attributes && is_free => Target::Unknown,
            None => Target::LeftOver(format!(
                "No field of {} takes it. Add one, or give --map {} or --skip {}.",
                self.ty.name(),
                quoted(&format!("{column}=FIELD")),
                quoted(column)
            )),
        };
        self.known.insert(column.to_owned(), target.clone());
        target
    }

    /// The name of a column that goes to the field, or else the field's own.
    pub fn column_of<'a>(&'a self, field: &'a str) -> &'a str {
        let columns = self
            .known
            .iter()
            .filter(|(_, target)| target.field() == Some(field));
        columns
            .map(|(name, _)| name.as_str())
            .min()
            .unwrap_or(field)
    }

    pub fn is_skipped(&self, column: &str) -> bool {
        matches!(self.chosen.get(&loose(column)), Some(Target::Nowhere))
    }

    pub fn has_met(&self, column: &str) -> bool {
        self.known.keys().any(|name| loose(name) == loose(column))
    }
}
