//! Stores what has changed in memory, in one statement.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::statement::{Rows, Statement};
use super::{Ledger, NewRevision};
use crate::error::Result;
use crate::model::graph::Revision;
use crate::model::history::{History, Unsaved};
use crate::model::ids::{Pick, ResourceKey, TypeKey};
use crate::model::json_text::to_exact_string;
use crate::model::time::Instant;
use crate::model::view::Line;
use crate::store::codec::{column, line_number};
use crate::store::contents;

/// A new row of `heads`.
struct Head {
    pick: Pick,
    type_key: TypeKey,
    line: Line,
    removed: bool,
}

/// A new row of `publications`.
struct Publication {
    pick: Pick,
    type_key: TypeKey,
    since: Instant,
    until: Option<Instant>,
}

type Changed = [(ResourceKey, Unsaved)];
/// An erased revision has no entry.
type Briefs = HashMap<Pick, String>;

impl Ledger {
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
        let ((moved, gone), begun) = (self.changed_heads(&changed), self.new_publications(&changed));
        let listed: Vec<Pick> = moved.iter().map(|it| it.pick).chain(begun.iter().map(|it| it.pick)).collect();
        let briefs = self.briefs(listed.into_iter()).await?;

        let mut statement = Statement::default();
        self.update_resources(&mut statement, &changed);
        self.update_revisions(&mut statement, &changed, &new_revisions);
        self.insert_revisions(&mut statement, &new_revisions);
        self.insert_contents(&mut statement, &new_revisions)?;
        move_heads(&mut statement, &moved, &gone, &briefs);
        log_publications(&mut statement, &changed, &begun, &briefs);
        statement.run(&mut self.session).await?;
        for (key, unsaved) in changed.iter().filter(|(_, unsaved)| !unsaved.erasures.is_empty()) {
            self.session.erase_contents(*key, &unsaved.erasures).await?;
            unsaved.erasures.iter().for_each(|id| self.contents.remove(Pick { resource: *key, revision: *id }));
        }
        Ok(())
    }

    fn revision(&self, pick: Pick) -> &Revision {
        &self.history(pick.resource).graph.revisions[&pick.revision]
    }

    fn update_resources(&self, statement: &mut Statement, changed: &Changed) {
        let histories: Vec<&History> = column(changed, |(key, _)| self.history(*key));
        let given = (statement.rows(&histories))
            .column("key", |it| it.key)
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
            "UPDATE resources s SET latest = given.latest, tip = given.tip, last_published = given.last_published,
                deleted = given.deleted, has_erasures = given.has_erasures, revision_count = given.revision_count,
                version_count = given.version_count, live_changed_at = given.live_changed_at
             FROM {given} WHERE s.key = given.key"
        ));
    }

    /// Adds a revision's key, and the columns that publishing and erasure change.
    fn with_marks<'s, 'a, T>(&self, rows: Rows<'s, 'a, T>, pick: fn(&T) -> Pick) -> Rows<'s, 'a, T> {
        rows.column("resource", |it| pick(it).resource)
            .column("id", |it| pick(it).revision)
            .column("version", |it| self.revision(pick(it)).version)
            .column("published_at", |it| self.revision(pick(it)).published_at)
            .column("prior_version", |it| self.revision(pick(it)).prior_version)
            .column("next_version", |it| self.revision(pick(it)).next_version)
            .column("erased", |it| self.revision(pick(it)).erased)
    }

    fn update_revisions(&self, statement: &mut Statement, changed: &Changed, new: &[NewRevision]) {
        let new: HashSet<Pick> = new.iter().map(|revision| revision.pick).collect();
        let picks: Vec<Pick> = (changed.iter())
            .flat_map(|(key, unsaved)| unsaved.revisions.iter().map(|id| Pick { resource: *key, revision: *id }))
            .filter(|pick| !new.contains(pick))
            .collect();
        if picks.is_empty() {
            return;
        }
        let given = self.with_marks(statement.rows(&picks), |pick| *pick).finish();
        statement.write(format!(
            "UPDATE revisions r SET version = given.version, published_at = given.published_at,
                prior_version = given.prior_version, next_version = given.next_version, erased = given.erased
             FROM {given} WHERE r.resource = given.resource AND r.id = given.id"
        ));
    }

    fn insert_revisions(&self, statement: &mut Statement, new: &[NewRevision]) {
        if new.is_empty() {
            return;
        }
        let insert = (self.with_marks(statement.rows(new), |it| it.pick))
            .column("number", |it| self.revision(it.pick).number)
            .column("parent", |it| self.revision(it.pick).parents.first().copied())
            .column("merged_parent", |it| self.revision(it.pick).parents.get(1).copied())
            .column("branch", |it| self.revision(it.pick).branch)
            .column("created_at", |it| it.signature.at)
            .column("author", |it| it.signature.author.as_str())
            .column("summary", |it| it.summary.as_deref())
            .inserted_into("revisions");
        statement.write(insert);
    }

    fn insert_contents(&self, statement: &mut Statement, new: &[NewRevision]) -> Result<()> {
        let (mut rows, mut mentions) = (Vec::new(), BTreeSet::new());
        for &NewRevision { pick, .. } in new {
            let Some(content) = self.contents.get(pick) else { continue };
            rows.push((pick, serde_json::to_string(&content.references)?, to_exact_string(&content.attributes)?));
            let parent =
                self.revision(pick).parents.first().and_then(|id| self.contents.get(Pick { revision: *id, ..pick }));
            for (field, members) in &content.references {
                if parent.and_then(|parent| parent.references.get(field)) != Some(members) {
                    mentions.extend(members.iter().map(|member| (member.resource, field.as_str(), pick.resource)));
                }
            }
        }
        if !rows.is_empty() {
            let given = (statement.rows(&rows))
                .column("resource", |(pick, ..)| pick.resource)
                .column("revision", |(pick, ..)| pick.revision)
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
    fn changed_heads(&self, changed: &Changed) -> (Vec<Head>, Vec<(ResourceKey, Line)>) {
        let (mut moved, mut gone) = (Vec::new(), Vec::new());
        for (key, unsaved) in changed {
            let history = self.history(*key);
            for &line in &unsaved.lines {
                let head = match line {
                    Line::Branch(branch) => history.branch_heads.get(&branch).map(|head| (head.revision, head.removed)),
                    _ => history.head(line).map(|revision| (revision, false)),
                };
                match head {
                    Some((id, removed)) => {
                        moved.push(Head { pick: history.pick(id), type_key: history.address.type_key, line, removed })
                    }
                    None => gone.push((*key, line)),
                }
            }
        }
        (moved, gone)
    }

    fn new_publications(&self, changed: &Changed) -> Vec<Publication> {
        let mut begun = Vec::new();
        for (key, Unsaved { publications, .. }) in changed {
            let history = self.history(*key);
            for (index, &(since, revision)) in publications.iter().enumerate() {
                let until = publications.get(index + 1).map(|(at, _)| *at);
                let type_key = history.address.type_key;
                begun.extend(revision.map(|id| Publication { pick: history.pick(id), type_key, since, until }));
            }
        }
        begun
    }
}

fn move_heads(statement: &mut Statement, moved: &[Head], gone: &[(ResourceKey, Line)], briefs: &Briefs) {
    if !gone.is_empty() {
        let given = (statement.rows(gone))
            .column("resource", |(key, _)| *key)
            .column("line", |(_, line)| line_number(*line))
            .finish();
        statement.write(format!(
            "DELETE FROM heads h USING {given} WHERE h.resource = given.resource AND h.line = given.line"
        ));
    }
    if !moved.is_empty() {
        let given = (statement.rows(moved))
            .column("resource", |it| it.pick.resource)
            .column("type", |it| it.type_key)
            .column("line", |it| line_number(it.line))
            .column("revision", |it| it.pick.revision)
            .column("removed", |it| it.removed)
            .column("brief", |it| briefs.get(&it.pick).map_or("{}", String::as_str))
            .finish();
        statement.write(format!(
            "INSERT INTO heads SELECT resource, type, line, revision, removed, brief::jsonb FROM {given}
             ON CONFLICT (resource, line)
             DO UPDATE SET revision = excluded.revision, removed = excluded.removed, brief = excluded.brief"
        ));
    }
}

fn log_publications(statement: &mut Statement, changed: &Changed, begun: &[Publication], briefs: &Briefs) {
    let first_change = |(key, unsaved): &(ResourceKey, Unsaved)| Some((*key, unsaved.publications.first()?.0));
    let ended: Vec<(ResourceKey, Instant)> = changed.iter().filter_map(first_change).collect();
    if ended.is_empty() {
        return;
    }
    let given = statement.rows(&ended).column("resource", |(key, _)| *key).column("at", |(_, at)| *at).finish();
    statement.write(format!(
        "UPDATE publications p SET until = given.at FROM {given}
         WHERE p.resource = given.resource AND p.until = 'infinity'"
    ));
    let given = (statement.rows(begun))
        .column("resource", |it| it.pick.resource)
        .column("type", |it| it.type_key)
        .column("revision", |it| it.pick.revision)
        .column("since", |it| it.since)
        .column("until", |it| it.until)
        .column("brief", |it| briefs.get(&it.pick).map_or("{}", String::as_str))
        .finish();
    statement.write(format!(
        "INSERT INTO publications
         SELECT resource, type, revision, since, coalesce(until, 'infinity'), brief::jsonb FROM {given}"
    ));
}
