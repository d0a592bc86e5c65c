//! The revision repository on PostgreSQL. Only this module speaks SQL.

mod audit;
mod branches;
mod clock;
pub mod cluster;
mod codec;
mod contents;
mod database;
mod export;
mod indexes;
mod journal;
mod ledger;
mod lookups;
mod migrate;
mod nodes;
mod pool;
mod query;
mod schedules;
mod settling;
mod tokens;
mod type_keys;
mod webhooks;

pub use branches::Hold;
pub use clock::{Clock, Stamps};
pub use database::{Database, Location, Session, Tuning};
pub use export::LoggedEvent;
pub use journal::Journal;
pub use ledger::{Fingerprint, Ledger, Locking, Saved};
pub use lookups::Found;
pub use nodes::{Allowance, Loading, Lookup, LookupResult, ResourceName, Slot, Wanted};
pub use schedules::{Schedule, Subject};
pub use tokens::{Grant, hash_secret};
pub use webhooks::Lease;
