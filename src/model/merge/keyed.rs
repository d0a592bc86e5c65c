//! Merges ordered collections whose items have an identity: members, object keys, and blocks with
//! ids.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use indexmap::{IndexMap, IndexSet};

use super::three_way;

/// Merges the items under each key with `merge_item`, then their order. `None` is a conflict.
///
/// `merge_item` gets the base's, the target's and the source's item, and answers `Some(None)` for a
/// removed one.
pub fn merge<K: Hash + Eq + Copy, V: Copy, R>(
    sides: [IndexMap<K, V>; 3],
    merge_item: impl Fn([Option<V>; 3]) -> Option<Option<R>>,
) -> Option<Vec<(K, R)>> {
    let [base, target, source] = &sides;
    let mut survivors = HashMap::new();
    for key in target.keys().chain(source.keys()).collect::<IndexSet<_>>() {
        let item = merge_item(sides.each_ref().map(|side| side.get(key).copied()))?;
        survivors.extend(item.map(|item| (*key, item)));
    }

    // The side that reordered the shared items sets the order; the other's additions are fitted in.
    let is_shared = |key: &K| sides.iter().all(|side| side.contains_key(key));
    let shared = |side: &IndexMap<K, V>| side.keys().copied().filter(is_shared).collect::<Vec<_>>();
    let order = three_way(shared(base), shared(target), shared(source))?;
    let (leader, follower) = if order == shared(target) {
        (target, source)
    } else {
        (source, target)
    };
    let alive = |side: &IndexMap<K, V>| {
        side.keys()
            .copied()
            .filter(|key| survivors.contains_key(key))
            .collect::<Vec<_>>()
    };
    let keys = interleave(&alive(leader), &alive(follower));
    keys.into_iter()
        .map(|key| Some((key, survivors.remove(&key)?)))
        .collect()
}

/// Puts each of the follower's own keys after the key that it followed, and after whatever the
/// leader added at that place.
fn interleave<K: Hash + Eq + Copy>(leader: &[K], follower: &[K]) -> Vec<K> {
    let (in_leader, in_follower): (HashSet<_>, HashSet<_>) =
        (leader.iter().collect(), follower.iter().collect());
    let mut additions: HashMap<Option<K>, Vec<K>> = HashMap::new();
    let mut anchor = None;
    for key in follower {
        if in_leader.contains(key) {
            anchor = Some(*key);
        } else {
            additions.entry(anchor).or_default().push(*key);
        }
    }
    let mut merged = Vec::new();
    anchor = None;
    for key in leader {
        if in_follower.contains(key) {
            merged.extend(additions.remove(&anchor).unwrap_or_default());
            anchor = Some(*key);
        }
        merged.push(*key);
    }
    merged.extend(additions.remove(&anchor).unwrap_or_default());
    merged
}
