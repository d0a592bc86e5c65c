//! Reading and writing dates and instants.

use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, SecondsFormat, SubsecRound, Utc};

pub type Instant = DateTime<Utc>;

pub fn format(at: Instant) -> String {
    at.to_rfc3339_opts(SecondsFormat::AutoSi, true)
}

/// Exactly `YYYY-MM-DD`. The SQL function `as_date` accepts the same texts.
pub fn parse_date(text: &str) -> Option<NaiveDate> {
    let is_shaped = text.len() == 10
        && text.bytes().enumerate().all(|(i, b)| {
            if i == 4 || i == 7 {
                b == b'-'
            } else {
                b.is_ascii_digit()
            }
        });
    text.parse()
        .ok()
        .filter(|date: &NaiveDate| is_shaped && date.year() >= 1)
}

/// RFC 3339, to the microsecond, which is what PostgreSQL keeps.
pub fn parse_datetime(text: &str) -> Option<Instant> {
    parse_date(text.get(..10)?)?;
    let is_shaped =
        text.len() <= 64 && text.is_ascii() && matches!(text.as_bytes().get(10), Some(b'T' | b't'));
    let at = DateTime::parse_from_rfc3339(text)
        .ok()
        .filter(|_| is_shaped)?;
    // Going through the count of microseconds folds a leap second into the next minute.
    DateTime::from_timestamp_micros(at.trunc_subsecs(6).timestamp_micros())
}

/// An instant in a URL: also a date alone, or an offset whose `+` arrived as a space.
pub fn parse_in_url(text: &str) -> Option<Instant> {
    match parse_date(text) {
        Some(date) => Some(date.and_time(NaiveTime::MIN).and_utc()),
        None => parse_datetime(&text.replace(' ', "+")),
    }
}
