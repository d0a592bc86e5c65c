//! Reads booleans, numbers, dates and times as people and spreadsheets write them. It guesses
//! nothing: what has two readings needs the rest of its column, or an option.

use std::sync::LazyLock;

use chrono::{NaiveDate, NaiveTime};
use regex::Regex;

use crate::model::time;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    Dmy,
    Mdy,
}

/// What stands before a number's fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Decimal {
    Point,
    Comma,
}

/// What is known of how one column is written.
#[derive(Debug, Default, Clone, Copy)]
pub struct Habits {
    pub order: Option<DateOrder>,
    pub decimal: Option<Decimal>,
    /// Spreadsheets put semicolons between cells where a comma is the decimal mark.
    pub has_semicolons: bool,
}

/// Why a text has no reading.
#[derive(Debug, PartialEq, Eq)]
pub enum Unclear {
    Malformed,
    /// With the option that settles it.
    Ambiguous(&'static str),
}

fn pattern(text: &str) -> Regex {
    Regex::new(text).unwrap_or_else(|error| unreachable!("{error}"))
}

pub fn boolean(text: &str) -> Option<bool> {
    match text.trim().to_lowercase().as_str() {
        "true" | "yes" | "y" | "t" | "1" | "on" | "wahr" | "vrai" | "verdadero" | "vero"
        | "waar" => Some(true),
        "false" | "no" | "n" | "f" | "0" | "off" | "falsch" | "faux" | "falso" | "onwaar" => {
            Some(false)
        }
        _ => None,
    }
}

/// As JSON spells it, if the text is a number with this mark.
fn number_with(text: &str, decimal: Decimal) -> Option<String> {
    static PATTERNS: LazyLock<[Regex; 2]> = LazyLock::new(|| {
        [("[.]", ","), (",", ".")].map(|(mark, group)| {
            let grouped = format!(
                r"[1-9][0-9]{{0,2}}(?:[{group}'’ \u{{a0}}\u{{202f}}\u{{2009}}][0-9]{{3}})+"
            );
            pattern(&format!(
                "^([-+−]?)({grouped}|[0-9]*)(?:{mark}([0-9]*))?([eE][-+]?[0-9]+)?$"
            ))
        })
    });
    let parts = PATTERNS[decimal as usize].captures(text.trim())?;
    let part = |index| parts.get(index).map_or("", |it| it.as_str());
    let whole = String::from_iter(part(2).chars().filter(char::is_ascii_digit));
    let digits = Some(whole.trim_start_matches('0')).filter(|it| !it.is_empty());
    let sign = if matches!(part(1), "" | "+") { "" } else { "-" };
    let point = if part(3).is_empty() { "" } else { "." };
    (!whole.is_empty() || !part(3).is_empty()).then(|| {
        format!(
            "{sign}{}{point}{}{}",
            digits.unwrap_or("0"),
            part(3),
            part(4)
        )
    })
}

/// A date's three numbers in the order written, whether dots part them, and what follows.
fn date_parts(text: &str) -> Option<([&str; 3], bool, &str)> {
    static NUMERIC: LazyLock<Regex> = LazyLock::new(|| {
        pattern(r"^([0-9]{1,4})([-/]|\. ?)([0-9]{1,2})(?:[-/]|\. ?)([0-9]{1,4})\.?($|[Tt ,].*)")
    });
    let (_, [first, mark, second, third, rest]) = NUMERIC.captures(text)?.extract();
    Some(([first, second, third], mark.starts_with('.'), rest))
}

fn day(year: &str, month: &str, day: &str) -> Option<NaiveDate> {
    let year = match (year.len(), year.parse::<i32>().ok()?) {
        (4, year @ 1..) => year,
        // As spreadsheets read two digits.
        (2, year @ ..30) => 2000 + year,
        (2, year) => 1900 + year,
        _ => return None,
    };
    NaiveDate::from_ymd_opt(year, month.parse().ok()?, day.parse().ok()?)
}

/// A date whose month is an English word, and what follows it.
fn named_date(text: &str) -> Option<(NaiveDate, &str)> {
    static NAMED: LazyLock<Regex> = LazyLock::new(|| {
        let (day, month) = ("([0-9]{1,2})(?:st|nd|rd|th)?", r"([a-z]{3,9})\.?");
        pattern(&format!(
            "(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:{day}[- ]{month}|{month} {day}),?[- ]([0-9]{{2,4}})($|[ ,].*)"
        ))
    });
    let parts = NAMED.captures(text)?;
    let month = parts.get(2).or(parts.get(3))?.as_str().to_lowercase();
    let month: chrono::Month = if month == "sept" { "sep" } else { &month }.parse().ok()?;
    let date = day(
        &parts[5],
        &month.number_from_month().to_string(),
        parts.get(1).or(parts.get(4))?.as_str(),
    );
    date.zip(parts.get(6).map(|it| it.as_str()))
}

/// A time of day, and its offset as RFC 3339 spells it.
fn clock(text: &str) -> Option<(NaiveTime, Option<String>)> {
    static TIME: LazyLock<Regex> = LazyLock::new(|| {
        pattern(
            r"(?i)^(?:[t ,]|at)+([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})([.,][0-9]{1,9})?)?\s*(am|pm)?\s*(?:(z|utc|gmt)|([-+])([0-9]{1,2}):?([0-9]{2})?)?$",
        )
    });
    if text.is_empty() {
        return Some((NaiveTime::MIN, None));
    }
    let parts = TIME.captures(text)?;
    let part = |index, absent| parts.get(index).map_or(absent, |it| it.as_str());
    let hour = match (
        parts[1].parse::<u32>().ok()?,
        part(5, "").to_lowercase().as_str(),
    ) {
        (hour, "") => hour,
        (hour @ 1..=12, half) => hour % 12 + if half == "pm" { 12 } else { 0 },
        _ => return None,
    };
    let time = format!(
        "{hour}:{}:{}{}",
        &parts[2],
        part(3, "00"),
        part(4, "").replace(',', ".")
    );
    let offset = parts
        .get(7)
        .map(|sign| format!("{}{:0>2}:{}", sign.as_str(), &parts[8], part(9, "00")));
    Some((
        time.parse().ok()?,
        offset.or(parts.get(6).map(|_| "Z".into())),
    ))
}

impl Habits {
    /// Notes what a text of the column gives away. The first that does so decides.
    pub fn learn(&mut self, text: &str) {
        let marks = [Decimal::Point, Decimal::Comma].map(|it| number_with(text, it).map(|_| it));
        self.decimal = self.decimal.or(marks[0].xor(marks[1]));
        if let Some(([first, second, year], ..)) =
            date_parts(text.trim()).filter(|it| it.0[0].len() < 3)
        {
            let dmy = day(year, second, first).map(|_| DateOrder::Dmy);
            self.order = self
                .order
                .or(dmy.xor(day(year, first, second).map(|_| DateOrder::Mdy)));
        }
    }

    pub fn number(self, text: &str, is_integer: bool) -> Result<String, Unclear> {
        let [point, comma] = [Decimal::Point, Decimal::Comma].map(|it| number_with(text, it));
        let (usual, other) = if self.has_semicolons {
            (&comma, &point)
        } else {
            (&point, &comma)
        };
        let has_fraction = |it: &Option<String>| it.as_ref().is_some_and(|it| it.contains('.'));
        let number = match self.decimal {
            Some(Decimal::Point) => point.clone(),
            Some(Decimal::Comma) => comma.clone(),
            None if usual.is_none() || other.is_none() || usual == other => {
                usual.clone().or(other.clone())
            }
            // Such as 1.234, which is taken the usual way only if that suits the field.
            None if has_fraction(usual) != is_integer => usual.clone(),
            None => return Err(Unclear::Ambiguous("--decimal point|comma")),
        };
        let number = number.ok_or(Unclear::Malformed)?;
        match number.split_once('.') {
            Some((whole, zeros)) if is_integer && zeros.bytes().all(|it| it == b'0') => {
                Ok(whole.into())
            }
            _ => Ok(number),
        }
    }

    /// The day, the time of day, and the offset if one is written.
    pub fn moment(self, text: &str) -> Result<(NaiveDate, NaiveTime, Option<String>), Unclear> {
        let text = text.trim();
        let (date, rest) = match date_parts(text) {
            Some(([year, month, date], _, rest)) if year.len() > 2 => {
                (day(year, month, date), rest)
            }
            Some(([first, second, year], has_dots, rest)) => {
                let (dmy, mdy) = (day(year, second, first), day(year, first, second));
                let date = match self.order {
                    Some(DateOrder::Mdy) => mdy,
                    Some(DateOrder::Dmy) => dmy,
                    None if has_dots || dmy == mdy || dmy.is_none() || mdy.is_none() => dmy.or(mdy),
                    None => return Err(Unclear::Ambiguous("--date-order dmy|mdy")),
                };
                (date, rest)
            }
            None => named_date(text).map_or((None, ""), |(date, rest)| (Some(date), rest)),
        };
        let (date, (time, offset)) = date.zip(clock(rest)).ok_or(Unclear::Malformed)?;
        Ok((date, time, offset))
    }

    /// A time other than midnight is not dropped.
    pub fn date(self, text: &str) -> Result<String, Unclear> {
        match self.moment(text)? {
            (date, NaiveTime::MIN, _) => Ok(date.to_string()),
            _ => Err(Unclear::Malformed),
        }
    }

    /// RFC 3339 stays as it is written. A time without an offset is UTC.
    pub fn datetime(self, text: &str) -> Result<String, Unclear> {
        if time::parse_datetime(text.trim()).is_some() {
            return Ok(text.trim().to_owned());
        }
        let (date, time, offset) = self.moment(text)?;
        Ok(format!("{date}T{time}{}", offset.as_deref().unwrap_or("Z")))
    }
}
