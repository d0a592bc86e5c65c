//! Parses untrusted JSON into values that can be stored and returned unchanged.

use indexmap::IndexMap;
use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::json_text::Measures;
use super::limits::exceeded;
use crate::error::{Code, Error, Result, pointer};

const PACKED_KEY: &str = "$serde_json::private::RawValue";
/// serde_json reads an object with such a key as a number or raw value, which would alter it.
const RESERVED_KEYS: [&str; 2] = ["$serde_json::private::Number", PACKED_KEY];
const NUMBER_CHARS: usize = 200;
const LARGEST_UNPACKED_TREE: usize = 1 << 20;
const LARGEST_PIECE: usize = 8 << 10;

/// A value that equals another only if its keys are in the same order too, since values come back
/// as they were sent.
#[derive(Debug, Clone, Copy)]
pub struct Exact<'a>(pub &'a Value);

impl PartialEq for Exact<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (self.0, other.0) {
            (Value::Array(one), Value::Array(other)) => {
                one.iter().map(Exact).eq(other.iter().map(Exact))
            }
            (Value::Object(one), Value::Object(other)) => {
                one.keys().eq(other.keys()) && one.values().map(Exact).eq(other.values().map(Exact))
            }
            (one, other) => one == other,
        }
    }
}

pub fn parse(bytes: &[u8], max_depth: usize) -> Result<Value> {
    let (text, _) = checked_text(bytes, max_depth)?;
    storable_tree(text)
}

/// Parses a request's document, and calls `reserve` before it takes memory.
///
/// In a document that would make a large tree, each array or object that is an attribute's value is
/// packed: checked piece by piece, and kept as text. `JsonText::from` takes a value in either form.
pub fn parse_request(
    bytes: &[u8],
    max_depth: usize,
    reserve: &dyn Fn(usize) -> Result<()>,
) -> Result<Value> {
    let (text, Measures { tree_bytes, .. }) = checked_text(bytes, max_depth)?;
    if tree_bytes - text.len() > LARGEST_UNPACKED_TREE {
        return unpack(
            serde_json::from_str(text).map_err(syntax_error)?,
            Place::Document,
            reserve,
        );
    }
    reserve(tree_bytes)?;
    storable_tree(text)
}

/// The text of a value that `parse_request` has packed. Its key is one that no request can hold.
pub fn packed_text(value: &Value) -> Option<&str> {
    value
        .as_object()
        .filter(|object| object.len() == 1)?
        .get(PACKED_KEY)?
        .as_str()
}

fn checked_text(bytes: &[u8], max_depth: usize) -> Result<(&str, Measures)> {
    let text = std::str::from_utf8(bytes).map_err(|error| {
        Code::BadJson.because(format!(
            "The text is not UTF-8 at byte {}.",
            error.valid_up_to() + 1
        ))
    })?;
    let text = text.trim_start_matches('\u{feff}');
    if let Some((key, start)) = reserved_key(text) {
        let place = bytes.len() - text.len() + start + 1;
        return Err(
            Code::InvalidValue.because(format!("The key {key:?}, at byte {place}, is reserved."))
        );
    }
    let measures = Measures::of(text);
    if measures.depth > max_depth {
        return Err(exceeded(
            Code::LimitExceeded,
            "JSON nesting",
            "json_depth",
            max_depth,
        ));
    }
    Ok((text, measures))
}

fn storable_tree(text: &str) -> Result<Value> {
    let value = serde_json::from_str(text).map_err(syntax_error)?;
    check_storable(&value)?;
    Ok(value)
}

fn syntax_error(error: serde_json::Error) -> Error {
    let cause = error.to_string();
    if cause.contains("surrogate") || cause.contains("end of hex escape") {
        let (line, column) = (error.line(), error.column());
        return Code::BadJson.because(format!(
            "Invalid JSON: a lone surrogate at line {line} column {column}."
        ));
    }
    Code::BadJson.because(format!("Invalid JSON: {cause}."))
}

/// Where a value stands on the way from a document's root to its attributes.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// The root, or one atomic operation.
    Document,
    Operations,
    Data,
    Attributes,
    AttributeValue,
    Elsewhere,
}

/// Parses a part of a document whose syntax is known to be right, but for its escapes.
fn piece<'a, T: Deserialize<'a>>(raw: &'a RawValue) -> Result<T> {
    serde_json::from_str(raw.get()).map_err(|_| {
        Code::BadJson
            .because("Invalid JSON: a lone surrogate.")
            .at("")
    })
}

fn storable_piece(raw: &RawValue) -> Result<Value> {
    piece(raw).and_then(|value| check_storable(&value).map(|()| value))
}

fn unpack(raw: &RawValue, place: Place, reserve: &dyn Fn(usize) -> Result<()>) -> Result<Value> {
    let text = raw.get();
    match (place, text.as_bytes().first()) {
        (Place::AttributeValue, Some(b'[' | b'{')) => {
            reserve(2 * text.len() + 512)?;
            let mut packed = String::with_capacity(text.len());
            compact(raw, &mut packed)?;
            Ok(Value::Object(Map::from_iter([(
                PACKED_KEY.to_owned(),
                packed.into(),
            )])))
        }
        (Place::Operations, Some(b'[')) => {
            let items = piece::<Vec<&RawValue>>(raw)?;
            reserve(2 * size_of::<Value>() * items.len())?;
            let item = |(index, item)| {
                unpack(item, Place::Document, reserve).map_err(|it| it.under(&format!("/{index}")))
            };
            items.into_iter().enumerate().map(item).collect()
        }
        (Place::Document | Place::Data | Place::Attributes, Some(b'{')) => {
            let members = piece::<IndexMap<String, &RawValue>>(raw)?;
            reserve(400 + 4 * size_of::<Value>() * members.len())?;
            let member = |(key, member): (String, &RawValue)| {
                let inner = match (place, key.as_str()) {
                    (Place::Document, "atomic:operations") => Place::Operations,
                    (Place::Document, "data") => Place::Data,
                    (Place::Data, "attributes") => Place::Attributes,
                    (Place::Attributes, _) => Place::AttributeValue,
                    _ => Place::Elsewhere,
                };
                let value = under_key(&key, unpack(member, inner, reserve))?;
                Ok((key, value))
            };
            members.into_iter().map(member).collect()
        }
        // Once as a tree, and once as what is read from it, such as identifiers.
        _ => reserve(2 * Measures::of(text).tree_bytes).and_then(|()| storable_piece(raw)),
    }
}

/// Checks a value and writes it as serde_json would, with only a small part of it as a tree at any
/// time.
fn compact(raw: &RawValue, out: &mut String) -> Result<()> {
    match raw.get().as_bytes() {
        [b'[', rest @ ..] if rest.len() > LARGEST_PIECE => {
            out.push('[');
            let mut checked = Ok(());
            let each = EachItem(|index: usize, item: &RawValue| {
                if checked.is_ok() {
                    out.push_str(if index > 0 { "," } else { "" });
                    checked = compact(item, out).map_err(|error| error.under(&format!("/{index}")));
                }
            });
            serde_json::Deserializer::from_str(raw.get()).deserialize_seq(each)?;
            checked?;
            out.push(']');
        }
        [b'{', rest @ ..] if rest.len() > LARGEST_PIECE => {
            out.push('{');
            for (index, (key, member)) in piece::<IndexMap<String, &RawValue>>(raw)?
                .into_iter()
                .enumerate()
            {
                out.extend([
                    if index > 0 { "," } else { "" },
                    &serde_json::to_string(&key)?,
                    ":",
                ]);
                under_key(&key, compact(member, out))?;
            }
            out.push('}');
        }
        _ => out.push_str(&serde_json::to_string(&storable_piece(raw)?)?),
    }
    Ok(())
}

/// Calls a function with each item of an array and its index, without collecting them.
struct EachItem<F>(F);

impl<'de, F: FnMut(usize, &RawValue)> Visitor<'de> for EachItem<F> {
    type Value = ();

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("an array")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        let mut index = 0;
        while let Some(item) = items.next_element::<&RawValue>()? {
            (self.0)(index, item);
            index += 1;
        }
        Ok(())
    }
}

/// Checks an object's key, and points the error of its member's check at it.
fn under_key<T>(key: &str, checked: Result<T>) -> Result<T> {
    let refusal = || {
        Err(Code::InvalidValue
            .because("A key cannot hold NUL (U+0000).")
            .at(""))
    };
    if key.contains('\0') {
        refusal()
    } else {
        checked
    }
    .map_err(|error| error.under(&pointer("", key)))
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
                if let Some(reserved) = RESERVED_KEYS.into_iter().find(|reserved| *reserved == key)
                {
                    return Some((reserved, start));
                }
            }
        } else {
            opened_at = Some(index);
        }
    }
    None
}

fn check_storable(value: &Value) -> Result<()> {
    let refuse = |why: &str| Err(Code::InvalidValue.because(why).at(""));
    match value {
        Value::String(text) if text.contains('\0') => refuse("Text cannot hold NUL (U+0000)."),
        Value::Number(number) if !is_storable_number(number.as_str()) => refuse(
            "A number must lie within the range of a 64-bit float and have at most 200 characters.",
        ),
        Value::Array(items) => items.iter().enumerate().try_for_each(|(index, item)| {
            check_storable(item).map_err(|error| error.under(&format!("/{index}")))
        }),
        Value::Object(members) => members
            .iter()
            .try_for_each(|(key, member)| under_key(key, check_storable(member))),
        _ => Ok(()),
    }
}

/// Whether `text` is a decimal number that both clients and PostgreSQL can read.
pub fn is_storable_number(text: &str) -> bool {
    let exponent = text
        .split_once(['e', 'E'])
        .map_or(Ok(0), |(_, exponent)| exponent.parse::<i32>());
    text.len() <= NUMBER_CHARS
        && exponent.is_ok_and(|exponent| (-324..=308).contains(&exponent))
        && text.parse::<f64>().is_ok_and(f64::is_finite)
}
