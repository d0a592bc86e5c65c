//! The end of an import.

use std::collections::HashMap;

use super::BulkEditor;
use crate::editing::going_live::LiveChange;
use crate::error::{Error, Result};
use crate::model::view::Line;

impl BulkEditor {
    /// Takes the clock, and checks the rules that span resources on all that has changed. `refuse`
    /// gets each error with the places of the rows, by id, and says whether to look for more.
    pub async fn seal(
        &mut self,
        mut refuse: impl FnMut(Error, &HashMap<String, String>) -> bool,
    ) -> Result<()> {
        self.stage().await?;
        let (ty, schema) = (self.ty, self.editor.schema);
        let checks_targets = ty
            .relationships
            .iter()
            .any(|it| it.pin || it.needs_published);
        let has_rules = checks_targets
            || ty.site_path.is_some()
            || ty.attributes.iter().any(|it| it.unique)
            || !schema.relationships(|it| it.needs_published).is_empty();
        if has_rules && self.line == Line::Live {
            self.transaction().analyze_heads().await?;
        }
        self.transaction().seal().await?;
        let mut after = Some(String::new()).filter(|_| has_rules);
        while let Some(id) = after {
            let rows = self.transaction().rows_changed_live(&id).await?;
            after = rows.last().map(|(id, _)| id.clone());
            let ids = Vec::from_iter(rows.iter().map(|(id, _)| id.as_str()));
            self.start_batch(&ids, &[], false).await?;
            let (mut published, mut withdrawn) = (Vec::new(), Vec::new());
            for id in ids {
                let (ty, key) = (self.type_of(id), self.key(id)?);
                let latest = self.transaction().history(key).latest;
                let content = match latest.filter(|_| checks_targets) {
                    Some(latest) => self.editor.content(ty, key, latest).await?,
                    None => None,
                };
                let changed =
                    LiveChange::published(ty, key, String::new(), &content.unwrap_or_default());
                if latest.is_some() {
                    &mut published
                } else {
                    &mut withdrawn
                }
                .push(changed);
            }
            let (editor, places) = (&mut self.editor, HashMap::from_iter(rows));
            let results = [
                editor.check_pins(&published).await,
                editor.check_targets_are_live(&published).await,
                editor.check_unused(&withdrawn).await,
                editor.check_unique(&published).await,
                editor.check_paths(&published).await,
            ];
            for error in results.into_iter().filter_map(Result::err) {
                if !error.is_the_callers() {
                    return Err(error);
                } else if !refuse(error, &places) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Call it after `seal` has found nothing.
    pub async fn commit(self) -> Result<()> {
        self.editor.transaction.session.commit().await
    }
}
