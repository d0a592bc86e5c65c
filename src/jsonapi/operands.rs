//! Reads a filter's values in the type of the field that they are compared with.

use chrono::DateTime;

use super::params::parse_boolean;
use crate::error::quoted;
use crate::model::json::is_storable_number;
use crate::model::query::Operator;
use crate::model::schema::Kind;
use crate::model::time::{self, Instant};

const DAY_MICROS: i64 = 86_400_000_000;
/// The Unix seconds of the years 1 to 9999.
const SECONDS: std::ops::RangeInclusive<i64> = -62_135_596_800..=253_402_300_799;

/// The first and last microsecond of an instant, or of the UTC day that a bare date means.
pub type Span = (i64, i64);

fn refusal(kind: Kind, value: &str) -> String {
    format!("takes {}, not {}.", kind.described(), quoted(value))
}

/// A value in the form that `kind` is compared in. The error is a sentence without its subject.
pub fn operand(kind: Kind, value: &str) -> Result<String, String> {
    let operand = match kind {
        Kind::String | Kind::Text | Kind::Json | Kind::File => Some(value.to_owned()),
        Kind::Integer | Kind::Number => is_storable_number(value).then(|| value.to_owned()),
        Kind::Boolean => parse_boolean(value).map(|value| u8::from(value).to_string()),
        // The day as it is written, whatever the offset: that is the day which the writer meant.
        Kind::Date if time::parse_in_url(value).is_some() => value.get(..10).map(str::to_owned),
        Kind::Date => Some(unix_seconds(kind, value)?.date_naive().to_string()),
        Kind::Datetime => Some(seconds(span(value)?.0)),
    };
    operand.ok_or_else(|| refusal(kind, value))
}

pub fn span(value: &str) -> Result<Span, String> {
    let start = time::parse_in_url(value)
        .map_or_else(|| unix_seconds(Kind::Datetime, value), Ok)?
        .timestamp_micros();
    Ok((
        start,
        if time::parse_date(value).is_some() {
            start + DAY_MICROS - 1
        } else {
            start
        },
    ))
}

/// Refuses a number that more likely means something else.
fn unix_seconds(kind: Kind, value: &str) -> Result<Instant, String> {
    let number: i64 = value.parse().map_err(|_| refusal(kind, value))?;
    let is_date = |year: i64, month: i64, day: i64| {
        value.bytes().all(|b| b.is_ascii_digit())
            && time::parse_date(&format!("{year}-{month:02}-{day:02}")).is_some()
    };
    let doubt = match value.len() {
        4 if is_date(number, 1, 1) => "a year",
        6 if is_date(number / 100, number % 100, 1) => "a year and month",
        8 if is_date(number / 10_000, number / 100 % 100, number % 100) => "a date without hyphens",
        _ if !SECONDS.contains(&number) => "milliseconds, or a date and time without separators,",
        _ => return DateTime::from_timestamp(number, 0).ok_or_else(|| refusal(kind, value)),
    };
    Err(format!(
        "cannot tell whether {value} is {doubt} or Unix seconds. Write {}.",
        kind.described()
    ))
}

fn seconds(micros: i64) -> String {
    format!("{micros}e-6")
}

/// The test that takes each span as a whole: `<=` a day includes all of that day.
pub fn over_spans(operator: Operator, spans: &[Span]) -> (Operator, Vec<String>) {
    let (starts, ends) = (
        spans.iter().map(|span| span.0),
        spans.iter().map(|span| span.1),
    );
    let has_days = spans.iter().any(|(start, end)| start != end);
    let from_to = |from: Option<i64>, to: Option<i64>| {
        from.into_iter().chain(to).map(seconds).collect::<Vec<_>>()
    };
    match operator {
        Operator::Greater | Operator::LessOrEqual => (operator, ends.map(seconds).collect()),
        Operator::Between | Operator::NotBetween => (
            operator,
            from_to(starts.clone().next(), ends.clone().next_back()),
        ),
        Operator::Equal | Operator::NotEqual | Operator::In | Operator::NotIn if has_days => {
            let ranges: Vec<String> = spans
                .iter()
                .map(|(a, b)| format!("[{},{}]", seconds(*a), seconds(*b)))
                .collect();
            let mut operands = from_to(starts.min(), ends.max());
            operands.push(format!("{{{}}}", ranges.join(",")));
            let is_within = matches!(operator, Operator::Equal | Operator::In);
            (
                if is_within {
                    Operator::Within
                } else {
                    Operator::Outside
                },
                operands,
            )
        }
        _ => (operator, starts.map(seconds).collect()),
    }
}
