//! Stores what has changed in memory, one statement for each table.

use std::collections::{BTreeSet, HashSet};

use super::{Ledger, NewRevision};
use crate::error::Result;
use crate::model::graph::Revision;
use crate::model::history::{History, Unsaved};
use crate::model::ids::{Pick, ResourceKey, TypeKey};
use crate::model::time::Instant;
use crate::model::view::Line;
use crate::store::codec::{brief, column, line_number, split};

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
        self.update_resources(&changed).await?;
        self.update_revisions(&changed, &new_revisions).await?;
        self.insert_revisions(&new_revisions).await?;
        self.insert_contents(&new_revisions).await?;
        self.move_heads(&changed).await?;
        self.log_publications(&changed).await?;
        self.erase_contents(&changed).await
    }

    fn revision(&self, pick: Pick) -> &Revision {
        &self.history(pick.resource).graph.revisions[&pick.revision]
    }

    async fn update_resources(&mut self, changed: &[(ResourceKey, Unsaved)]) -> Result<()> {
        let histories: Vec<&History> = changed.iter().map(|(key, _)| &self.histories[key]).collect();
        sqlx::query(
            "UPDATE resources s SET latest = u.latest, tip = u.tip, last_published = u.last_published, deleted = u.deleted,
                has_erasures = u.has_erasures, revision_count = u.revisions, version_count = u.versions, live_changed_at = u.at
             FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9) u (key, latest, tip, last_published, deleted, has_erasures, revisions, versions, at)
             WHERE s.key = u.key",
        )
        .bind(column(&histories, |it| it.key))
        .bind(column(&histories, |it| it.latest))
        .bind(column(&histories, |it| it.tip))
        .bind(column(&histories, |it| it.last_published))
        .bind(column(&histories, |it| it.deleted))
        .bind(column(&histories, |it| it.has_erasures))
        .bind(column(&histories, |it| it.revision_count))
        .bind(column(&histories, |it| it.version_count))
        .bind(column(&histories, |it| it.live_changed_at))
        .execute(&mut *self.session.tx)
        .await?;
        Ok(())
    }

    async fn update_revisions(&mut self, changed: &[(ResourceKey, Unsaved)], new: &[NewRevision]) -> Result<()> {
        let new: HashSet<Pick> = new.iter().map(|revision| revision.pick).collect();
        let picks: Vec<Pick> = (changed.iter())
            .flat_map(|(key, unsaved)| unsaved.revisions.iter().map(|id| Pick { resource: *key, revision: *id }))
            .filter(|pick| !new.contains(pick))
            .collect();
        if picks.is_empty() {
            return Ok(());
        }
        let (resources, ids) = split(&picks);
        let revisions = column(&picks, |pick| self.revision(*pick));
        sqlx::query(
            "UPDATE revisions r SET version = u.version, published_at = u.at, prior_version = u.prior, next_version = u.next,
                erased = u.erased
             FROM unnest($1, $2, $3, $4, $5, $6, $7) u (resource, id, version, at, prior, next, erased)
             WHERE r.resource = u.resource AND r.id = u.id",
        )
        .bind(resources)
        .bind(ids)
        .bind(column(&revisions, |it| it.version))
        .bind(column(&revisions, |it| it.published_at))
        .bind(column(&revisions, |it| it.prior_version))
        .bind(column(&revisions, |it| it.next_version))
        .bind(column(&revisions, |it| it.erased))
        .execute(&mut *self.session.tx)
        .await?;
        Ok(())
    }

    async fn insert_revisions(&mut self, new: &[NewRevision]) -> Result<()> {
        if new.is_empty() {
            return Ok(());
        }
        let revisions = column(new, |it| self.revision(it.pick));
        sqlx::query(
            "INSERT INTO revisions (resource, id, number, parent, merged_parent, branch, version, prior_version,
                next_version, erased, published_at, created_at, author, summary)
             SELECT * FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14)",
        )
        .bind(column(new, |it| it.pick.resource))
        .bind(column(&revisions, |it| it.id))
        .bind(column(&revisions, |it| it.number))
        .bind(column(&revisions, |it| it.parents.first().copied()))
        .bind(column(&revisions, |it| it.parents.get(1).copied()))
        .bind(column(&revisions, |it| it.branch))
        .bind(column(&revisions, |it| it.version))
        .bind(column(&revisions, |it| it.prior_version))
        .bind(column(&revisions, |it| it.next_version))
        .bind(column(&revisions, |it| it.erased))
        .bind(column(&revisions, |it| it.published_at))
        .bind(column(new, |it| it.signature.at))
        .bind(column(new, |it| it.signature.author.as_str()))
        .bind(column(new, |it| it.summary.as_deref()))
        .execute(&mut *self.session.tx)
        .await?;
        Ok(())
    }

    async fn insert_contents(&mut self, new: &[NewRevision]) -> Result<()> {
        let (mut picks, mut attributes, mut references, mut mentions) =
            (Vec::new(), Vec::new(), Vec::new(), BTreeSet::new());
        for &NewRevision { pick, .. } in new {
            let Some(content) = self.contents.get(&pick) else { continue };
            picks.push(pick);
            attributes.push(serde_json::to_string(&content.attributes)?);
            references.push(serde_json::to_string(&content.references)?);
            let parent =
                self.revision(pick).parents.first().and_then(|id| self.contents.get(&Pick { revision: *id, ..pick }));
            for (field, members) in &content.references {
                if parent.and_then(|parent| parent.references.get(field)) != Some(members) {
                    mentions.extend(members.iter().map(|member| (member.resource, field.as_str(), pick.resource)));
                }
            }
        }
        if picks.is_empty() {
            return Ok(());
        }
        let ((resources, revisions), mentions) = (split(&picks), Vec::from_iter(mentions));
        sqlx::query(
            "WITH mentioned AS (INSERT INTO mentions SELECT * FROM unnest($5, $6, $7) ON CONFLICT DO NOTHING)
             INSERT INTO contents SELECT * FROM unnest($1, $2, $3::jsonb[], $4)",
        )
        .bind(resources)
        .bind(revisions)
        .bind(references)
        .bind(attributes)
        .bind(column(&mentions, |it| it.0))
        .bind(column(&mentions, |it| it.1))
        .bind(column(&mentions, |it| it.2))
        .execute(&mut *self.session.tx)
        .await?;
        Ok(())
    }

    async fn briefs(&mut self, picks: Vec<Pick>) -> Result<Vec<String>> {
        self.load_contents(&picks).await?;
        Ok(column(&picks, |pick| {
            self.content(*pick).map_or_else(|| "{}".to_owned(), |content| brief(&content.attributes))
        }))
    }

    async fn move_heads(&mut self, changed: &[(ResourceKey, Unsaved)]) -> Result<()> {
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
            sqlx::query("DELETE FROM heads h USING unnest($1, $2) u (resource, line) WHERE h.resource = u.resource AND h.line = u.line")
                .bind(column(&gone, |it| it.0))
                .bind(column(&gone, |it| it.1))
                .execute(&mut *self.session.tx)
                .await?;
        }
        if !moved.is_empty() {
            let briefs = self.briefs(column(&moved, |head| head.pick)).await?;
            sqlx::query(
                "INSERT INTO heads SELECT * FROM unnest($1, $2, $3, $4, $5, $6::jsonb[]) ON CONFLICT (resource, line)
                 DO UPDATE SET revision = excluded.revision, removed = excluded.removed, brief = excluded.brief",
            )
            .bind(column(&moved, |it| it.pick.resource))
            .bind(column(&moved, |it| it.type_key))
            .bind(column(&moved, |it| line_number(it.line)))
            .bind(column(&moved, |it| it.pick.revision))
            .bind(column(&moved, |it| it.removed))
            .bind(briefs)
            .execute(&mut *self.session.tx)
            .await?;
        }
        Ok(())
    }

    async fn log_publications(&mut self, changed: &[(ResourceKey, Unsaved)]) -> Result<()> {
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
        let briefs = self.briefs(column(&begun, |it| it.pick)).await?;
        sqlx::query(
            "WITH ended AS (
                UPDATE publications p SET until = u.at FROM unnest($1, $2) u (resource, at)
                WHERE p.resource = u.resource AND p.until = 'infinity')
             INSERT INTO publications SELECT resource, type, revision, since, coalesce(until, 'infinity'), brief
             FROM unnest($3, $4, $5, $6, $7, $8::jsonb[]) u (resource, type, revision, since, until, brief)",
        )
        .bind(column(&ended, |it| it.0))
        .bind(column(&ended, |it| it.1))
        .bind(column(&begun, |it| it.pick.resource))
        .bind(column(&begun, |it| it.type_key))
        .bind(column(&begun, |it| it.pick.revision))
        .bind(column(&begun, |it| it.since))
        .bind(column(&begun, |it| it.until))
        .bind(briefs)
        .execute(&mut *self.session.tx)
        .await?;
        Ok(())
    }

    async fn erase_contents(&mut self, changed: &[(ResourceKey, Unsaved)]) -> Result<()> {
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
