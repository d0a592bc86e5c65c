//! Stemma, a JSON:API content server that keeps every revision.
//!
//! Its interfaces are HTTP and the command line. The library only holds the command, so that the
//! binary is thin.

#![forbid(unsafe_code)]

mod archive;
mod cli;
mod config;
mod editing;
mod error;
mod files;
#[cfg(any(test, fuzzing))]
pub mod fuzz_targets;
mod http;
mod importing;
mod jobs;
mod jsonapi;
mod memory;
mod model;
mod outgoing;
mod people;
mod reading;
mod store;
mod text;

pub use cli::run;
