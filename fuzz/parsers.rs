//! Gives each input to every parser.

#![no_main]

use stemma::fuzz_targets;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    fuzz_targets::history_line(bytes);
    fuzz_targets::document(bytes);
    if let Ok(text) = std::str::from_utf8(bytes) {
        fuzz_targets::query(text);
        fuzz_targets::version_identifier(text);
        fuzz_targets::path_and_headers(text);
    }
});
