//! The rows that follow from a revision's content: its files and its words.

use std::collections::HashSet;

use super::statement::Statement;
use super::{NewRevision, WriteTransaction};
use crate::error::Result;
use crate::model::file::parse_sha256;
use crate::model::ids::{ResourceKey, RevisionRef};
use crate::store::search::TypeIndex;

impl WriteTransaction {
    /// A value that only looks like a file, and names bytes that the resource has no right to, gets
    /// no row.
    pub(super) fn insert_file_uses(&self, statement: &mut Statement, new: &[NewRevision]) {
        let mut uses = Vec::new();
        for &NewRevision { revision_ref, .. } in new {
            for (field, file) in self
                .contents
                .get(revision_ref)
                .iter()
                .flat_map(|it| it.files())
            {
                let sha256 = parse_sha256(&file.sha256);
                uses.extend(sha256.map(|sha256| (revision_ref, sha256, field, file)));
            }
        }
        if uses.is_empty() {
            return;
        }
        let given = (statement.rows(&uses))
            .column("sha256", |(_, sha256, ..)| sha256.as_slice())
            .column("resource", |(owner, ..)| owner.resource)
            .column("revision", |(owner, ..)| owner.revision)
            .column("field", |(.., field, _)| *field)
            .column("filename", |(.., file)| file.filename.as_str())
            .column("focus", |(.., file)| file.rounded_focus().to_string())
            .column("is_granted", |(owner, sha256, ..)| {
                self.granted_files.contains(&(owner.resource, *sha256))
            })
            .finish();
        statement.write(format!(
            "INSERT INTO file_uses SELECT sha256, resource, revision, field, filename, focus
             FROM {given} WHERE is_granted OR EXISTS (SELECT FROM file_uses
                WHERE sha256 = given.sha256 AND resource = given.resource OFFSET 0)"
        ));
    }

    /// `listed` are the revisions that have just become heads or versions.
    pub(super) async fn index_for_search(
        &mut self,
        changed: &[ResourceKey],
        listed: &[RevisionRef],
        new: &[NewRevision],
    ) -> Result<()> {
        for corpus in self.schema.corpora() {
            let is_own = |key: &ResourceKey| self.history(*key).address.type_key == corpus.ty.key;
            let resources = Vec::from_iter(changed.iter().copied().filter(is_own));
            if resources.is_empty() {
                continue;
            }
            let index = TypeIndex::of(self.schema, corpus);
            let own_listed = listed.iter().filter(|it| is_own(&it.resource));
            let mut needed: HashSet<RevisionRef> = own_listed.copied().collect();
            let mut vectors = Vec::new();
            for &NewRevision { revision_ref, .. } in new {
                if (needed.remove(&revision_ref) || index.keeps_every_revision)
                    && is_own(&revision_ref.resource)
                    && let Some(content) = self.contents.get(revision_ref)
                {
                    let locale = self.history(revision_ref.resource).locale.as_deref();
                    vectors.push((revision_ref, index.vector(content, locale)));
                }
            }
            let (session, needed) = (&mut self.session, Vec::from_iter(needed));
            let missing = index.update(session, &resources, &vectors, &needed).await?;
            index.fill(session, &missing).await?;
        }
        Ok(())
    }
}
