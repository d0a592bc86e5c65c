//! Gives each input to every parser.

#![no_main]

use stemma::exercise;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    exercise::history_line(bytes);
    exercise::document(bytes);
    if let Ok(text) = std::str::from_utf8(bytes) {
        exercise::query(text);
        exercise::version_identifier(text);
        exercise::path_and_headers(text);
    }
});
