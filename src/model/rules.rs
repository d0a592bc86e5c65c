//! The rules that a value must meet to be published: its range, its length and its pattern.

use std::cmp::Ordering;

use regex::Regex;
use serde_json::Value;

use super::content::Content;
use super::schema::{Attribute, ContentType, Kind};
use super::time;
use crate::error::{Code, Error};

#[derive(Debug, Default, Clone)]
pub struct Rules {
    /// For a list, these two bound the number of items.
    pub min: Option<Value>,
    pub max: Option<Value>,
    pub min_length: Option<usize>,
    pub max_length: Option<usize>,
    pub pattern: Option<Regex>,
}

/// `None` if they are not both of the kind.
pub fn compare(kind: Kind, one: &Value, other: &Value) -> Option<Ordering> {
    match (kind, one, other) {
        (_, Value::Number(one), Value::Number(other)) => match one.as_i128().zip(other.as_i128()) {
            Some((one, other)) => Some(one.cmp(&other)),
            None => (one.as_str().parse::<f64>().ok()?).partial_cmp(&other.as_str().parse().ok()?),
        },
        (Kind::Date, Value::String(one), Value::String(other)) => Some(one.cmp(other)),
        (Kind::Datetime, Value::String(one), Value::String(other)) => {
            Some(time::parse_datetime(one)?.cmp(&time::parse_datetime(other)?))
        }
        _ => None,
    }
}

impl Rules {
    pub fn is_empty(&self) -> bool {
        self.min.is_none()
            && self.max.is_none()
            && self.min_length.or(self.max_length).is_none()
            && self.pattern.is_none()
    }

    /// The bound that the value is beyond, as in "at least 3".
    fn missed_bound(&self, kind: Kind, value: &Value) -> Option<String> {
        let bounds = [
            (&self.min, Ordering::Less, "at least"),
            (&self.max, Ordering::Greater, "at most"),
        ];
        bounds.into_iter().find_map(|(bound, beyond, words)| {
            let bound = bound.as_ref()?;
            let shown = bound.as_str().map_or(bound.to_string(), str::to_owned);
            (compare(kind, value, bound)? == beyond).then(|| format!("{words} {shown}"))
        })
    }

    fn fault_in_text(&self, text: &str) -> Option<String> {
        let length = text.trim().chars().count();
        if let Some(least) = self.min_length.filter(|least| length < *least) {
            let noun = if least == 1 {
                "character"
            } else {
                "characters"
            };
            return Some(format!("have at least {least} {noun}, not {length}"));
        }
        if let Some(most) = self.max_length.filter(|most| length > *most) {
            return Some(format!("have at most {most} characters, not {length}"));
        }
        let pattern = self.pattern.as_ref().filter(|it| !it.is_match(text))?;
        Some(format!("match the pattern {pattern}"))
    }
}

impl Attribute {
    /// What the value must do, and does not. An unset one breaks no rule.
    pub fn broken_rule(&self, value: &Value) -> Option<String> {
        let rules = &self.rules;
        match value {
            Value::Array(items) if self.list => {
                let count = rules.missed_bound(Kind::Integer, &items.len().into());
                let mut texts = items.iter().filter_map(Value::as_str);
                (count.map(|bound| format!("have {bound} items, not {}", items.len())))
                    .or_else(|| texts.find_map(|text| rules.fault_in_text(text)))
            }
            _ if self.list => None,
            _ => (rules.missed_bound(self.kind, value))
                .map(|bound| format!("be {bound}"))
                .or_else(|| rules.fault_in_text(value.as_str()?)),
        }
    }
}

impl Content {
    /// Each attribute that breaks a rule, and what it must do.
    pub fn broken_rules<'a>(&self, ty: &'a ContentType) -> Vec<(&'a str, String)> {
        let ruled = ty.attributes.iter().filter(|it| !it.rules.is_empty());
        let broken = ruled.filter_map(|attribute| {
            let value = self.attribute(&attribute.names)?;
            let value = (attribute.list || !value.is_nested()).then(|| value.parse())?;
            Some((attribute.name(), attribute.broken_rule(&value)?))
        });
        broken.collect()
    }

    pub fn rule_errors(&self, ty: &ContentType, id: &str) -> Vec<Error> {
        let error = |(field, rule): (&str, String)| {
            Code::InvalidValue
                .because(format!(
                    "To publish {}, {field:?} must {rule}.",
                    ty.describe(id)
                ))
                .at(format!("/data/attributes/{field}"))
                .meta(ty.field_meta(id, field))
        };
        self.broken_rules(ty).into_iter().map(error).collect()
    }
}
