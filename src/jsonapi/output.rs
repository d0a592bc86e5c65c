//! Appends pieces of JSON to a buffer, at a fraction of the cost of `write!`.

use crate::model::ids::RevisionId;
use crate::model::time::{self, Instant};

/// `put!(out, a, b)` appends each piece to the `&mut String`. Plain text goes in as it is; users'
/// text must be `Quoted`.
macro_rules! put {
    ($out:expr, $($piece:expr),+ $(,)?) => {{
        $($crate::jsonapi::output::Piece::append_to($piece, $out);)+
    }};
}
pub(super) use put;

/// Something that `put!` can append.
pub trait Piece {
    fn append_to(self, out: &mut String);
}

/// A value as a JSON string, or `null` for `None`.
#[derive(Clone, Copy)]
pub struct Quoted<T>(pub T);

impl Piece for &str {
    fn append_to(self, out: &mut String) {
        out.push_str(self);
    }
}

impl Piece for &String {
    fn append_to(self, out: &mut String) {
        out.push_str(self);
    }
}

impl Piece for bool {
    fn append_to(self, out: &mut String) {
        out.push_str(if self { "true" } else { "false" });
    }
}

impl Piece for RevisionId {
    fn append_to(self, out: &mut String) {
        let digit =
            |place: u32| b"0123456789abcdef"[(self.0.cast_unsigned() >> (4 * place) & 15) as usize];
        out.extend((0..8).rev().map(digit).map(char::from));
    }
}

/// Nothing for `None`.
impl Piece for Option<RevisionId> {
    fn append_to(self, out: &mut String) {
        self.into_iter().for_each(|id| id.append_to(out));
    }
}

impl Piece for Quoted<&str> {
    fn append_to(self, out: &mut String) {
        if self
            .0
            .bytes()
            .any(|byte| byte < b' ' || byte == b'"' || byte == b'\\')
        {
            return put!(out, &serde_json::json!(self.0).to_string());
        }
        put!(out, "\"", self.0, "\"");
    }
}

impl Piece for Quoted<RevisionId> {
    fn append_to(self, out: &mut String) {
        put!(out, "\"", self.0, "\"");
    }
}

impl Piece for Quoted<Instant> {
    fn append_to(self, out: &mut String) {
        put!(out, "\"", &time::format(self.0), "\"");
    }
}

impl<T> Piece for Quoted<Option<T>>
where
    Quoted<T>: Piece,
{
    fn append_to(self, out: &mut String) {
        match self.0 {
            Some(value) => Quoted(value).append_to(out),
            None => out.push_str("null"),
        }
    }
}
