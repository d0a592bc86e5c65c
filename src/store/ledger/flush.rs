//! Stores what has changed in memory, in one statement.

use std::collections::{BTreeSet, HashSet};

use super::statement::Statement;
use super::{Ledger, NewRevision};
use crate::error::Result;
use crate::model::graph::Revision;
use crate::model::history::{History, Unsaved};
use crate::model::ids::{Pick, ResourceKey, TypeKey};
use crate::model::time::Instant;
use crate::model::view::Line;
use crate::store::codec::{brief, column, line_number};

struct Head {
    pick: Pick,
    type_key: TypeKey,
    line: Line,
    removed: bool,
}

struct Publication {
    pick: Pick,
    type_key: TypeKey,
    since: Instant,
    until: Option<Instant>,
}

type Changed = [(ResourceKey, Unsaved)];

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
        let mut statement = Statement::default();
        self.update_resources(&mut statement, &changed);
        self.update_revisions(&mut statement, &changed, &new_revisions);
        self.insert_revisions(&mut statement, &new_revisions);
        self.insert_contents(&mut statement, &new_revisions)?;
        self.move_heads(&mut statement, &changed).await?;
        self.log_publications(&mut statement, &changed).await?;
        statement.run(&mut self.session).await?;
        self.erase_contents(&changed).await
    }

    fn revision(&self, pick: Pick) -> &Revision {
        &self.history(pick.resource).graph.revisions[&pick.revision]
    }

    fn update_resources(&self, statement: &mut Statement, changed: &Changed) {
        let histories: Vec<&History> = column(changed, |(key, _)| self.history(*key));
        statement
            .write(
                "UPDATE resources s SET latest = u.latest, tip = u.tip, last_published = u.last_published,
                    deleted = u.deleted, has_erasures = u.erasures, revision_count = u.revisions,
                    version_count = u.versions, live_changed_at = u.at
                 FROM unnest(?) u (key, latest, tip, last_published, deleted, erasures, revisions, versions, at)
                 WHERE s.key = u.key",
            )
            .column(&histories, |it| it.key)
            .column(&histories, |it| it.latest)
            .column(&histories, |it| it.tip)
            .column(&histories, |it| it.last_published)
            .column(&histories, |it| it.deleted)
            .column(&histories, |it| it.has_erasures)
            .column(&histories, |it| it.revision_count)
            .column(&histories, |it| it.version_count)
            .column(&histories, |it| it.live_changed_at);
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
        statement.write(
            "UPDATE revisions r SET version = u.version, published_at = u.at, prior_version = u.prior,
                next_version = u.next, erased = u.erased
             FROM unnest(?) u (resource, id, version, at, prior, next, erased)
             WHERE r.resource = u.resource AND r.id = u.id",
        );
        self.bind_marks(statement, &picks);
    }

    /// A revision's key, and the columns that publishing and erasure change.
    fn bind_marks(&self, statement: &mut Statement, picks: &[Pick]) {
        let revisions = column(picks, |pick| self.revision(*pick));
        statement
            .column(picks, |it| it.resource)
            .column(picks, |it| it.revision)
            .column(&revisions, |it| it.version)
            .column(&revisions, |it| it.published_at)
            .column(&revisions, |it| it.prior_version)
            .column(&revisions, |it| it.next_version)
            .column(&revisions, |it| it.erased);
    }

    fn insert_revisions(&self, statement: &mut Statement, new: &[NewRevision]) {
        if new.is_empty() {
            return;
        }
        statement.write(
            "INSERT INTO revisions (resource, id, version, published_at, prior_version, next_version, erased,
                number, parent, merged_parent, branch, created_at, author, summary) SELECT * FROM unnest(?)",
        );
        self.bind_marks(statement, &column(new, |it| it.pick));
        let revisions = column(new, |it| self.revision(it.pick));
        statement
            .column(&revisions, |it| it.number)
            .column(&revisions, |it| it.parents.first().copied())
            .column(&revisions, |it| it.parents.get(1).copied())
            .column(&revisions, |it| it.branch)
            .column(new, |it| it.signature.at)
            .column(new, |it| it.signature.author.as_str())
            .column(new, |it| it.summary.as_deref());
    }

    fn insert_contents(&self, statement: &mut Statement, new: &[NewRevision]) -> Result<()> {
        let (mut rows, mut mentions) = (Vec::new(), BTreeSet::new());
        for &NewRevision { pick, .. } in new {
            let Some(content) = self.content(pick) else { continue };
            rows.push((pick, serde_json::to_string(&content.references)?, serde_json::to_string(&content.attributes)?));
            let parent =
                self.revision(pick).parents.first().and_then(|id| self.content(Pick { revision: *id, ..pick }));
            for (field, members) in &content.references {
                if parent.and_then(|parent| parent.references.get(field)) != Some(members) {
                    mentions.extend(members.iter().map(|member| (member.resource, field.as_str(), pick.resource)));
                }
            }
        }
        if !rows.is_empty() {
            statement
                .write("INSERT INTO contents SELECT a, b, refs::jsonb, d FROM unnest(?) u (a, b, refs, d)")
                .column(&rows, |(pick, ..)| pick.resource)
                .column(&rows, |(pick, ..)| pick.revision)
                .column(&rows, |(_, references, _)| references.as_str())
                .column(&rows, |(.., attributes)| attributes.as_str());
        }
        let mentions = Vec::from_iter(mentions);
        if !mentions.is_empty() {
            statement
                .write("INSERT INTO mentions (target, field, resource) SELECT * FROM unnest(?) ON CONFLICT DO NOTHING")
                .column(&mentions, |it| it.0)
                .column(&mentions, |it| it.1)
                .column(&mentions, |it| it.2);
        }
        Ok(())
    }

    /// The content must be loaded. An erased revision has none.
    fn brief(&self, pick: Pick) -> String {
        self.content(pick).map_or_else(|| "{}".to_owned(), |content| brief(&content.attributes))
    }

    async fn move_heads(&mut self, statement: &mut Statement, changed: &Changed) -> Result<()> {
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
                    None => gone.push((*key, line_number(line))),
                }
            }
        }
        if !gone.is_empty() {
            statement
                .write("DELETE FROM heads h USING unnest(?) u (key, line) WHERE h.resource = u.key AND h.line = u.line")
                .column(&gone, |it| it.0)
                .column(&gone, |it| it.1);
        }
        if !moved.is_empty() {
            self.load_contents(&column(&moved, |head| head.pick)).await?;
            statement
                .write(
                    "INSERT INTO heads SELECT resource, type, line, revision, removed, brief::jsonb
                     FROM unnest(?) u (resource, type, line, revision, removed, brief) ON CONFLICT (resource, line)
                     DO UPDATE SET revision = excluded.revision, removed = excluded.removed, brief = excluded.brief",
                )
                .column(&moved, |it| it.pick.resource)
                .column(&moved, |it| it.type_key)
                .column(&moved, |it| line_number(it.line))
                .column(&moved, |it| it.pick.revision)
                .column(&moved, |it| it.removed)
                .column(&moved, |it| self.brief(it.pick));
        }
        Ok(())
    }

    async fn log_publications(&mut self, statement: &mut Statement, changed: &Changed) -> Result<()> {
        let (mut ended, mut begun) = (Vec::new(), Vec::new());
        for (key, Unsaved { publications, .. }) in changed {
            let history = self.history(*key);
            ended.extend(publications.first().map(|(at, _)| (*key, *at)));
            for (index, &(since, revision)) in publications.iter().enumerate() {
                let until = publications.get(index + 1).map(|(at, _)| *at);
                let type_key = history.address.type_key;
                begun.extend(revision.map(|id| Publication { pick: history.pick(id), type_key, since, until }));
            }
        }
        if ended.is_empty() {
            return Ok(());
        }
        self.load_contents(&column(&begun, |it| it.pick)).await?;
        statement
            .write(
                "UPDATE publications p SET until = u.at FROM unnest(?) u (resource, at)
                 WHERE p.resource = u.resource AND p.until = 'infinity'",
            )
            .column(&ended, |it| it.0)
            .column(&ended, |it| it.1)
            .write(
                "INSERT INTO publications SELECT resource, type, revision, since, coalesce(until, 'infinity'), brief::jsonb
                 FROM unnest(?) u (resource, type, revision, since, until, brief)",
            )
            .column(&begun, |it| it.pick.resource)
            .column(&begun, |it| it.type_key)
            .column(&begun, |it| it.pick.revision)
            .column(&begun, |it| it.since)
            .column(&begun, |it| it.until)
            .column(&begun, |it| self.brief(it.pick));
        Ok(())
    }

    async fn erase_contents(&mut self, changed: &Changed) -> Result<()> {
        for (key, unsaved) in changed.iter().filter(|(_, unsaved)| !unsaved.erasures.is_empty()) {
            for statement in [
                "DELETE FROM contents WHERE resource = $1 AND revision = ANY($2)",
                "DELETE FROM publications WHERE resource = $1 AND revision = ANY($2)",
                "UPDATE revisions SET summary = NULL WHERE resource = $1 AND id = ANY($2)",
                "DELETE FROM mentions m WHERE resource = $1 AND NOT EXISTS (SELECT FROM contents c WHERE c.resource = $1
                    AND c.refs->m.field @> jsonb_build_array(jsonb_build_object('k', m.target)))",
            ] {
                sqlx::query(statement).bind(key).bind(&unsaved.erasures).execute(&mut *self.session.tx).await?;
            }
            self.contents.retain(|pick, _| pick.resource != *key || !unsaved.erasures.contains(&pick.revision));
        }
        Ok(())
    }
}
