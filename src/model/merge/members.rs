//! Merges relationships by member, keeping order.

use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;

use super::three_way;
use crate::model::content::Reference;
use crate::model::ids::ResourceKey;

type Members<'a> = IndexMap<ResourceKey, &'a Reference>;

/// The recorded revision only matters where it is pinned.
pub fn are_alike(one: &[Reference], other: &[Reference], pin: bool) -> bool {
    if pin { one == other } else { one.iter().map(|a| a.resource).eq(other.iter().map(|b| b.resource)) }
}

pub fn merge(
    base: &[Reference],
    target: &[Reference],
    source: &[Reference],
    many: bool,
    pin: bool,
) -> Option<Vec<Reference>> {
    if let Some(side) = three_way(base, target, source) {
        return Some(side.to_vec());
    }
    let [base, target, source]: [Members; 3] =
        [base, target, source].map(|side| side.iter().map(|member| (member.resource, member)).collect());

    let mut survivors = HashMap::new();
    for key in target.keys().chain(source.keys()) {
        let (old, ours, theirs) = (base.get(key), target.get(key), source.get(key));
        let member = match three_way(old, ours, theirs) {
            Some(member) => member,
            None if pin => return None,
            None => ours.and(theirs),
        };
        survivors.extend(member.map(|member| (*key, *member)));
    }
    if !many {
        let only = |side: &Members| side.keys().next().copied();
        three_way(only(&base), only(&target), only(&source))?;
    }

    // The side that reordered the shared members sets the order; the other's additions are fitted in.
    let is_shared = |key: &ResourceKey| [&base, &target, &source].iter().all(|side| side.contains_key(key));
    let shared = |side: &Members| side.keys().copied().filter(is_shared).collect::<Vec<_>>();
    let order = three_way(shared(&base), shared(&target), shared(&source))?;
    let (leader, follower) = if order == shared(&target) { (&target, &source) } else { (&source, &target) };
    let alive = |side: &Members| side.keys().copied().filter(|key| survivors.contains_key(key)).collect::<Vec<_>>();
    Some(interleave(&alive(leader), &alive(follower)).iter().map(|key| survivors[key].clone()).collect())
}

/// Puts each of the follower's own members after the member that it followed, and after whatever the
/// leader added at that place.
fn interleave(leader: &[ResourceKey], follower: &[ResourceKey]) -> Vec<ResourceKey> {
    let (in_leader, in_follower): (HashSet<_>, HashSet<_>) = (leader.iter().collect(), follower.iter().collect());
    let mut additions: HashMap<Option<ResourceKey>, Vec<ResourceKey>> = HashMap::new();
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
