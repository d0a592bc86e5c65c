//! Reaches PostgreSQL: where it is, which database answers there, and how long to wait for it.

mod host;
mod identity;
mod link;
mod pool;
mod replica;
mod url;

pub use host::Location;
pub(super) use host::{Host, refusal};
pub(super) use identity::{Identity, Primary};
pub(super) use link::{Link, Patience, within};
pub(super) use pool::{Connection, Pool, Source, State};
pub(super) use replica::Replica;
