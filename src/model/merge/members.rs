//! Merges relationships by member, keeping order.

use std::time::Instant;

use serde_json::Value;

use super::{json, keyed, three_way};
use crate::model::content::Reference;
use crate::model::schema::{Granularity, Relationship};

/// The recorded revision only matters where it is pinned.
pub fn are_alike(one: &[Reference], other: &[Reference], pin: bool) -> bool {
    let is_alike = |(a, b): (&Reference, &Reference)| {
        if pin {
            a == b
        } else {
            (a.resource, &a.meta) == (b.resource, &b.meta)
        }
    };
    one.len() == other.len() && one.iter().zip(other).all(is_alike)
}

/// `relationship` is `None` for one that the configuration has dropped.
pub fn merge(
    relationship: Option<&Relationship>,
    sides @ [base, target, source]: [&[Reference]; 3],
    deadline: Instant,
) -> Option<Vec<Reference>> {
    if let Some(side) = three_way(base, target, source) {
        return Some(side.to_vec());
    }
    let pin = relationship.is_some_and(|it| it.pin);
    if relationship.is_some_and(|it| it.merge == Granularity::Whole) {
        let keeps_target = are_alike(target, source, pin) || are_alike(base, source, pin);
        return if keeps_target {
            Some(target.to_vec())
        } else {
            are_alike(base, target, pin).then(|| source.to_vec())
        };
    }
    if relationship.is_some_and(|it| !it.many) {
        let [base, target, source] = sides.map(|side| side.first().map(|member| member.resource));
        three_way(base, target, source)?;
    }
    let by_resource = sides.map(|side| {
        side.iter()
            .map(|member| (member.resource, member))
            .collect()
    });
    let merged = keyed::merge(by_resource, |member| merge_member(member, pin, deadline))?;
    Some(merged.into_iter().map(|(_, member)| member).collect())
}

/// The outer `None` is a conflict; the inner one, a removed member.
fn merge_member(
    sides @ [base, target, source]: [Option<&Reference>; 3],
    pin: bool,
    deadline: Instant,
) -> Option<Option<Reference>> {
    if let Some(member) = three_way(base, target, source) {
        return Some(member.cloned());
    }
    let (Some(ours), Some(_)) = (target, source) else {
        // One side removed it. The other may only have recorded a newer revision.
        return (!pin && target.or(source)?.meta == base?.meta).then_some(None);
    };
    let [base_revision, target_revision, source_revision] =
        sides.map(|side| side.map(|member| member.revision));
    let revision = three_way(base_revision, target_revision, source_revision)
        .flatten()
        .or((!pin).then_some(ours.revision))?;
    let metas = sides.map(|side| Value::from(side.map(Reference::meta).unwrap_or_default()));
    let meta = json::merge(metas.each_ref().map(Some), deadline)??;
    Some(Some(Reference {
        revision,
        meta: Reference::pack_meta(meta.as_object()?),
        ..ours.clone()
    }))
}
