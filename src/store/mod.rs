//! The revision repository on PostgreSQL. Only this module speaks SQL.

mod audit;
pub mod backup;
mod branches;
mod clock;
pub mod cluster;
mod codec;
mod connections;
mod contents;
mod database;
mod export;
mod indexes;
mod invalidations;
mod lookups;
mod migrate;
mod nodes;
mod query;
mod schedules;
mod settling;
mod tokens;
mod transaction;
mod type_keys;
mod webhooks;

pub use branches::BranchLock;
pub use clock::{Clock, Stamps};
pub use connections::Location;
pub use database::{Database, STALLED, Session, Tuning};
pub use export::LoggedEvent;
pub use invalidations::InvalidationIndex;
pub use lookups::Found;
pub use migrate::{Purpose, Unusable};
pub use nodes::{Allowance, Loading, Lookup, LookupResult, ResourceName, Slot, Wanted};
pub use schedules::{Schedule, ScheduleSubject};
pub use tokens::{Grant, hash_secret};
pub use transaction::{Fingerprint, Locking, Saved, WriteTransaction};
pub use webhooks::Lease;
