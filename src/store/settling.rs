//! Keeps the past fixed.
//!
//! A publication is dated when its transaction starts to publish, and visible only when that
//! commits. A read of an instant between the two would get one answer now and another later, so it
//! must wait. Each such transaction holds an advisory lock whose number is its start time, which
//! lets every server see the oldest one in flight.

use super::connections::Link;
use crate::model::time::Instant;

/// The top bits of these locks' numbers. The low 53 are microseconds since 1970.
const MARK: i64 = 0x2a5 << 53;

/// Takes the lock, and returns a time that is not before the one in its number.
pub(super) async fn announce(connection: &mut Link) -> sqlx::Result<Instant> {
    sqlx::query_scalar(
        "SELECT clock_timestamp() FROM (
            SELECT pg_advisory_xact_lock_shared($1 + (extract(epoch
            FROM clock_timestamp()) * 1000000)::bigint) OFFSET 0
         ) announced",
    )
    .bind(MARK)
    .fetch_one(connection)
    .await
}

/// An instant before which every publication has committed. One that this misses has yet to read
/// its time.
pub(super) async fn settled_until(connection: &mut Link) -> sqlx::Result<Instant> {
    sqlx::query_scalar(
        "SELECT least(statement_timestamp(), 'epoch'::timestamptz + min(number - $1) * interval
         '1 microsecond')
         FROM (SELECT classid::bigint << 32 | objid::bigint AS number FROM pg_locks
               WHERE locktype = 'advisory' AND objsubid = 1
                 AND database = (SELECT oid FROM pg_database
                 WHERE datname = current_database())) held
         WHERE number >> 53 = $1 >> 53",
    )
    .bind(MARK)
    .fetch_one(connection)
    .await
}
