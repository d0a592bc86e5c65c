//! Treats each input as an uploaded picture.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| stemma::fuzz_targets::picture(bytes));
