//! A cache that an erasure empties for good.

use std::hash::Hash;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use quick_cache::Weighter;
use quick_cache::sync::Cache;

/// A value that knows how much memory it holds, near enough.
pub trait Weighed {
    fn bytes(&self) -> usize;
}

#[derive(Clone)]
struct ByBytes;

impl<K, V: Weighed> Weighter<K, V> for ByBytes {
    fn weight(&self, _: &K, value: &V) -> u64 {
        value.bytes() as u64
    }
}

/// Outdated entries are never served. After an erasure they must leave memory too, and stay out.
pub struct ContentCache<K, V> {
    entries: Cache<K, V, ByBytes>,
    /// The newest purge stamp that this cache has been emptied for.
    purged_at: AtomicI64,
}

impl<K: Eq + Hash + Clone, V: Weighed + Clone> ContentCache<K, V> {
    pub fn new(bytes: usize) -> Self {
        Self { entries: Cache::with_weighter(bytes / 4096 + 1, bytes as u64, ByBytes), purged_at: AtomicI64::new(0) }
    }

    pub fn get(&self, key: &K) -> Option<V> {
        self.entries.get(key)
    }

    /// `purge_stamp` is that of the snapshot which the value was read in.
    pub fn insert(&self, key: K, value: V, purge_stamp: i64) {
        self.entries.insert(key.clone(), value);
        // Checked afterwards, so that a purge either sees the entry or is seen here.
        if self.purged_at.load(SeqCst) > purge_stamp {
            self.entries.remove(&key);
        }
    }

    pub fn purge_before(&self, stamp: i64) {
        if self.purged_at.load(SeqCst) < stamp && self.purged_at.fetch_max(stamp, SeqCst) < stamp {
            self.entries.clear();
        }
    }

    pub fn bytes(&self) -> u64 {
        self.entries.weight()
    }
}
