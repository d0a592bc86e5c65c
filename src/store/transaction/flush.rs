//! Stores what has changed in memory, in one statement.
//!
//! Updates find their rows by `= ANY(ARRAY[key])`, which only an index lookup can answer. With a
//! plain `=`, a plan that was made for an empty table reads all of it, however it has grown since.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::statement::{Rows, Statement};
use super::{NewRevision, WriteTransaction};
use crate::error::Result;
use crate::model::graph::Revision;
use crate::model::history::{History, Unsaved};
use crate::model::ids::{ResourceKey, RevisionRef};
use crate::model::json_text::to_exact_string;
use crate::model::locales::SOURCE;
use crate::model::time::Instant;
use crate::model::view::Line;
use crate::store::codec::{column, line_number};
use crate::store::query::one_by_one;
use crate::store::{contents, translated};

/// A new row of `heads`.
struct Head<'a> {
    revision_ref: RevisionRef,
    history: &'a History,
    line: Line,
    removed: bool,
}

/// A new row of `publications`.
struct Publication<'a> {
    revision_ref: RevisionRef,
    history: &'a History,
    since: Instant,
    until: Option<Instant>,
}

type Changed = [(ResourceKey, Unsaved)];
/// An erased revision has no entry.
type Briefs = HashMap<RevisionRef, String>;

impl WriteTransaction {
    /// Makes the changes so far visible to this transaction's own queries.
    pub async fn flush(&mut self) -> Result<()> {
        let mut changed: Vec<(ResourceKey, Unsaved)> = (self.histories.values_mut())
            .filter(|history| history.unsaved.any)
            .map(|history| (history.key, std::mem::take(&mut history.unsaved)))
            .collect();
        if changed.is_empty() {
            return Ok(());
        }
        changed.sort_by_key(|(key, _)| *key);
        let new_revisions = std::mem::take(&mut self.new_revisions);
        let listed: Vec<RevisionRef> = (self.changed_heads(&changed).0.iter())
            .map(|it| it.revision_ref)
            .chain(
                self.new_publications(&changed)
                    .iter()
                    .map(|it| it.revision_ref),
            )
            .collect();
        let briefs = self.briefs(listed.iter().copied()).await?;
        let (moved, gone) = self.changed_heads(&changed);
        let begun = self.new_publications(&changed);

        let mut statement = Statement::default();
        self.update_resources(&mut statement, &changed);
        self.update_revisions(&mut statement, &changed, &new_revisions);
        self.insert_revisions(&mut statement, &new_revisions);
        self.insert_contents(&mut statement, &new_revisions)?;
        self.insert_file_uses(&mut statement, &new_revisions);
        move_heads(&mut statement, &moved, &gone, &briefs);
        log_publications(&mut statement, &changed, &begun, &briefs);
        statement.run(&mut self.session).await?;
        let published = (changed.iter()).filter(|(_, it)| it.lines.contains(&Line::Live));
        let originals =
            Vec::from_iter(published.filter_map(|(key, _)| self.history(*key).original));
        self.session.note_translated(&originals).await?;
        let resources = column(&changed, |(key, _)| *key);
        self.index_for_search(&resources, &listed, &new_revisions)
            .await?;
        for (key, unsaved) in changed
            .iter()
            .filter(|(_, unsaved)| !unsaved.erasures.is_empty())
        {
            self.session.erase_contents(*key, &unsaved.erasures).await?;
            unsaved.erasures.iter().for_each(|id| {
                self.contents.remove(RevisionRef {
                    resource: *key,
                    revision: *id,
                })
            });
        }
        Ok(())
    }

    fn revision(&self, revision_ref: RevisionRef) -> &Revision {
        &self.history(revision_ref.resource).graph.revisions[&revision_ref.revision]
    }

    fn update_resources(&self, statement: &mut Statement, changed: &Changed) {
        let histories: Vec<&History> = column(changed, |(key, _)| self.history(*key));
        let first_publications: HashMap<ResourceKey, Instant> = (changed.iter())
            .filter_map(|(key, unsaved)| {
                let mut begun = unsaved.publications.iter().filter(|(_, it)| it.is_some());
                Some((*key, begun.next()?.0))
            })
            .collect();
        let given = (statement.rows(&histories))
            .column("published_at", |it| {
                first_publications.get(&it.key).copied()
            })
            .column("key", |it| it.key)
            .column("original", |it| it.original)
            .column("locale", |it| it.locale.as_deref())
            .column("latest", |it| it.latest)
            .column("tip", |it| it.tip)
            .column("last_published", |it| it.last_published)
            .column("deleted", |it| it.deleted)
            .column("has_erasures", |it| it.has_erasures)
            .column("revision_count", |it| it.revision_count)
            .column("version_count", |it| it.version_count)
            .column("live_changed_at", |it| it.live_changed_at)
            .finish();
        statement.write(format!(
            "UPDATE resources s SET latest = given.latest, tip = given.tip,
                original = given.original, locale = given.locale,
             last_published = given.last_published,
                deleted = given.deleted, has_erasures = given.has_erasures,
                revision_count = given.revision_count,
                version_count = given.version_count, live_changed_at = given.live_changed_at,
                first_published_at = coalesce(s.first_published_at, given.published_at)
             FROM {given} WHERE s.key = ANY(ARRAY[given.key])"
        ));
    }

    /// Adds a revision's key, and the columns that publishing and erasure change.
    fn with_marks<'s, 'a, T>(
        &self,
        rows: Rows<'s, 'a, T>,
        revision_ref: fn(&T) -> RevisionRef,
    ) -> Rows<'s, 'a, T> {
        rows.column("resource", |it| revision_ref(it).resource)
            .column("id", |it| revision_ref(it).revision)
            .column("version", |it| self.revision(revision_ref(it)).version)
            .column("published_at", |it| {
                self.revision(revision_ref(it)).published_at
            })
            .column("prior_version", |it| {
                self.revision(revision_ref(it)).prior_version
            })
            .column("next_version", |it| {
                self.revision(revision_ref(it)).next_version
            })
            .column("erased", |it| self.revision(revision_ref(it)).erased)
    }

    fn update_revisions(&self, statement: &mut Statement, changed: &Changed, new: &[NewRevision]) {
        let new: HashSet<RevisionRef> = new.iter().map(|revision| revision.revision_ref).collect();
        let revision_refs: Vec<RevisionRef> = (changed.iter())
            .flat_map(|(key, unsaved)| {
                unsaved.revisions.iter().map(|id| RevisionRef {
                    resource: *key,
                    revision: *id,
                })
            })
            .filter(|revision_ref| !new.contains(revision_ref))
            .collect();
        if revision_refs.is_empty() {
            return;
        }
        let given = self
            .with_marks(statement.rows(&revision_refs), |revision_ref| *revision_ref)
            .finish();
        statement.write(format!(
            "UPDATE revisions r SET version = given.version, published_at = given.published_at,
                prior_version = given.prior_version, next_version = given.next_version,
                erased = given.erased
             FROM {given} WHERE r.resource = ANY(ARRAY[given.resource]) AND r.id = given.id"
        ));
    }

    fn insert_revisions(&self, statement: &mut Statement, new: &[NewRevision]) {
        if new.is_empty() {
            return;
        }
        let insert = (self.with_marks(statement.rows(new), |it| it.revision_ref))
            .column("number", |it| self.revision(it.revision_ref).number)
            .column("parent", |it| {
                self.revision(it.revision_ref).parents.first().copied()
            })
            .column("merged_parent", |it| {
                self.revision(it.revision_ref).parents.get(1).copied()
            })
            .column("branch", |it| self.revision(it.revision_ref).branch)
            .column("created_at", |it| it.signature.at)
            .column("author", |it| it.signature.author.as_str())
            .column("writer", |it| it.writer)
            .column("summary", |it| it.summary.as_deref())
            .inserted_into("revisions");
        statement.write(insert);
    }

    fn insert_contents(&self, statement: &mut Statement, new: &[NewRevision]) -> Result<()> {
        let (mut rows, mut mentions) = (Vec::new(), BTreeSet::new());
        for &NewRevision { revision_ref, .. } in new {
            let Some(content) = self.contents.get(revision_ref) else {
                continue;
            };
            rows.push((
                revision_ref,
                serde_json::to_string(&content.references)?,
                to_exact_string(&content.attributes)?,
            ));
            let parent = self.revision(revision_ref).parents.first().and_then(|id| {
                self.contents.get(RevisionRef {
                    revision: *id,
                    ..revision_ref
                })
            });
            // Lists hold originals, so those are candidates for what their translations refer to.
            let original = self.history(revision_ref.resource).original;
            for (field, members) in content
                .references
                .iter()
                .filter(|(name, _)| *name != SOURCE)
            {
                if parent.and_then(|parent| parent.references.get(field)) != Some(members) {
                    for owner in original.into_iter().chain([revision_ref.resource]) {
                        mentions.extend(
                            members
                                .iter()
                                .map(|it| (it.resource, field.as_str(), owner)),
                        );
                    }
                }
            }
        }
        if !rows.is_empty() {
            let given = (statement.rows(&rows))
                .column("resource", |(revision_ref, ..)| revision_ref.resource)
                .column("revision", |(revision_ref, ..)| revision_ref.revision)
                .column("refs", |(_, references, _)| references.as_str())
                .column("attributes", |(.., attributes)| attributes.as_str())
                .finish();
            statement.write(contents::insert(&given));
        }
        let mentions = Vec::from_iter(mentions);
        if !mentions.is_empty() {
            let insert = (statement.rows(&mentions))
                .column("target", |(target, ..)| *target)
                .column("field", |(_, field, _)| *field)
                .column("resource", |(.., resource)| *resource)
                .inserted_into("mentions");
            statement.write(insert + " ON CONFLICT DO NOTHING");
        }
        Ok(())
    }

    /// The heads that have moved, and the lines that have lost theirs.
    fn changed_heads(&self, changed: &Changed) -> (Vec<Head<'_>>, Vec<(ResourceKey, Line)>) {
        let (mut moved, mut gone) = (Vec::new(), Vec::new());
        for (key, unsaved) in changed {
            let history = self.history(*key);
            for &line in &unsaved.lines {
                let head = match line {
                    Line::Branch(branch) => history
                        .branch_heads
                        .get(&branch)
                        .map(|head| (head.revision, head.removed)),
                    _ => history.head(line).map(|revision| (revision, false)),
                };
                match head {
                    Some((id, removed)) => moved.push(Head {
                        revision_ref: history.revision_ref(id),
                        history,
                        line,
                        removed,
                    }),
                    None => gone.push((*key, line)),
                }
            }
        }
        (moved, gone)
    }

    fn new_publications(&self, changed: &Changed) -> Vec<Publication<'_>> {
        let mut begun = Vec::new();
        for (key, Unsaved { publications, .. }) in changed {
            let history = self.history(*key);
            for (index, &(since, revision)) in publications.iter().enumerate() {
                let until = publications.get(index + 1).map(|(at, _)| *at);
                begun.extend(revision.map(|id| Publication {
                    revision_ref: history.revision_ref(id),
                    history,
                    since,
                    until,
                }));
            }
        }
        begun
    }
}

fn move_heads(
    statement: &mut Statement,
    moved: &[Head],
    gone: &[(ResourceKey, Line)],
    briefs: &Briefs,
) {
    if !gone.is_empty() {
        let given = (statement.rows(gone))
            .column("resource", |(key, _)| *key)
            .column("line", |(_, line)| line_number(*line))
            .finish();
        let is_given = "resource = given.resource AND line = given.line";
        let is_gone = one_by_one("heads", &given, is_given);
        statement.write(format!("DELETE FROM heads WHERE {is_gone}"));
    }
    if !moved.is_empty() {
        let given = (statement.rows(moved))
            .column("resource", |it| it.revision_ref.resource)
            .column("type", |it| it.history.address.type_key)
            .column("original", |it| it.history.original)
            .column("locale", |it| it.history.locale.as_deref())
            .column("line", |it| line_number(it.line))
            .column("revision", |it| it.revision_ref.revision)
            .column("removed", |it| it.removed)
            .column("brief", |it| {
                briefs.get(&it.revision_ref).map_or("{}", String::as_str)
            })
            .finish();
        statement.write(format!(
            "INSERT INTO heads SELECT resource, type, line, revision, removed, brief::jsonb,
                original, locale, CASE WHEN line = 0 AND original IS NULL THEN {} END
             FROM {given}
             ON CONFLICT (resource, line)
             DO UPDATE SET revision = excluded.revision, removed = excluded.removed,
             brief = excluded.brief",
            translated::value("given.resource")
        ));
    }
}

fn log_publications(
    statement: &mut Statement,
    changed: &Changed,
    begun: &[Publication],
    briefs: &Briefs,
) {
    let first_change =
        |(key, unsaved): &(ResourceKey, Unsaved)| Some((*key, unsaved.publications.first()?.0));
    let ended: Vec<(ResourceKey, Instant)> = changed.iter().filter_map(first_change).collect();
    if ended.is_empty() {
        return;
    }
    let given = statement
        .rows(&ended)
        .column("resource", |(key, _)| *key)
        .column("at", |(_, at)| *at)
        .finish();
    // To a plan that was made for an empty table, all indexes are alike. So the lookup has the whole
    // key of each, and is not told the constant, which would let it read every open row.
    statement.write(format!(
        "UPDATE publications p SET until = ended.at
         FROM (SELECT at, (SELECT ctid FROM publications WHERE resource = e.resource
                AND type = (SELECT type FROM resources WHERE key = e.resource) AND until = e.until) AS place
            FROM (SELECT *, 'infinity'::timestamptz AS until FROM {given} OFFSET 0) e OFFSET 0) ended
         WHERE p.ctid = ended.place"
    ));
    let given = (statement.rows(begun))
        .column("resource", |it| it.revision_ref.resource)
        .column("type", |it| it.history.address.type_key)
        .column("original", |it| it.history.original)
        .column("locale", |it| it.history.locale.as_deref())
        .column("revision", |it| it.revision_ref.revision)
        .column("since", |it| it.since)
        .column("until", |it| it.until)
        .column("brief", |it| {
            briefs.get(&it.revision_ref).map_or("{}", String::as_str)
        })
        .finish();
    statement.write(format!(
        "INSERT INTO publications
         SELECT resource, type, revision, since, coalesce(until, 'infinity'), brief::jsonb,
            original, locale
         FROM {given}"
    ));
}
