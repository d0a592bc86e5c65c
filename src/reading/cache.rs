//! A cache that an erasure empties for good, and its use for the nodes that includes reach again
//! and again.

use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::model::access::{CacheKey, Caller};
use crate::model::ids::RevisionRef;
use crate::model::locales::LocaleChoice;
use crate::model::node::{Node, Parts};
use crate::model::view::{Selector, View};
use crate::store::{InvalidationIndex, Stamps};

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
        Self {
            entries: Cache::with_weighter(bytes / 2048 + 1, bytes as u64, ByBytes),
            purged_at: AtomicI64::new(0),
        }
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

/// All that a node depends on besides what is stored, so that none crosses to another caller, view
/// or shape.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct NodeKey {
    caller: CacheKey,
    selector: Selector,
    locale: LocaleChoice,
    parts: Arc<Parts>,
    revision_ref: RevisionRef,
}

#[derive(Clone)]
pub(super) struct CachedNode {
    node: Arc<Node>,
    /// The node is what a snapshot with this stamp would read.
    stamp: i64,
    bytes: usize,
}

impl Weighed for CachedNode {
    fn bytes(&self) -> usize {
        self.bytes
    }
}

pub(super) type NodeCache = ContentCache<NodeKey, CachedNode>;

/// One read's use of the cache.
pub(super) struct CacheUse<'a> {
    cache: &'a NodeCache,
    invalidations: &'a InvalidationIndex,
    caller: CacheKey,
    stamp: i64,
    purge_stamp: i64,
    /// What the read has loaded. That may be newer than `stamp` until the read has been checked.
    loaded: Vec<(NodeKey, Arc<Node>)>,
}

impl<'a> CacheUse<'a> {
    pub fn new(
        cache: &'a NodeCache,
        invalidations: &'a InvalidationIndex,
        caller: &Caller,
        stamps: Stamps,
    ) -> Self {
        let (stamp, purge_stamp) = (stamps.of(caller), stamps.purge);
        Self {
            cache,
            invalidations,
            caller: caller.cache_key(),
            stamp,
            purge_stamp,
            loaded: Vec::new(),
        }
    }

    fn key(&self, view: &View, parts: &Arc<Parts>, revision_ref: RevisionRef) -> NodeKey {
        NodeKey {
            caller: self.caller,
            selector: view.selector,
            locale: view.locale,
            parts: parts.clone(),
            revision_ref,
        }
    }

    pub fn get(
        &self,
        view: &View,
        parts: &Arc<Parts>,
        revision_ref: RevisionRef,
    ) -> Option<Arc<Node>> {
        let CachedNode { node, stamp, .. } =
            self.cache.get(&self.key(view, parts, revision_ref))?;
        self.invalidations
            .still_holds(&node.sources, stamp, self.stamp)
            .then_some(node)
    }

    pub fn offer(&mut self, view: &View, parts: &Arc<Parts>, asked: RevisionRef, node: &Arc<Node>) {
        self.loaded
            .push((self.key(view, parts, asked), node.clone()));
    }

    pub fn keep_loaded(self) {
        for (key, node) in self.loaded {
            let names = key.parts.fields.0.iter().flat_map(|(_, names)| names);
            let bytes = node.bytes()
                + names
                    .map(|name| size_of::<String>() + name.len())
                    .sum::<usize>();
            self.cache.insert(
                key,
                CachedNode {
                    node,
                    stamp: self.stamp,
                    bytes,
                },
                self.purge_stamp,
            );
        }
    }
}
