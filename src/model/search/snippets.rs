//! The passage of a text that shows why it was found.

use std::collections::HashMap;
use std::ops::Range;

use serde::Serialize;

use super::words::{fold, words};
use super::{Search, SoughtWord};

/// A snippet is looked for only this far into a text.
const SEARCHED_BYTES: usize = 1 << 20;
const BYTES_PER_STRETCH: usize = 64;
const MOST_MATCHES: usize = 60;
const BYTES_BEFORE: usize = 60;
const BYTES_AFTER: usize = 160;

/// A piece of a snippet: plain text, never HTML.
#[derive(Debug, Serialize)]
pub struct Piece {
    text: String,
    #[serde(rename = "match", skip_serializing_if = "std::ops::Not::not")]
    is_match: bool,
}

/// A place in the text, and which of the wanted words stands there.
type Match = (Range<usize>, usize);

impl SoughtWord {
    fn accepts(&self, form: &str) -> bool {
        self.forms.iter().any(|it| it == form)
            || (self.prefix.as_ref()).is_some_and(|it| form.starts_with(it))
    }
}

impl Search {
    fn matches(&self, text: &str) -> Vec<Match> {
        let wanted = Vec::from_iter(self.wanted_words());
        let forms = wanted.iter().flat_map(|word| &word.forms);
        let starts = Vec::from_iter(forms.map(|form| self.language.start_of(form)));
        // Splitting and stemming are the slow parts, so each gets only what can hold a match.
        let lowered = text.to_ascii_lowercase();
        let stretches = stretches(text).filter(|it| {
            let stretch = &lowered[it.clone()];
            !stretch.is_ascii() || starts.iter().any(|start| stretch.contains(start))
        });
        let placed =
            stretches.flat_map(|it| words(&text[it.clone()]).map(move |word| (it.start, word)));
        let which = |form: &str| wanted.iter().position(|sought| sought.accepts(form));
        let mut known = HashMap::new();
        let found = placed.filter_map(|(offset, word)| {
            let folded = fold(&word.text);
            starts.iter().find(|start| folded.starts_with(*start))?;
            let which = which(&folded).or_else(|| {
                *known.entry(word.text).or_insert_with_key(|text| {
                    self.language
                        .forms(text)
                        .iter()
                        .find_map(|form| which(form))
                })
            })?;
            Some((offset + word.span.start..offset + word.span.end, which))
        });
        found.take(MOST_MATCHES).collect()
    }

    /// The first passage with the most of the wanted words. It is empty if the text has none.
    pub fn snippet(&self, text: &str) -> Vec<Piece> {
        let text = &text[..text.floor_char_boundary(SEARCHED_BYTES)];
        let matches = self.matches(text);
        let variety = |(first, _): &&Match| {
            let near = first.start..first.start + BYTES_AFTER;
            let within = matches.iter().filter(|(span, _)| near.contains(&span.end));
            within
                .fold(0_u128, |seen, (_, which)| seen | 1 << which)
                .count_ones()
        };
        let Some((first, _)) = matches.iter().rev().max_by_key(variety) else {
            return Vec::new();
        };
        let window = window(text, first);
        let mut pieces: Vec<Piece> = Vec::new();
        let mut add = |text: &str, is_match: bool| match pieces.last_mut() {
            _ if text.is_empty() => {}
            Some(last) if last.is_match == is_match => last.text += text,
            _ => pieces.push(Piece {
                text: text.to_owned(),
                is_match,
            }),
        };
        let ellipsis = |rest: &str| if rest.trim().is_empty() { "" } else { "…" };
        add(ellipsis(&text[..window.start]), false);
        let mut done = window.start;
        for (span, _) in &matches {
            if span.start >= window.start && (done + 1..=window.end).contains(&span.end) {
                add(&one_line(&text[done..span.start.max(done)]), false);
                add(&text[span.start.max(done)..span.end], true);
                done = span.end;
            }
        }
        add(&one_line(&text[done..window.end]), false);
        add(ellipsis(&text[window.end..]), false);
        pieces
    }
}

/// Cuts a text into short stretches, at spaces.
fn stretches(text: &str) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let (start, least) = (end, text.len().min(end + BYTES_PER_STRETCH));
        let space = text.as_bytes()[least..]
            .iter()
            .position(u8::is_ascii_whitespace);
        end = space.map_or(text.len(), |at| least + at);
        (start < end).then_some(start..end)
    })
}

/// The text around a match, cut at spaces if there are any.
fn window(text: &str, around: &Range<usize>) -> Range<usize> {
    let mut start = text.ceil_char_boundary(around.start.saturating_sub(BYTES_BEFORE));
    let mut end = text
        .floor_char_boundary(around.start + BYTES_AFTER)
        .max(around.end);
    if start > 0 {
        start += text[start..around.start]
            .find(char::is_whitespace)
            .unwrap_or(0);
    }
    if end < text.len() {
        let space = text[around.end..end].rfind(char::is_whitespace);
        end = space.map_or(end, |space| around.end + space);
    }
    let passage = &text[start..end];
    end - passage.trim_start().len()..start + passage.trim_end().len()
}

fn one_line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        match c.is_whitespace() {
            true if line.ends_with(' ') => {}
            true => line.push(' '),
            false => line.push(c),
        }
    }
    line
}
