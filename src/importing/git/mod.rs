//! Turns a folder's git history into records: one for each commit that changed a file.

mod log;

use std::collections::{HashMap, HashSet};
use std::path::Path;

use anyhow::Context;
use chrono::{DateTime, Utc};

use self::log::{Blobs, FileChange, LoggedCommit};
use super::markdown::{self, MarkdownFolder};
use super::record::{Action, Cell, Commit, Record, Records};
use crate::model::ids::RevisionId;

/// One file through its renames, and through deletions that were undone.
#[derive(Default)]
struct Lineage {
    /// The ids that it would have had in the folder, in order.
    names: Vec<String>,
    /// Indexes into `GitHistory::steps`.
    steps: Vec<usize>,
    /// What its last step gave it, unless that deleted it.
    blob: Option<String>,
    id: String,
    /// The last of its steps that an earlier run has imported.
    imported: Option<usize>,
}

/// A change of one file's text.
struct Step {
    commit: usize,
    lineage: usize,
    path: String,
    /// `None` for a deletion.
    blob: Option<String>,
    action: Action,
}

#[derive(Default)]
pub struct GitHistory {
    /// The folder's path from the repository's root, with a slash after it.
    prefix: String,
    commits: Vec<LoggedCommit>,
    lineages: Vec<Lineage>,
    steps: Vec<Step>,
    pub is_shallow: bool,
}

/// Whether the folder is in a repository, and holds just what its last commit has.
pub fn is_committed(folder: &Path) -> bool {
    let ask = |arguments: &[&str]| log::ask(folder, arguments).ok().map(|it| it.is_empty());
    ask(&["log", "-1", "--format=%H", "--", "."]) == Some(false)
        && ask(&["status", "--porcelain", "--", "."]) == Some(true)
}

impl GitHistory {
    pub fn read(folder: &Path) -> anyhow::Result<Self> {
        let prefix = log::ask(folder, &["rev-parse", "--show-prefix"])?;
        let mut history = Self {
            prefix: prefix.trim_end_matches('\n').to_owned(),
            is_shallow: log::ask(folder, &["rev-parse", "--is-shallow-repository"])?.trim()
                == "true",
            ..Self::default()
        };
        // The lineage at each path, and the last one that was deleted there.
        let (mut present, mut deleted) = (HashMap::new(), HashMap::new());
        let (now, mut latest) = (Utc::now().timestamp(), 0);
        for mut commit in log::commits(folder)? {
            // A wrong clock must not put a version before the one that it follows.
            latest = commit.seconds.max(latest).min(now);
            commit.seconds = latest;
            // All leave their paths before any arrives, since two files can swap.
            let changes = std::mem::take(&mut commit.changes).into_iter();
            let changes = Vec::from_iter(
                changes.map(|it| (it.from.as_ref().and_then(|from| present.remove(from)), it)),
            );
            for (lineage, FileChange { from, to }) in changes {
                match (lineage, to) {
                    (lineage, Some((path, blob))) => {
                        let lineage =
                            lineage
                                .or_else(|| deleted.remove(&path))
                                .unwrap_or_else(|| {
                                    history.lineages.push(Lineage::default());
                                    history.lineages.len() - 1
                                });
                        history.add_step(lineage, &path, Some(blob));
                        present.insert(path, lineage);
                    }
                    (Some(lineage), None) => {
                        let path = from.unwrap_or_default();
                        history.add_step(lineage, &path, None);
                        deleted.insert(path, lineage);
                    }
                    (None, None) => {}
                }
            }
            history.commits.push(commit);
        }
        Ok(history)
    }

    /// A file's versions from before it came into the folder count. Once it has left, it is deleted.
    fn add_step(&mut self, index: usize, path: &str, blob: Option<String>) {
        let (lineage, name) = (
            &mut self.lineages[index],
            path.strip_prefix(&self.prefix).and_then(markdown::id_of),
        );
        let blob = blob.filter(|_| name.is_some() || lineage.names.is_empty());
        if let Some(name) = name.filter(|name| lineage.names.last().is_none_or(|last| last != name))
        {
            lineage.names.push(name.to_owned());
        }
        if blob == lineage.blob {
            // The last step's files are looked for beside the file, wherever that is now.
            if let Some(last) = lineage.steps.last().filter(|_| blob.is_some()) {
                self.steps[*last].path = path.to_owned();
            }
            return;
        }
        let action = match (&lineage.blob, &blob) {
            (None, _) => Action::Add,
            (_, None) => Action::Delete,
            _ => Action::Change,
        };
        lineage.blob.clone_from(&blob);
        lineage.steps.push(self.steps.len());
        let (commit, path) = (self.commits.len(), path.to_owned());
        self.steps.push(Step {
            commit,
            lineage: index,
            path,
            blob,
            action,
        });
    }

    fn revision(&self, step: usize) -> RevisionId {
        let hash = &self.commits[self.steps[step].commit].hash;
        RevisionId::parse(hash.get(..8).unwrap_or_default()).unwrap_or(RevisionId(0))
    }

    /// The ids that an earlier import may have given a lineage, each with its first revision.
    fn candidates_of(&self, lineage: &Lineage) -> Vec<(String, RevisionId)> {
        let Some(first) = lineage.steps.first().map(|step| self.revision(*step)) else {
            return Vec::new();
        };
        let ids = lineage
            .names
            .iter()
            .rev()
            .flat_map(|name| [format!("{name}~{first}"), name.clone()]);
        ids.map(|id| (id, first)).collect()
    }

    pub fn candidates(&self) -> Vec<(String, RevisionId)> {
        self.lineages
            .iter()
            .flat_map(|it| self.candidates_of(it))
            .collect()
    }

    /// A file keeps the id that an earlier import gave it. A new one gets its last name, with its
    /// first revision after it if another has that. `existing` are the candidates in the database.
    pub fn choose_ids(&mut self, existing: &HashSet<(String, RevisionId)>) {
        let known = |lineage: &Lineage| {
            let candidates = self.candidates_of(lineage).into_iter();
            Vec::from_iter(
                candidates
                    .filter(|it| existing.contains(it))
                    .map(|(id, _)| id),
            )
        };
        let inside = self
            .lineages
            .iter()
            .enumerate()
            .filter(|(_, it)| !it.names.is_empty() && !it.steps.is_empty());
        let mut order =
            Vec::from_iter(inside.map(|(index, it)| (known(it), it.blob.is_none(), index)));
        // Those with the least choice go first, and living files before deleted ones.
        order.sort_by_key(|(known, is_deleted, index)| {
            (known.is_empty(), known.len(), *is_deleted, *index)
        });
        let mut taken = HashSet::new();
        for (known, _, index) in order {
            let fresh = self
                .candidates_of(&self.lineages[index])
                .into_iter()
                .take(2)
                .rev()
                .map(|(id, _)| id);
            let last_resort = std::iter::once(format!("{}~{index}", self.lineages[index].names[0]));
            let id = known
                .into_iter()
                .chain(fresh)
                .chain(last_resort)
                .find(|id| taken.insert(id.clone()));
            self.lineages[index].id = id.unwrap_or_default();
        }
    }

    /// Each id with each revision that its commits would make.
    pub fn revisions(&self) -> Vec<(String, RevisionId)> {
        let steps = (0..self.steps.len()).filter(|step| !self.lineage_of(*step).id.is_empty());
        steps
            .map(|step| (self.lineage_of(step).id.clone(), self.revision(step)))
            .collect()
    }

    fn lineage_of(&self, step: usize) -> &Lineage {
        &self.lineages[self.steps[step].lineage]
    }

    /// Leaves out each file's changes up to the last that `existing` has, and returns how many.
    pub fn skip_imported(&mut self, existing: &HashSet<(String, RevisionId)>) -> usize {
        for step in 0..self.steps.len() {
            if existing.contains(&(self.lineage_of(step).id.clone(), self.revision(step))) {
                self.lineages[self.steps[step].lineage].imported = Some(step);
            }
        }
        (0..self.steps.len())
            .filter(|step| Some(*step) <= self.lineage_of(*step).imported)
            .count()
    }

    pub fn records(self, folder: MarkdownFolder) -> anyhow::Result<Records> {
        let (mut blobs, mut earlier) = (
            Blobs::start(&folder.root)?,
            HashMap::<usize, Earlier>::new(),
        );
        // The last imported change is read too, for the keys that the next one may drop.
        let is_read = |step: &usize| {
            !self.lineage_of(*step).id.is_empty() && Some(*step) >= self.lineage_of(*step).imported
        };
        let steps = Vec::from_iter((0..self.steps.len()).filter(is_read));
        let read = move |index: usize| {
            let Step {
                commit,
                lineage,
                path,
                blob,
                action,
            } = &self.steps[index];
            let (before, lineage) = (
                earlier.entry(*lineage).or_default(),
                &self.lineages[*lineage],
            );
            let (commit, revision) = (&self.commits[*commit], self.revision(index));
            let mut record = match blob {
                Some(blob) => {
                    let relative = path.strip_prefix(&self.prefix).unwrap_or_default();
                    folder.record(Path::new(relative), &blobs.read(blob, folder.largest_file)?)
                }
                None => Record::default(),
            };
            let was_draft = before.follow_with(&mut record);
            if lineage.imported == Some(index) {
                return Ok(None);
            }
            let previous = lineage
                .steps
                .iter()
                .rev()
                .copied()
                .find(|step| *step < index);
            record.commit = Some(Commit {
                revision,
                at: DateTime::from_timestamp(commit.seconds, 0).context("a commit has no time")?,
                author: commit.author.clone(),
                subject: commit.subject.clone(),
                action: *action,
                is_first: previous.is_none(),
                is_last: lineage.steps.last() == Some(&index),
                follows_imported: previous.is_some() && previous == lineage.imported,
                was_draft,
            });
            Ok(Some(Record {
                place: format!("{path} at commit {revision}"),
                id: lineage.id.clone(),
                ..record
            }))
        };
        Ok(Box::new(
            steps.into_iter().map(read).filter_map(Result::transpose),
        ))
    }
}

/// What a file's last version said.
#[derive(Default)]
struct Earlier {
    keys: Vec<String>,
    is_draft: bool,
}

impl Earlier {
    /// Empties the keys that the record has dropped. Returns whether the last one was a draft.
    fn follow_with(&mut self, record: &mut Record) -> bool {
        let keys = Vec::from_iter(record.cells.iter().map(|(key, _)| key.clone()));
        let was_draft = std::mem::replace(&mut self.is_draft, record.says_draft());
        let dropped = std::mem::replace(&mut self.keys, keys)
            .into_iter()
            .filter(|key| !self.keys.contains(key));
        record
            .cells
            .splice(..0, dropped.map(|key| (key, Cell::Empty)));
        was_draft
    }
}
