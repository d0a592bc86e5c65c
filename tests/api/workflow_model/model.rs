//! One resource, as a plain model that walks the graph for every answer. An action that it refuses
//! gives `None`.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::*;

pub const FIELDS: [&str; 3] = ["title", "slug", "day"];

/// A field, and its new value.
pub type Edit = (usize, Value);

#[derive(Clone)]
pub struct Revision {
    pub id: String,
    pub parents: Vec<usize>,
    pub values: [Value; 3],
    pub branch: Option<String>,
    pub erased: bool,
}

#[derive(Clone, Copy)]
pub struct BranchHead {
    revision: usize,
    /// The branch stages the deletion.
    pub removed: bool,
    drafted_since: bool,
}

#[derive(Clone, Copy)]
pub enum View<'a> {
    Live,
    Working,
    Branch(&'a str),
}

/// Revisions are named by their place in `revisions`.
#[derive(Clone, Default)]
pub struct Model {
    pub revisions: Vec<Revision>,
    pub versions: Vec<usize>,
    pub live: Option<usize>,
    pub tip: usize,
    pub deleted: bool,
    pub branches: BTreeMap<String, BranchHead>,
}

impl Model {
    pub fn new() -> Self {
        let mut model = Self::default();
        model.add(Vec::new(), [json!("start"), Value::Null, Value::Null], None);
        model
    }

    fn ancestors(&self, of: usize) -> BTreeSet<usize> {
        let mut found = BTreeSet::from([of]);
        for index in (0..=of).rev() {
            if found.contains(&index) {
                found.extend(&self.revisions[index].parents);
            }
        }
        found
    }

    fn readable(&self, index: usize) -> Option<usize> {
        (!self.revisions[index].erased).then_some(index)
    }

    pub fn last_version(&self) -> Option<usize> {
        self.versions.last().copied()
    }

    fn is_pending(&self) -> bool {
        !self.deleted && !self.versions.contains(&self.tip)
    }

    pub fn is_wholly_erased(&self) -> bool {
        self.revisions.iter().all(|revision| revision.erased)
    }

    pub fn head(&self, view: View) -> Option<usize> {
        match view {
            View::Live => self.live,
            View::Working => (!self.deleted).then_some(self.tip),
            View::Branch(name) => self
                .branches
                .get(name)
                .map_or(self.live, |it| (!it.removed).then_some(it.revision)),
        }
    }

    fn add(&mut self, parents: Vec<usize>, values: [Value; 3], branch: Option<&str>) -> usize {
        let branch = branch.map(str::to_owned);
        self.revisions.push(Revision {
            id: String::new(),
            parents,
            values,
            branch,
            erased: false,
        });
        self.revisions.len() - 1
    }

    fn move_working_copy(&mut self, to: usize) {
        let has_moved = self.tip != to;
        self.branches
            .values_mut()
            .for_each(|head| head.drafted_since |= has_moved);
        (self.tip, self.deleted) = (to, false);
    }

    fn move_branch(&mut self, name: &str, revision: usize, removed: bool) {
        self.branches.insert(
            name.to_owned(),
            BranchHead {
                revision,
                removed,
                drafted_since: false,
            },
        );
    }

    fn make_live(&mut self, revision: usize) {
        if !self.is_pending() || self.ancestors(revision).contains(&self.tip) {
            (self.tip, self.deleted) = (revision, false);
        }
        self.live = Some(revision);
        if self.last_version() != Some(revision) {
            self.versions.push(revision);
        }
    }

    fn merge(&mut self, target: Option<usize>, source: usize) -> Option<usize> {
        let Some(target) = target.filter(|target| !self.ancestors(source).contains(target)) else {
            return Some(source);
        };
        if self.ancestors(target).contains(&source) {
            return Some(target);
        }
        let common = &self.ancestors(target) & &self.ancestors(source);
        let bases = common.iter().filter(|base| {
            !common
                .iter()
                .any(|other| other != *base && self.ancestors(*other).contains(base))
        });
        let mut values = self.revisions[self.readable(target).unwrap_or(source)]
            .values
            .clone();
        for (field, ours) in values
            .iter_mut()
            .enumerate()
            .filter(|(field, ours)| self.revisions[source].values[*field] != **ours)
        {
            let theirs = &self.revisions[source].values[field];
            let olds = bases
                .clone()
                .map(|base| Some(&self.revisions[self.readable(*base)?].values[field]));
            let olds: Vec<&Value> = olds.collect::<Option<_>>()?;
            if olds.iter().all(|old| *old == ours) {
                *ours = theirs.clone();
            } else if !olds.iter().all(|old| *old == theirs) {
                return None;
            }
        }
        Some(self.add(vec![target, source], values, None))
    }

    /// With `began_from`, the field must be as it was there.
    pub fn save(
        &mut self,
        view: View,
        (field, value): &Edit,
        began_from: Option<usize>,
    ) -> Option<()> {
        let head = self.head(view)?;
        let mut values = self.revisions[head].values.clone();
        let base = self.readable(began_from.unwrap_or(head))?;
        (self.revisions[base].values[*field] == values[*field])
            .then(|| values[*field] = value.clone())?;
        let new = self.add(
            vec![head],
            values,
            if let View::Branch(name) = view {
                Some(name)
            } else {
                None
            },
        );
        match view {
            View::Live => self.make_live(new),
            View::Working => self.move_working_copy(new),
            View::Branch(name) => self.move_branch(name, new, false),
        }
        Some(())
    }

    pub fn publish(&mut self, source: usize) -> Option<()> {
        let last = self.last_version();
        let is_older_version = self.versions.contains(&source) && last != Some(source);
        let is_withdrawn = self.live.is_none()
            && last.is_some_and(|last| last != source && self.ancestors(last).contains(&source));
        self.readable(source)
            .filter(|_| !self.deleted && !is_older_version && !is_withdrawn)?;
        self.merge(last, source)
            .map(|result| self.make_live(result))
    }

    pub fn is_discarded(&self, revision: usize) -> bool {
        let mut heads = [self.tip]
            .into_iter()
            .chain(self.last_version())
            .chain(self.branches.values().map(|it| it.revision));
        !heads.any(|head| self.ancestors(head).contains(&revision))
    }

    pub fn unpublish(&mut self) -> Option<()> {
        self.head(View::Working).map(|_| self.live = None)
    }

    pub fn delete(&mut self, view: View) -> Option<()> {
        match (
            view,
            self.last_version().and_then(|last| self.readable(last)),
        ) {
            (View::Branch(name), _) => self
                .head(view)
                .map(|head| self.move_branch(name, head, true)),
            (View::Working, _) if !self.is_pending() => None,
            (View::Working, Some(last)) => Some(last).map(|last| self.tip = last),
            _ => self
                .head(View::Working)
                .map(|_| (self.live, self.deleted) = (None, true)),
        }
    }

    pub fn restore(&mut self, source: usize) -> Option<()> {
        let values = self.revisions[self.readable(source)?].values.clone();
        let unseen = self
            .last_version()
            .filter(|last| !self.ancestors(self.tip).contains(last));
        let new = self.add([self.tip].into_iter().chain(unseen).collect(), values, None);
        self.move_working_copy(new);
        Some(())
    }

    /// One revision, or the whole history.
    pub fn erase(&mut self, only: Option<usize>) -> Option<()> {
        let chosen: Vec<usize> = match only {
            Some(index) => vec![self.readable(index)?],
            None => (0..self.revisions.len()).collect(),
        };
        let heads = self
            .live
            .into_iter()
            .chain(self.head(View::Working))
            .chain(self.branches.values().map(|it| it.revision));
        let is_allowed = heads.into_iter().all(|head| !chosen.contains(&head));
        is_allowed.then(|| {
            chosen
                .iter()
                .for_each(|index| self.revisions[*index].erased = true)
        })
    }

    /// Publishes a branch, or merges it into the working copy.
    pub fn end_branch(&mut self, name: &str, publishes: bool) -> Option<()> {
        let last = self.last_version();
        match self.branches.get(name).copied() {
            None => {}
            Some(head) if head.removed && self.deleted => {}
            Some(_) if self.deleted || (self.live.is_none() && last.is_some()) => return None,
            Some(head) if head.removed => {
                let is_changed = !self.ancestors(head.revision).contains(&last?)
                    || (head.drafted_since && self.is_pending());
                (publishes && !is_changed).then(|| (self.live, self.deleted) = (None, true))?;
            }
            Some(head) if publishes => self
                .merge(last, head.revision)
                .map(|result| self.make_live(result))?,
            Some(head) => self
                .merge(Some(self.tip), head.revision)
                .map(|result| self.move_working_copy(result))?,
        }
        self.branches.remove(name);
        Some(())
    }

    /// The nearest ancestors that are not erased.
    fn parents(&self, index: usize) -> Vec<usize> {
        let step_over = |parent: &usize| {
            self.readable(*parent)
                .map_or_else(|| self.parents(*parent), |it| vec![it])
        };
        self.revisions[index]
            .parents
            .iter()
            .flat_map(step_over)
            .collect::<indexmap::IndexSet<_>>()
            .into_iter()
            .collect()
    }

    pub fn links(&self, index: usize) -> Value {
        let id = |index: usize| format!("id:{}", self.revisions[index].id);
        let (before, after) = match self.versions.iter().position(|version| *version == index) {
            Some(place) => (place, place + 1),
            None => (
                self.versions
                    .iter()
                    .rposition(|it| self.ancestors(index).contains(it))
                    .map_or(0, |place| place + 1),
                self.versions
                    .iter()
                    .position(|it| self.ancestors(*it).contains(&index))
                    .unwrap_or(self.versions.len()),
            ),
        };
        let predecessor = self.versions[..before]
            .iter()
            .rev()
            .find_map(|version| self.readable(*version));
        let successor = self.versions[after..]
            .iter()
            .find_map(|version| self.readable(*version));
        let (working, view) = match self.revisions[index]
            .branch
            .as_ref()
            .filter(|branch| self.branches.contains_key(*branch))
        {
            Some(branch) => (
                self.head(View::Branch(branch)),
                format!("onBranch:{branch}"),
            ),
            None => (self.head(View::Working), "rel:working-copy".into()),
        };
        let children = (0..self.revisions.len())
            .filter_map(|it| self.readable(it))
            .filter(|it| self.parents(*it).contains(&index));
        json!({
            "latest-version": Vec::from_iter(self.live.filter(|live| *live != index).map(|_| "rel:latest-version")),
            "working-copy": Vec::from_iter(working.filter(|working| *working != index).map(|_| view)),
            "predecessor-version": Vec::from_iter(predecessor.map(id)),
            "successor-version": Vec::from_iter(successor.map(id)),
            "prior-working-copy": self.parents(index).into_iter().map(id).collect::<Vec<_>>(),
            "subsequent-working-copy": children.map(id).collect::<Vec<_>>(),
        })
    }
}
