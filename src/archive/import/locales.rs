//! The languages of a history file's resources.

use super::Importer;
use crate::archive::line::Save;
use crate::error::{Code, Result};
use crate::model::ids::{Address, ResourceKey};
use crate::model::locales::Translates;

impl Importer<'_, '_> {
    /// The address of a translation, whether or not its locale is configured.
    pub(super) async fn in_locale(
        &mut self,
        original: &Address,
        locale: Option<&str>,
    ) -> Result<Address> {
        let Some(tag) = locale else {
            return Ok(original.clone());
        };
        let name = Translates {
            original: original.type_key,
            locale: tag.to_owned(),
        }
        .stored_name();
        let ty = self.schema.by_key(original.type_key);
        let configured = ty
            .and_then(|ty| self.schema.companion(ty, tag))
            .map(|it| it.key);
        let type_key = match configured.or(self.retired_types.get(&name).copied()) {
            Some(key) => key,
            None => {
                let key = self.transaction.session.register_type(&name).await?;
                self.retired_types.insert(name, key);
                key
            }
        };
        Ok(Address {
            type_key,
            id: original.id.clone(),
        })
    }

    /// Gives a resource its language at its first save.
    pub(super) fn label(
        &mut self,
        key: ResourceKey,
        original: &Address,
        locale: Option<String>,
        save: &Save,
    ) -> Result<()> {
        let (schema, transaction) = (self.schema, &mut self.transaction);
        if transaction.history(key).revision_count > 0 {
            return Ok(());
        }
        let Some(tag) = &locale else {
            transaction.set_locale(
                key,
                schema.stored_locale(save.original_locale.as_deref()),
                None,
            );
            return Ok(());
        };
        let original = transaction
            .key(original)
            .map(|key| transaction.history(key));
        match original.filter(|it| it.revision_count > 0) {
            None => Err(Code::NotFound.because("No earlier line saves its original.")),
            Some(it) if schema.locale_of(it.locale.as_deref()) == tag => Err(Code::StateConflict
                .because("Its original is in that locale. Give the original's first save an originalLocale.")),
            Some(it) => {
                transaction.set_locale(key, locale, Some(it.key));
                Ok(())
            }
        }
    }
}
