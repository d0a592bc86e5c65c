//! Splits text into words, and gives the forms that each is found by.
//!
//! PostgreSQL's own parser is wrong outside ASCII in a database with the locale C, and never splits
//! Chinese or Japanese.

use std::borrow::Cow;
use std::ops::Range;

use rust_stemmers::{Algorithm, Stemmer};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

const LONGEST_WORD_CHARS: usize = 64;
/// How many of a stem's last letters can differ from those of the word.
const CHANGED_LETTERS: usize = 3;

/// A word; or, in a script that is written without spaces, a character and the next one.
pub struct Word<'a> {
    pub span: Range<usize>,
    /// In lower case.
    pub text: Cow<'a, str>,
    /// Whether it is such a character with none after it.
    pub is_lone: bool,
}

fn is_unspaced(c: char) -> bool {
    matches!(c, '\u{e00}'..='\u{eff}' | '\u{1000}'..='\u{109f}' | '\u{1780}'..='\u{17ff}'
        | '\u{3005}'..='\u{3007}' | '\u{3040}'..='\u{9fff}' | '\u{ac00}'..='\u{d7af}'
        | '\u{f900}'..='\u{faff}' | '\u{ff66}'..='\u{ff9f}' | '\u{20000}'..='\u{3ffff}')
        && c.is_alphanumeric()
}

fn is_mark(c: char) -> bool {
    !c.is_ascii() && (is_combining_mark(c) || matches!(c, '\u{ad}' | '\u{ff9e}' | '\u{ff9f}'))
}

/// The length of the first character, with its marks.
fn cluster(text: &str) -> usize {
    let mut others = text.char_indices().skip(1);
    others
        .find(|(_, c)| !is_mark(*c))
        .map_or(text.len(), |(at, _)| at)
}

fn lower(text: &str) -> Cow<'_, str> {
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit();
    if text.len() <= LONGEST_WORD_CHARS && text.bytes().all(is_plain) {
        return text.into();
    }
    let kept = text.chars().take(4 * LONGEST_WORD_CHARS).nfkc();
    let kept = kept.filter(|c| c.is_alphanumeric() || is_combining_mark(*c));
    let word: String = kept.take(LONGEST_WORD_CHARS).collect();
    word.to_lowercase().into()
}

pub fn words(text: &str) -> impl Iterator<Item = Word<'_>> {
    let mut next = 0;
    let all = std::iter::from_fn(move || {
        let start = next + text[next..].find(char::is_alphanumeric)?;
        let rest = &text[start..];
        let (mut length, mut is_lone) = (0, false);
        if rest.starts_with(is_unspaced) {
            length += cluster(rest);
            next = start + length;
            is_lone = !text[next..].starts_with(is_unspaced);
            length += if is_lone { 0 } else { cluster(&text[next..]) };
        } else {
            let ends = |c: char| !(c.is_alphanumeric() || is_mark(c)) || is_unspaced(c);
            length += rest.find(ends).unwrap_or(rest.len());
            next = start + length;
        }
        Some(Word {
            span: start..start + length,
            text: lower(&rest[..length]),
            is_lone,
        })
    });
    all.filter(|word| !word.text.is_empty())
}

/// A word in lower case, without its accents.
pub fn fold(word: &str) -> Cow<'_, str> {
    if word.is_ascii() {
        return word.into();
    }
    let mut folded = String::with_capacity(word.len());
    for c in word.nfd() {
        match c {
            '\u{300}'..='\u{36f}' | '\u{591}'..='\u{5c7}' | '\u{64b}'..='\u{65f}' => {}
            'ß' => folded += "ss",
            'æ' => folded += "ae",
            'œ' => folded += "oe",
            'ς' => folded.push('σ'),
            'ø' => folded.push('o'),
            'ł' => folded.push('l'),
            'đ' => folded.push('d'),
            'ı' => folded.push('i'),
            c => folded.push(c),
        }
    }
    match folded.is_empty() {
        true => word.into(),
        false => folded.nfc().collect(),
    }
}

/// Knows one language's endings, if there is a stemmer for it.
#[derive(Debug, Clone, Copy)]
pub struct Language(Option<Algorithm>);

impl Language {
    /// Without a tag, it is English.
    pub fn of(tag: Option<&str>) -> Self {
        Self(match tag.and_then(|tag| tag.split('-').next()) {
            None | Some("en") => Some(Algorithm::English),
            Some("ar") => Some(Algorithm::Arabic),
            Some("da") => Some(Algorithm::Danish),
            Some("de") => Some(Algorithm::German),
            Some("el") => Some(Algorithm::Greek),
            Some("es") => Some(Algorithm::Spanish),
            Some("fi") => Some(Algorithm::Finnish),
            Some("fr") => Some(Algorithm::French),
            Some("hu") => Some(Algorithm::Hungarian),
            Some("it") => Some(Algorithm::Italian),
            Some("nb" | "nn" | "no") => Some(Algorithm::Norwegian),
            Some("nl") => Some(Algorithm::Dutch),
            Some("pt") => Some(Algorithm::Portuguese),
            Some("ro") => Some(Algorithm::Romanian),
            Some("ru") => Some(Algorithm::Russian),
            Some("sv") => Some(Algorithm::Swedish),
            Some("ta") => Some(Algorithm::Tamil),
            Some("tr") => Some(Algorithm::Turkish),
            Some(_) => None,
        })
    }

    fn stem(self, word: &str) -> String {
        let stem = self
            .0
            .map(|algorithm| Stemmer::create(algorithm).stem(word));
        fold(stem.as_deref().filter(|it| !it.is_empty()).unwrap_or(word)).into_owned()
    }

    /// What every word that has this form starts with, once it is folded.
    pub fn start_of(self, form: &str) -> &str {
        // Their stemmers change more than a word's end.
        if matches!(
            self.0,
            Some(Algorithm::Arabic | Algorithm::Greek | Algorithm::Tamil)
        ) {
            return "";
        }
        let kept = form.chars().count().saturating_sub(CHANGED_LETTERS).max(1);
        let end = form.char_indices().nth(kept);
        end.map_or(form, |(end, _)| &form[..end])
    }

    /// The distinct forms that a word is stored under, and looked for by.
    ///
    /// The first is its stem without accents. Some endings are known only with their accents, and a
    /// prefix can be longer than the stem, so there can be two more.
    pub fn forms(self, word: &str) -> Vec<String> {
        let folded = fold(word);
        let mut forms = vec![self.stem(&folded)];
        let accented = (folded != word).then(|| self.stem(word));
        for form in accented.into_iter().chain([folded.into_owned()]) {
            if !forms.contains(&form) {
                forms.push(form);
            }
        }
        forms
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn every_word_of_every_language_has_plain_forms_that_snippets_find() {
        let alphabets = [
            ("el", "αντιθεσςουμηκάέήίόύώϊλπρ"),
            ("de", "äöüßenrstigl"),
            ("fr", "éèçeasntirumqy"),
            ("nl", "aeouhdnijgkst"),
            ("hu", "aáeéokntbvlsz"),
            ("ru", "аеиёйнвшиясьт"),
            ("tr", "ıİlerdnmşçğü"),
            ("ar", "الوبكنيةهمـً"),
            ("ta", "கள்ைஇனமு"),
            ("ja", "東京ｶﾞか\u{3099}ー a'\\½㈱"),
        ];
        let mut random = StdRng::seed_from_u64(1);
        for (tag, alphabet) in alphabets {
            let letters: Vec<char> = alphabet.chars().collect();
            for length in (1..10).cycle().take(4000) {
                let text: String = (0..length)
                    .filter_map(|_| letters.choose(&mut random))
                    .collect();
                let language = Language::of(Some(tag));
                for word in words(&text) {
                    for form in language.forms(&word.text) {
                        assert!(
                            !form.is_empty() && !form.contains([' ', '\'', '\\']),
                            "{text}"
                        );
                        assert!(
                            fold(&word.text).starts_with(language.start_of(&form)),
                            "{text}: {form}"
                        );
                    }
                }
            }
        }
    }
}
