//! The history file: JSON Lines, one event a line. `docs/history-file.md` defines it.

mod batches;
mod export;
mod import;
pub mod line;
mod repeats;

pub use export::export;
pub use import::{Summary, import};

/// The newest version that this release reads. An export says the oldest one that can hold it.
pub const FORMAT_VERSION: u64 = 2;
