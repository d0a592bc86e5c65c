//! Checks one attribute's keys, and builds it.

use std::cmp::Ordering;
use std::path::Path;

use regex::Regex;
use serde_json::Value;
use toml::Spanned;

use super::file::{self, Name};
use super::types::granularity;
use super::{Checked, mistake};
use crate::model::file::FileRules;
use crate::model::private_fields::FieldAccess;
use crate::model::rules::{Rules, compare};
use crate::model::schema::{Attribute, Caption, Granularity, Kind, Names};
use crate::model::search::Weight;

/// TOML's dates and times become strings.
fn to_json(value: &toml::Value) -> Value {
    match value {
        toml::Value::Datetime(at) => at.to_string().into(),
        toml::Value::Array(items) => items.iter().map(to_json).collect(),
        toml::Value::Table(table) => (table.iter())
            .map(|(key, value)| (key.clone(), to_json(value)))
            .collect(),
        scalar => serde_json::to_value(scalar).unwrap_or_default(),
    }
}

/// Refuses a key that is given, unless it `applies`.
fn only<T>(given: &Option<Spanned<T>>, applies: bool, rule: &str) -> Checked<()> {
    match given {
        Some(given) if !applies => Err(mistake(given, rule)),
        _ => Ok(()),
    }
}

fn check_keys_apply(field: &file::Attribute) -> Checked<()> {
    let (kind, list) = (field.kind, field.list);
    let (is_text, is_file) = (
        matches!(kind, Kind::String | Kind::Text),
        kind == Kind::File,
    );
    let is_ordered = matches!(
        kind,
        Kind::Integer | Kind::Number | Kind::Date | Kind::Datetime
    );
    let for_ranges = "min and max are for numbers, dates and lists; text takes min_length and \
        max_length";
    only(&field.min, list || is_ordered, for_ranges)?;
    only(&field.max, list || is_ordered, for_ranges)?;
    let for_text = "only string and text attributes take min_length, max_length, pattern or search";
    only(&field.min_length, is_text, for_text)?;
    only(&field.max_length, is_text, for_text)?;
    only(&field.pattern, is_text, for_text)?;
    only(&field.search, is_text, for_text)?;
    let for_files = "only a file attribute takes accept, max_bytes or strip_location";
    only(&field.accept, is_file, for_files)?;
    only(&field.max_bytes, is_file, for_files)?;
    only(&field.strip_location, is_file, for_files)?;
    only(&field.default, !is_file, "a file has no default")?;
    only(
        &field.schema,
        kind == Kind::Json,
        "only a json attribute takes a schema",
    )?;
    let for_format = "only a text attribute that is no list takes a format";
    only(&field.format, kind == Kind::Text && !list, for_format)
}

pub(super) fn attribute(
    names: Names,
    at: &Name,
    field: &file::Attribute,
    folder: &Path,
) -> Checked<Attribute> {
    let (kind, list) = (field.kind, field.list);
    if (field.unique || field.indexed) && (list || kind.is_structured()) {
        let cause = "a file, list or json attribute cannot be unique or indexed";
        return Err(mistake(at, format!("{:?}: {cause}", names.current)));
    }
    check_keys_apply(field)?;
    let merge = granularity(field.merge.as_ref(), kind == Kind::Text && !list)?;
    let mut attribute = Attribute {
        names,
        kind,
        list,
        required: field.required,
        unique: field.unique,
        indexed: field.indexed,
        localized: field.localized,
        access: FieldAccess {
            read: field.read,
            write: field.write,
        },
        merge: if kind == Kind::File && !list {
            Granularity::Whole
        } else {
            merge
        },
        one_of: one_of(field)?,
        schema: (field.schema.as_ref().map(|path| schema(path, folder))).transpose()?,
        caption: Caption {
            label: field.label.clone(),
            description: field.description.clone(),
        },
        default: None,
        value_rule: None,
        rules: rules(field)?,
        file_rules: file_rules(field)?,
        format: field.format.as_ref().map(|it| *it.get_ref()),
        search: field.search.as_ref().map_or(Ok(None), weight)?,
    };
    if let Some(given) = &field.default {
        let value = to_json(given.get_ref());
        let refuse = |error| mistake(given, format!("the default does not fit: {error}"));
        attribute.check(&value).map_err(refuse)?;
        attribute.default = Some((&value).into());
    }
    Ok(attribute)
}

fn one_of(field: &file::Attribute) -> Checked<Vec<Value>> {
    let Some(given) = &field.one_of else {
        return Ok(Vec::new());
    };
    let choices = Vec::from_iter(given.get_ref().iter().map(to_json));
    match choices.iter().find(|value| !field.kind.accepts(value)) {
        Some(value) => Err(mistake(
            given,
            format!(
                "one_of holds {value}, which is not {}",
                field.kind.described()
            ),
        )),
        None if choices.is_empty() => Err(mistake(given, "one_of needs at least one value")),
        None => Ok(choices),
    }
}

fn schema(path: &Spanned<String>, folder: &Path) -> Checked<jsonschema::Validator> {
    let compile = || {
        let schema: Value =
            serde_json::from_str(&crate::text::read(&folder.join(path.get_ref()))?)?;
        jsonschema::validator_for(&schema)
            .map_err(|error| anyhow::anyhow!("not a usable JSON Schema: {error}"))
    };
    compile().map_err(|error| mistake(path, format!("{}: {error:#}", path.get_ref())))
}

fn rules(field: &file::Attribute) -> Checked<Rules> {
    let kind = if field.list {
        Kind::Integer
    } else {
        field.kind
    };
    let bound = |given: &Spanned<toml::Value>| match to_json(given.get_ref()) {
        value if kind.accepts(&value) => Ok(value),
        value => Err(mistake(
            given,
            format!("{value} is not {}", kind.described()),
        )),
    };
    let pattern = |given: &Spanned<String>| {
        Regex::new(given.get_ref()).map_err(|error| {
            let cause = error.to_string();
            let cause = cause.rsplit("error: ").next().unwrap_or_default();
            mistake(given, format!("the pattern is not usable: {cause}"))
        })
    };
    let rules = Rules {
        min: field.min.as_ref().map(bound).transpose()?,
        max: field.max.as_ref().map(bound).transpose()?,
        min_length: field.min_length.as_ref().map(|it| *it.get_ref()),
        max_length: field.max_length.as_ref().map(|it| *it.get_ref()),
        pattern: field.pattern.as_ref().map(pattern).transpose()?,
    };
    let order = (rules.min.as_ref().zip(rules.max.as_ref())).and_then(|(a, b)| compare(kind, a, b));
    only(
        &field.max,
        order != Some(Ordering::Greater),
        "max is less than min",
    )?;
    let is_possible = rules.min_length <= rules.max_length;
    only(
        &field.max_length,
        is_possible,
        "max_length is less than min_length",
    )?;
    Ok(rules)
}

fn file_rules(field: &file::Attribute) -> Checked<FileRules> {
    let accept = field.accept.iter().flat_map(|it| it.get_ref().names());
    let accept = Vec::from_iter(accept.map(|pattern| pattern.to_lowercase()));
    let is_media_type = |pattern: &String| {
        let is_word =
            |word: &str| word == "*" || !word.is_empty() && !word.contains(['*', '/', ' ']);
        (pattern.split_once('/')).is_some_and(|(first, second)| is_word(first) && is_word(second))
    };
    let expected = "accept takes media types, such as \"image/*\" or \"application/pdf\"";
    only(
        &field.accept,
        !accept.is_empty() && accept.iter().all(is_media_type),
        expected,
    )?;
    Ok(FileRules {
        accept,
        max_bytes: field.max_bytes.as_ref().map(|it| *it.get_ref()),
        strip_location: field
            .strip_location
            .as_ref()
            .is_some_and(|it| *it.get_ref()),
    })
}

fn weight(given: &Spanned<toml::Value>) -> Checked<Option<Weight>> {
    Ok(
        match (given.get_ref().as_bool(), given.get_ref().as_str()) {
            (Some(false), _) => None,
            (_, Some("A")) => Some(Weight::A),
            (_, Some("B")) => Some(Weight::B),
            (_, Some("C")) => Some(Weight::C),
            (Some(true), _) | (_, Some("D")) => Some(Weight::D),
            _ => {
                return Err(mistake(
                    given,
                    "search is true, or a weight from \"A\" to \"D\"",
                ));
            }
        },
    )
}
