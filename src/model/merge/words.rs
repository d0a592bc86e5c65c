//! Finds the words that a merge keeps whole.

use std::ops::Range;

#[derive(PartialEq)]
enum Class {
    Space,
    /// Part of a word that runs from space to space.
    Letter,
    /// A word by itself, in a script that is written without spaces.
    Sign,
}

fn class(c: char) -> Class {
    match c {
        // The spaces that hold a number or a name together.
        '\u{a0}' | '\u{2007}' | '\u{2009}' | '\u{202f}' => Class::Letter,
        _ if c.is_whitespace() => Class::Space,
        // Numerals and the units of dates join, so that no number or date is mixed from two.
        _ if c.is_numeric() || "零一二三四五六七八九十百千万萬億亿两年月日時时分".contains(c) => {
            Class::Letter
        }
        // Thai, Lao, Tibetan and Myanmar; Khmer; Chinese and Japanese.
        '\u{e00}'..='\u{109f}' | '\u{1780}'..='\u{17ff}' => Class::Sign,
        '\u{2e80}'..='\u{312f}' | '\u{3190}'..='\u{9fff}' | '\u{20000}'..='\u{3ffff}' => {
            Class::Sign
        }
        _ => Class::Letter,
    }
}

/// Where each word is. The spaces between them belong to none.
pub fn find(text: &str) -> Vec<Range<usize>> {
    let mut words: Vec<Range<usize>> = Vec::new();
    let (mut previous, mut is_in_url) = (Class::Space, false);
    for (start, c) in text.char_indices() {
        let mut class = class(c);
        // A URL is one word in any script.
        let starts_path = c == '/' && previous != Class::Sign;
        is_in_url =
            (is_in_url || starts_path) && class != Class::Space && !"、。，「」（）".contains(c);
        if is_in_url {
            class = Class::Letter;
        }
        let end = start + c.len_utf8();
        match words.last_mut() {
            _ if class == Class::Space => {}
            Some(word) if class == Class::Letter && previous == Class::Letter => word.end = end,
            _ => words.push(start..end),
        }
        previous = class;
    }
    words
}
