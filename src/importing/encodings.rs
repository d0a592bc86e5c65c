//! Finds out how a file without a byte-order mark is encoded.

use std::io::{BufRead, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

const LONGEST_PIECE: u64 = 1 << 20;

/// UTF-8 if it is that, else the likeliest code page. It fails if some lines are UTF-8 and others
/// are not, or if the guess gives text that nobody would write.
pub fn detect(mut source: impl BufRead) -> anyhow::Result<&'static Encoding> {
    let (mut line, mut sample) = (Vec::new(), Vec::new());
    let (mut number, mut valid, mut invalid, mut first_invalid) = (0, 0, 0, 0);
    while source
        .by_ref()
        .take(LONGEST_PIECE)
        .read_until(b'\n', &mut line)?
        > 0
    {
        number += usize::from(line.ends_with(b"\n") || source.fill_buf()?.is_empty());
        let mut unfinished = 0;
        match std::str::from_utf8(&line) {
            Ok(_) => valid += usize::from(!line.is_ascii()),
            // A character that the end of the piece has cut in two.
            Err(error) if error.error_len().is_none() && !source.fill_buf()?.is_empty() => {
                unfinished = line.len() - error.valid_up_to();
            }
            Err(_) => {
                first_invalid = if invalid == 0 {
                    number.max(1)
                } else {
                    first_invalid
                };
                invalid += 1;
                if sample.len() < LONGEST_PIECE as usize {
                    sample.extend_from_slice(&line);
                }
            }
        }
        line.drain(..line.len() - unfinished);
    }
    if invalid == 0 {
        return Ok(UTF_8);
    }
    anyhow::ensure!(
        4 * valid < invalid,
        "line {first_invalid} is not UTF-8, but others are. Save the whole file as UTF-8"
    );
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, true);
    let guess = detector.guess(None, Utf8Detection::Deny);
    // A few accents among ASCII letters are too little to tell the Latin code pages apart.
    let western = WINDOWS_1252.decode(&sample).0;
    let is_common =
        |c: char| c.is_ascii() || "äöüßÄÖÜéÉàçñáíóúâêôëï€£°‘’“”–—…©®«»¿¡\u{a0}".contains(c);
    let guess = if western.chars().all(is_common) && is_plausible(&western, true) {
        WINDOWS_1252
    } else {
        guess
    };
    anyhow::ensure!(
        is_plausible(&guess.decode(&sample).0, false),
        "line {first_invalid} is not UTF-8, and its encoding is unclear. Save the file as UTF-8, or \
         name the encoding, as in --encoding macintosh"
    );
    Ok(guess)
}

/// The wrong code page puts signs or capitals inside words. With `is_latin`, a run of letters that
/// are not ASCII gives it away too.
fn is_plausible(text: &str, is_latin: bool) -> bool {
    let letters = Vec::from_iter(text.chars());
    !letters.windows(3).any(|three| {
        let [before, c, after] = [three[0], three[1], three[2]];
        let is_sign = "‚„†‡ˆ‰‹›˜¤¦¨¬¯¸±÷ƒ•‘“".contains(c);
        !c.is_ascii() && (c.is_control() || c == '\u{fffd}')
            || is_latin && three.iter().all(|it| !it.is_ascii() && it.is_alphabetic())
            || before.is_lowercase() && !c.is_ascii() && (c.is_uppercase() || c == '‚')
            || before.is_alphabetic()
                && after.is_alphabetic()
                && before.is_ascii()
                && (is_sign || c == '”')
    })
}

/// The warning for a file that is read in a guessed encoding.
pub fn guessed(encoding: &'static Encoding) -> Option<String> {
    let name = encoding.name();
    (encoding != UTF_8)
        .then(|| format!("It is not UTF-8, and was read as {name}. --encoding names another."))
}
