//! Turns a revision's searched attributes into the texts of two `tsvector`s.

use std::collections::HashMap;
use std::fmt::Write;

use indexmap::IndexMap;

use crate::model::content::Content;
use crate::model::search::words::{Language, words};
use crate::model::search::{Corpus, Weight};

/// PostgreSQL knows no later position. The one before it is left out, so that nothing seems to
/// stand next to the words that get this one.
const LAST_POSITION: usize = 16_383;
const MOST_POSITIONS: usize = 255;
/// PostgreSQL refuses a vector of a megabyte. The last of the room is kept for stems.
const ROOM_FOR_STEMS: usize = 850_000;
const ROOM_FOR_OTHER_FORMS: usize = 500_000;
const LONGEST_WHOLE_VALUE: usize = 32;
const WHOLE_VALUE_MARK: char = '=';

/// The words of one revision.
pub struct Vector {
    pub words: String,
    /// The same without each word's one plain mention, which every match has.
    pub emphasis: String,
}

type Place = (usize, Weight);

/// The entry for two stems that follow each other.
pub fn pair(first: &str, second: &str) -> String {
    format!("{first} {second}")
}

/// The entry for a short value that has exactly these stems.
pub fn whole_value<'a>(stems: impl Iterator<Item = &'a str>) -> String {
    let text = Vec::from_iter(stems).join(" ");
    format!(
        "{WHOLE_VALUE_MARK}{:x}",
        xxhash_rust::xxh3::xxh3_64(text.as_bytes())
    )
}

struct Builder {
    language: Language,
    entries: IndexMap<String, Vec<Place>>,
    /// The entries of each word that has been met, its stem's first.
    known: HashMap<String, Vec<usize>>,
    bytes: usize,
    position: usize,
}

impl Builder {
    /// `None` if it is new, and there is no room.
    fn entry(&mut self, text: String, room: usize) -> Option<usize> {
        self.entries.get_index_of(&text).or_else(|| {
            let bytes = self.bytes + text.len() + 6;
            (bytes <= room).then(|| {
                self.bytes = bytes;
                self.entries.insert_full(text, Vec::new()).0
            })
        })
    }

    /// Returns whether the entry's exact position could be kept.
    fn place(entry: &mut Vec<Place>, position: usize, weight: Weight) -> bool {
        let is_exact = position < LAST_POSITION - 1 && entry.len() < MOST_POSITIONS;
        if is_exact {
            entry.push((position, weight));
        } else if entry.is_empty() {
            entry.push((LAST_POSITION, weight));
        }
        is_exact
    }

    /// Returns the entry of the word's stem, and whether that has its position.
    fn add_word(&mut self, word: &str, weight: Weight) -> Option<(usize, bool)> {
        self.position += 1;
        if !self.known.contains_key(word) {
            let mut forms = self.language.forms(word).into_iter();
            let mut entries = vec![self.entry(forms.next()?, ROOM_FOR_STEMS)?];
            entries.extend(forms.filter_map(|form| self.entry(form, ROOM_FOR_OTHER_FORMS)));
            self.known.insert(word.to_owned(), entries);
        }
        let (stem, others) = self.known[word].split_first()?;
        for other in others {
            Self::place(&mut self.entries[*other], self.position, weight);
        }
        Some((
            *stem,
            Self::place(&mut self.entries[*stem], self.position, weight),
        ))
    }

    fn text_of(&self, entry: usize) -> &str {
        self.entries.get_index(entry).map_or("", |(text, _)| text)
    }

    fn add_text(&mut self, text: &str, weight: Weight) {
        let (mut before, mut stems) = (None, Vec::new());
        for word in words(text) {
            let now = self.add_word(&word.text, weight);
            if let Some(((first, is_first_exact), (second, is_exact))) = before.zip(now)
                && !(is_first_exact && is_exact)
            {
                self.entry(
                    pair(self.text_of(first), self.text_of(second)),
                    ROOM_FOR_OTHER_FORMS,
                );
            }
            stems.extend(
                now.map(|(stem, _)| stem)
                    .filter(|_| stems.len() <= LONGEST_WHOLE_VALUE),
            );
            before = now;
        }
        // The gap keeps a phrase from running on into the next value.
        self.position += 1;
        if (1..=LONGEST_WHOLE_VALUE).contains(&stems.len()) {
            let whole = whole_value(stems.iter().map(|stem| self.text_of(*stem)));
            if let Some(entry) = self.entry(whole, ROOM_FOR_OTHER_FORMS) {
                Self::place(&mut self.entries[entry], self.position, weight);
            }
        }
    }
}

pub fn vector(corpus: Corpus, language: Language, content: &Content) -> Vector {
    let mut builder = Builder {
        language,
        entries: IndexMap::new(),
        known: HashMap::new(),
        bytes: 0,
        position: 0,
    };
    // The weightiest come first, so that they get positions and room.
    let mut attributes = Vec::from_iter(corpus.attributes());
    attributes.sort_by_key(|attribute| attribute.search);
    for attribute in attributes {
        let value = content.attribute(&attribute.names);
        let value = value.filter(|it| attribute.list || !it.is_nested());
        if let Some((value, weight)) = value.zip(attribute.search) {
            for text in attribute.readable_texts(&value.parse()) {
                builder.add_text(&text, weight);
            }
        }
    }
    let (mut words, mut emphasis) = (String::with_capacity(2 * builder.bytes), String::new());
    for (entry, places) in &builder.entries {
        write_entry(&mut words, entry, places);
        let emphatic = match &places[..] {
            [(_, Weight::D), rest @ ..] if !entry.starts_with(WHOLE_VALUE_MARK) => rest,
            all => all,
        };
        if !emphatic.is_empty() {
            write_entry(&mut emphasis, entry, emphatic);
        }
    }
    Vector { words, emphasis }
}

fn write_entry(text: &mut String, entry: &str, places: &[Place]) {
    text.extend([" '", entry, "'"]);
    for (index, (position, weight)) in places.iter().enumerate() {
        let mark = if index == 0 { ':' } else { ',' };
        let _ = write!(
            text,
            "{mark}{position}{}",
            ["A", "B", "C", ""][*weight as usize]
        );
    }
}
