//! When each resource and type last changed, as far as this server has read the log.

use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use super::Stamps;
use super::connections::Link;
use crate::model::ids::{ResourceKey, TypeKey};
use crate::model::sources::Source;

/// Past this many new events, discarding everything is cheaper than reading them.
const MOST_EVENTS: i64 = 2_000;

/// Tells whether something cached is out of date. It holds the changes that one audience can see,
/// dated by that audience's stamp.
pub struct InvalidationIndex {
    changed_at: Box<[AtomicI64]>,
    /// Anything may have changed up to here.
    floor: AtomicI64,
    /// Every change up to here is entered.
    complete_to: AtomicI64,
}

/// One index for callers who may see drafts, and one for the public, whose caches drafts must not
/// empty.
#[derive(Default)]
pub struct InvalidationIndexes {
    pub any: InvalidationIndex,
    pub public: InvalidationIndex,
}

impl Default for InvalidationIndex {
    fn default() -> Self {
        Self {
            changed_at: (0..Source::SLOTS).map(|_| 0.into()).collect(),
            floor: 0.into(),
            complete_to: 0.into(),
        }
    }
}

impl InvalidationIndex {
    /// Whether what was read from `sources` at the stamp `then` would read the same at `now`.
    pub fn still_holds(&self, sources: &[Source], then: i64, now: i64) -> bool {
        then == now
            || (then < now
                && now <= self.complete_to.load(SeqCst)
                && self.floor.load(SeqCst) <= then
                && sources
                    .iter()
                    .all(|source| self.changed_at[usize::from(source.0)].load(SeqCst) <= then))
    }

    fn enter(&self, resource: Option<(ResourceKey, TypeKey)>, stamp: i64) {
        let Some((key, type_key)) = resource else {
            return self.floor.store(stamp, SeqCst);
        };
        for source in [Source::resource(key), Source::any_of(type_key)] {
            self.changed_at[usize::from(source.0)].fetch_max(stamp, SeqCst);
        }
    }
}

impl InvalidationIndexes {
    /// Enters the events between two readings of the clock. Without an earlier one, anything may
    /// have changed.
    pub(super) async fn catch_up(
        &self,
        connection: &mut Link,
        before: Option<Stamps>,
        now: Stamps,
    ) -> sqlx::Result<()> {
        match before.filter(|before| (1..=MOST_EVENTS).contains(&(now.position - before.position)))
        {
            Some(before) => {
                let events: Vec<(Option<ResourceKey>, Option<TypeKey>, bool)> = sqlx::query_as(
                    "SELECT s.key, s.type, public FROM events e LEFT JOIN LATERAL (
                        SELECT key, type FROM resources WHERE key = ANY(
                            ARRAY[e.resource, (SELECT original FROM resources WHERE key = e.resource)])
                        OFFSET 0) s ON true
                     WHERE position > $1 AND position <= $2",
                )
                .bind(before.position)
                .bind(now.position)
                .fetch_all(connection)
                .await?;
                // An event without a resource opens or closes a branch. One of a translation counts for
                // its original too, since a reply can depend on there being no translation.
                for (key, type_key, is_public) in events {
                    self.any.enter(key.zip(type_key), now.any);
                    if is_public {
                        self.public.enter(key.zip(type_key), now.public);
                    }
                }
            }
            None => {
                self.any.enter(None, now.any);
                self.public.enter(None, now.public);
            }
        }
        self.any.complete_to.store(now.any, SeqCst);
        self.public.complete_to.store(now.public, SeqCst);
        Ok(())
    }
}
