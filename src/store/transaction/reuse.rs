//! Hands an id that has been used before to a new resource.

use super::WriteTransaction;
use crate::error::Result;
use crate::model::event::{Change, Signature};
use crate::model::ids::{Address, ResourceKey};

impl WriteTransaction {
    /// Takes its id from a wholly erased resource. References and schedules keep leading to the
    /// erased one.
    pub async fn release_id(&mut self, key: ResourceKey, signature: Signature) -> Result<()> {
        self.record(key, Change::Reuse, None, signature)?;
        let release = "UPDATE resources SET former_id = id, id = NULL WHERE key = $1";
        sqlx::query(release)
            .bind(key)
            .execute(&mut *self.session.connection)
            .await?;
        let address = self.history(key).address.clone();
        self.keys.remove(&address);
        self.revoke_previews(key).await
    }

    pub async fn revoke_previews(&mut self, key: ResourceKey) -> Result<()> {
        let revoke =
            "UPDATE tokens SET revoked_at = now() WHERE resource = $1 AND revoked_at IS NULL";
        self.revokes_tokens |= sqlx::query(revoke)
            .bind(key)
            .execute(&mut *self.session.connection)
            .await?
            .rows_affected()
            > 0;
        Ok(())
    }

    /// Every resource that has lost its id, with that id.
    pub async fn replaced_resources(&mut self) -> Result<Vec<(Address, ResourceKey)>> {
        let select = "SELECT type, former_id, key FROM resources WHERE id IS NULL";
        let rows = sqlx::query_as(select)
            .fetch_all(&mut *self.session.connection)
            .await?;
        Ok(rows
            .into_iter()
            .map(|(type_key, id, key)| (Address { type_key, id }, key))
            .collect())
    }
}
