//! Parses untrusted JSON into values that can be stored and returned unchanged.

use serde_json::Value;

use super::limits::exceeded;
use crate::error::{Code, Result, pointer};

/// serde_json reads an object with such a key as a number or raw value, which would alter it.
const RESERVED_KEYS: [&str; 2] = ["$serde_json::private::Number", "$serde_json::private::RawValue"];
const NUMBER_CHARS: usize = 200;

/// A value that equals another only if its keys are in the same order too, since values come back as they were sent.
#[derive(Debug, Clone, Copy)]
pub struct Exact<'a>(pub &'a Value);

impl PartialEq for Exact<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (self.0, other.0) {
            (Value::Array(one), Value::Array(other)) => one.iter().map(Exact).eq(other.iter().map(Exact)),
            (Value::Object(one), Value::Object(other)) => {
                one.keys().eq(other.keys()) && one.values().map(Exact).eq(other.values().map(Exact))
            }
            (one, other) => one == other,
        }
    }
}

pub fn parse(bytes: &[u8], max_depth: usize) -> Result<Value> {
    let text = std::str::from_utf8(bytes).map_err(|error| {
        Code::BadJson.because(format!("The text is not UTF-8 at byte {}.", error.valid_up_to() + 1))
    })?;
    let text = text.trim_start_matches('\u{feff}');
    if let Some((key, start)) = reserved_key(text) {
        let place = bytes.len() - text.len() + start + 1;
        return Err(Code::InvalidValue.because(format!("The key {key:?}, at byte {place}, is reserved.")));
    }
    let too_deep = || exceeded(Code::LimitExceeded, "JSON nesting", "json_depth", max_depth);
    let value = serde_json::from_str(text).map_err(|error| {
        let cause = error.to_string();
        if cause.starts_with("recursion limit") {
            too_deep()
        } else if cause.contains("surrogate") || cause.contains("end of hex escape") {
            let (line, column) = (error.line(), error.column());
            Code::BadJson.because(format!("Invalid JSON: a lone surrogate at line {line} column {column}."))
        } else {
            Code::BadJson.because(format!("Invalid JSON: {cause}."))
        }
    })?;
    if depth(&value) > max_depth {
        return Err(too_deep());
    }
    check_storable(&value)?;
    Ok(value)
}

/// The first reserved key, however it is escaped, and where it starts.
fn reserved_key(text: &str) -> Option<(&'static str, usize)> {
    if !text.contains("$serde_json::") && !text.contains("\\u00") {
        return None;
    }
    let (mut opened_at, mut escaped) = (None, None);
    for index in memchr::memchr2_iter(b'"', b'\\', text.as_bytes()) {
        if escaped == Some(index) {
            continue;
        }
        if text.as_bytes()[index] == b'\\' {
            escaped = Some(index + 1);
        } else if let Some(start) = opened_at.take() {
            let (literal, rest) = (&text[start..=index], &text[index + 1..]);
            if literal.len() > RESERVED_KEYS[0].len() && rest.trim_start().starts_with(':') {
                let key: String = serde_json::from_str(literal).unwrap_or_default();
                if let Some(reserved) = RESERVED_KEYS.into_iter().find(|reserved| *reserved == key) {
                    return Some((reserved, start));
                }
            }
        } else {
            opened_at = Some(index);
        }
    }
    None
}

fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(members) => 1 + members.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

fn check_storable(value: &Value) -> Result<()> {
    let refuse = |why: &str| Err(Code::InvalidValue.because(why).at(""));
    match value {
        Value::String(text) if text.contains('\0') => refuse("Text cannot hold NUL (U+0000)."),
        Value::Number(number) if !is_storable_number(number.as_str()) => {
            refuse("A number must lie within the range of a 64-bit float and have at most 200 characters.")
        }
        Value::Array(items) => items
            .iter()
            .enumerate()
            .try_for_each(|(index, item)| check_storable(item).map_err(|error| error.under(&format!("/{index}")))),
        Value::Object(members) => members.iter().try_for_each(|(key, member)| {
            let checked =
                if key.contains('\0') { refuse("A key cannot hold NUL (U+0000).") } else { check_storable(member) };
            checked.map_err(|error| error.under(&pointer("", key)))
        }),
        _ => Ok(()),
    }
}

/// Whether `text` is a decimal number that both clients and PostgreSQL can read.
pub fn is_storable_number(text: &str) -> bool {
    let exponent = text.split_once(['e', 'E']).map_or(Ok(0), |(_, exponent)| exponent.parse::<i32>());
    text.len() <= NUMBER_CHARS
        && exponent.is_ok_and(|exponent| (-324..=308).contains(&exponent))
        && text.parse::<f64>().is_ok_and(f64::is_finite)
}
