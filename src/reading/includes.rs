//! Gathers the `included` of a compound document, one level of the include tree at a time.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

use super::Composer;
use super::compose::Fragment;
use crate::error::{Code, Result};
use crate::model::ids::{Pick, ResourceKey};
use crate::model::limits::exceeded;
use crate::model::query::Include;

/// What walks of one document share.
#[derive(Default)]
struct Progress {
    loaded: HashMap<Pick, Arc<Fragment>>,
    /// The view's revision of each resource that an unpinned reference has reached.
    preferred: HashMap<ResourceKey, Pick>,
}

impl Composer<'_> {
    /// `None` if the request has no `include`. A document holds one revision of a resource: the primary
    /// data's, else the view's, else that of the first pin.
    pub(super) async fn included(
        &mut self,
        roots: &[Arc<Fragment>],
        roots_are_primary: bool,
    ) -> Result<Option<Vec<Arc<Fragment>>>> {
        let Some(include) = &self.plan.shape.include else { return Ok(None) };
        let primary = if roots_are_primary { roots } else { &[] };
        let mut progress = Progress::default();
        loop {
            progress.loaded.extend(primary.iter().map(|root| (root.pick, root.clone())));
            let chosen = self.walk(roots, primary, include, &mut progress).await?;
            // A pin may have been followed before the view's revision turned up. What only it led to must go.
            let is_final =
                |pick: &Pick| progress.preferred.get(&pick.resource).is_none_or(|preferred| preferred == pick);
            if chosen.iter().all(is_final) {
                return Ok(Some(chosen.iter().filter_map(|pick| progress.loaded.remove(pick)).collect()));
            }
        }
    }

    async fn walk(
        &mut self,
        roots: &[Arc<Fragment>],
        primary: &[Arc<Fragment>],
        include: &Include,
        progress: &mut Progress,
    ) -> Result<Vec<Pick>> {
        let limit = self.call.limits.included_resources;
        let too_many = || {
            exceeded(Code::LimitExceeded, "The number of included resources", "included_resources", limit)
                .parameter("include")
        };
        let mut chosen: IndexMap<ResourceKey, Pick> =
            primary.iter().map(|root| (root.pick.resource, root.pick)).collect();
        let primary_count = chosen.len();
        let mut level: Vec<(Arc<Fragment>, &Include)> = roots.iter().map(|root| (root.clone(), include)).collect();
        while !level.is_empty() {
            let mut next: Vec<(Pick, &Include)> = Vec::new();
            let mut visited = HashSet::new();
            let mut to_load = [IndexSet::new(), IndexSet::new()];
            for (fragment, include) in &level {
                for (relationship, rest) in &include.branches {
                    let Some(linkage) = fragment.linkage.iter().find(|it| std::ptr::eq(it.relationship, *relationship))
                    else {
                        continue;
                    };
                    for reached in
                        linkage.targets.as_ref().ok_or_else(too_many)?.iter().filter_map(|target| target.pick())
                    {
                        if !relationship.pin {
                            progress.preferred.insert(reached.resource, reached);
                        }
                        let preferred = progress.preferred.get(&reached.resource).copied();
                        let pick = *chosen.entry(reached.resource).or_insert(preferred.unwrap_or(reached));
                        if !progress.loaded.contains_key(&pick) && !to_load.iter().any(|picks| picks.contains(&pick)) {
                            to_load[usize::from(preferred != Some(pick))].insert(pick);
                        }
                        if !rest.branches.is_empty() && visited.insert((pick, std::ptr::from_ref(rest).addr())) {
                            next.push((pick, rest));
                        }
                    }
                    if chosen.len() - primary_count > limit {
                        return Err(too_many());
                    }
                }
            }
            for (picks, by_id) in to_load.into_iter().zip([false, true]).filter(|(picks, _)| !picks.is_empty()) {
                let fragments = self.fragments(&Vec::from_iter(picks), by_id).await?;
                progress.loaded.extend(fragments.into_iter().map(|fragment| (fragment.pick, fragment)));
            }
            level =
                next.into_iter().filter_map(|(pick, rest)| Some((progress.loaded.get(&pick)?.clone(), rest))).collect();
        }
        Ok(chosen.into_values().skip(primary_count).collect())
    }
}
