//! JSON kept as text. A tree of small values takes up to sixty times the memory of its text, so
//! content is parsed only where it must be looked into.

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

/// One value, written compactly as serde_json writes it. So equal texts are equal values, with
/// their keys in the same order. Clones share the text.
#[derive(Debug, Clone, Serialize)]
pub struct JsonText(Arc<RawValue>);

/// What a look at some JSON's brackets tells, without parsing it.
#[derive(Debug, Default, Clone, Copy)]
pub struct Measures {
    pub depth: usize,
    /// The memory that a `Value` of it takes, near enough.
    pub tree_bytes: usize,
}

impl Measures {
    pub fn of(text: &str) -> Self {
        let mut measures = Self {
            depth: 0,
            tree_bytes: text.len(),
        };
        let (mut rest, mut depth) = (text.as_bytes(), 0_usize);
        while let Some((&byte, after)) = rest.split_first() {
            rest = if byte == b'"' {
                after_string(after)
            } else {
                after
            };
            match byte {
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth = depth.saturating_sub(1),
                _ => {}
            }
            measures.depth = measures.depth.max(depth);
            measures.tree_bytes += match byte {
                b'[' | b'{' => 320,
                b',' | b':' => 90,
                _ => 0,
            };
        }
        measures
    }
}

/// What follows the string whose opening quote came just before `rest`.
fn after_string(mut rest: &[u8]) -> &[u8] {
    while let Some(index) = memchr::memchr2(b'"', b'\\', rest) {
        if rest[index] == b'"' {
            return &rest[index + 1..];
        }
        rest = rest.get(index + 2..).unwrap_or_default();
    }
    &[]
}

impl JsonText {
    pub fn get(&self) -> &str {
        self.0.get()
    }

    pub fn is_null(&self) -> bool {
        self.get() == "null"
    }

    /// Whether it is an array or an object.
    pub fn is_nested(&self) -> bool {
        self.get().starts_with(['[', '{'])
    }

    pub fn tree_bytes(&self) -> usize {
        Measures::of(self.get()).tree_bytes
    }

    pub fn parse(&self) -> Value {
        // It was checked on its way in, so this does not fail.
        serde_json::from_str(self.get()).unwrap_or_default()
    }
}

impl PartialEq for JsonText {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.get() == other.get()
    }
}

impl From<&Value> for JsonText {
    fn from(value: &Value) -> Self {
        let text = match super::json::packed_text(value) {
            Some(text) => serde_json::from_str(text),
            None => serde_json::value::to_raw_value(value),
        };
        Self(text.unwrap_or_default().into())
    }
}

impl<'de> Deserialize<'de> for JsonText {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Box::<RawValue>::deserialize(deserializer).map(|text| Self(text.into()))
    }
}

/// The length of a value's JSON.
pub fn length(value: &impl Serialize) -> usize {
    struct Count(usize);
    impl std::io::Write for Count {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            self.0 += bytes.len();
            Ok(bytes.len())
        }
        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }
    let mut count = Count(0);
    serde_json::to_writer(&mut count, value).map_or(usize::MAX, |()| count.0)
}

/// Like `serde_json::to_string`, without the copies that growing a buffer makes.
pub fn to_exact_string(value: &impl Serialize) -> serde_json::Result<String> {
    let mut bytes = Vec::with_capacity(length(value));
    serde_json::to_writer(&mut bytes, value)?;
    Ok(String::from_utf8(bytes).unwrap_or_default())
}
