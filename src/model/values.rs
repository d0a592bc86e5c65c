//! Checks an attribute's value against its configured type.

use serde::Deserialize;
use serde_json::Value;

use super::file::FileValue;
use super::json_text::JsonText;
use super::schema::{Attribute, Kind};
use super::time;
use crate::error::{Code, Result, quoted};

impl Kind {
    pub fn accepts(self, value: &Value) -> bool {
        match (self, value) {
            (Kind::Json, _)
            | (Kind::String | Kind::Text, Value::String(_))
            | (Kind::Number, Value::Number(_))
            | (Kind::Boolean, Value::Bool(_)) => true,
            (Kind::File, Value::Object(_)) => FileValue::deserialize(value).is_ok(),
            (Kind::Integer, Value::Number(number)) => !number.as_str().contains(['.', 'e', 'E']),
            (Kind::Date, Value::String(text)) => time::parse_date(text).is_some(),
            (Kind::Datetime, Value::String(text)) => time::parse_datetime(text).is_some(),
            _ => false,
        }
    }

    pub fn described(self) -> &'static str {
        match self {
            Kind::String | Kind::Text => "a string",
            Kind::Integer => "an integer",
            Kind::Number => "a number",
            Kind::Boolean => "true or false",
            Kind::Date => "a date such as 2024-05-31",
            Kind::Datetime => "an RFC 3339 instant such as 2024-05-31T09:00:00Z",
            Kind::Json => "JSON",
            Kind::File => "a file",
        }
    }
}

impl Attribute {
    /// Pointers in the error are relative to the value. `null` unsets, so it always fits.
    pub fn check(&self, value: &Value) -> Result<()> {
        match value {
            Value::Null => Ok(()),
            Value::Array(items) if self.list => {
                items.iter().enumerate().try_for_each(|(index, item)| {
                    self.check_one(item)
                        .map_err(|error| error.under(&format!("/{index}")))
                })
            }
            _ if self.list => self.refuse("a list", value),
            _ => self.check_one(value),
        }
    }

    /// Like `check`. It parses an array or an object only if a rule looks inside.
    pub fn check_text(&self, value: &JsonText) -> Result<()> {
        match value.get().as_bytes().first() {
            Some(b'[') if !self.looks_inside() => self.check(&Value::Array(Vec::new())),
            Some(b'{') if !self.looks_inside() => {
                self.check(&Value::Object(serde_json::Map::new()))
            }
            _ => self.check(&value.parse()),
        }
    }

    /// The memory that `check_text` needs.
    pub fn bytes_to_check(&self, value: &JsonText) -> usize {
        match value.is_nested() {
            true if self.looks_inside() => value.tree_bytes(),
            true => 0,
            false => value.get().len(),
        }
    }

    fn looks_inside(&self) -> bool {
        self.list
            || self.kind == Kind::File
            || self.schema.is_some()
            || self.value_rule.is_some()
            || !self.one_of.is_empty()
    }

    fn check_one(&self, value: &Value) -> Result<()> {
        if !self.kind.accepts(value) {
            return self.refuse(self.kind.described(), value);
        }
        if let Some(fault) = (self.kind == Kind::File)
            .then(|| self.file_rules.fault(value))
            .flatten()
        {
            let detail = format!("{:?} takes {fault}.", self.name());
            return Err(Code::InvalidValue.because(detail).at(""));
        }
        if let Some(Err(why)) = self.value_rule.map(|rule| rule(value)) {
            return Err(Code::InvalidValue
                .because(format!("{:?} is not usable: {why}.", self.name()))
                .at(""));
        }
        if !self.one_of.is_empty() && !self.one_of.contains(value) {
            return self.refuse(
                &format!("one of {}", Value::from(self.one_of.clone())),
                value,
            );
        }
        match self.schema.as_ref().map(|schema| schema.validate(value)) {
            Some(Err(error)) => Err(Code::InvalidValue
                .because(format!(
                    "{:?} does not fit its schema: {}.",
                    self.name(),
                    error.masked()
                ))
                .at(error.instance_path().to_string())),
            _ => Ok(()),
        }
    }

    fn refuse(&self, expected: &str, value: &Value) -> Result<()> {
        let found = match value {
            Value::String(text) => quoted(text),
            Value::Array(_) => "a list".to_owned(),
            Value::Object(_) => "an object".to_owned(),
            scalar => scalar.to_string(),
        };
        Err(Code::InvalidValue
            .because(format!(
                "{:?} must be {expected}, not {found}.",
                self.name()
            ))
            .at(""))
    }
}
