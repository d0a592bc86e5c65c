//! The history file: JSON Lines, one event a line. `docs/history-file.md` defines it.

mod batches;
mod export;
mod import;
pub mod line;

pub use export::export;
pub use import::{Summary, import};

pub const FORMAT_VERSION: u64 = 1;
