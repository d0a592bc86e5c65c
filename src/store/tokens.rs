//! Tokens. Secrets are random, so one round of SHA-256 is enough to store them safely.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use sqlx::Row as _;

use super::{Database, Session};
use crate::error::{Code, Result, quoted};
use crate::model::access::{Caller, FIRST_PERSON, Preview, Role};
use crate::model::ids::{BranchKey, PersonKey, ResourceKey, TypeKey};
use crate::model::time::Instant;

/// What a new token may do.
#[derive(Debug)]
pub struct Grant {
    pub name: String,
    pub role: Role,
    pub types: Option<Vec<TypeKey>>,
    pub branch: Option<BranchKey>,
    pub resource: Option<ResourceKey>,
    pub expires_at: Option<Instant>,
    /// The person whom it counts as.
    pub maker: Option<PersonKey>,
}

pub(super) fn new_secret() -> String {
    format!(
        "stemma_{}",
        URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>())
    )
}

pub fn hash_secret(secret: &str) -> [u8; 32] {
    Sha256::digest(secret).into()
}

/// What is stored for an access token of the admin secret, so that changing that revokes it.
fn tied_to(admin_hash: [u8; 32], secret_hash: [u8; 32]) -> [u8; 32] {
    Sha256::digest([admin_hash, secret_hash].concat()).into()
}

impl Session {
    /// Stores a short-lived stand-in for the token with `parent_secret`, and returns its secret.
    /// `narrowed` has that token's key, and what the stand-in may do.
    ///
    /// Equal requests get the same one, so that no client can fill the table.
    pub async fn create_access_token(
        &mut self,
        parent_secret: &str,
        narrowed: &Caller,
    ) -> Result<String> {
        let role = narrowed.role.map(Role::as_str);
        let rights = serde_json::json!([role, narrowed.types, narrowed.expires_at]).to_string();
        let signer = Hmac::<Sha256>::new_from_slice(parent_secret.as_bytes());
        let signer = signer.map_err(|_| Code::Internal.because("The secret is no key."))?;
        let signature = signer.chain_update(rights).finalize().into_bytes();
        let secret = format!("stemma_{}", URL_SAFE_NO_PAD.encode(signature));
        let parent = Some(narrowed.key).filter(|key| *key > 0);
        sqlx::query(
            "WITH expired AS (DELETE FROM access_tokens WHERE key = ANY(ARRAY(SELECT key
                FROM access_tokens WHERE expires_at < now() - interval '1 hour' FOR UPDATE SKIP LOCKED)))
             INSERT INTO access_tokens (secret_hash, parent, role, types, expires_at)
             VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING",
        )
        .bind(match parent {
            Some(_) => hash_secret(&secret),
            None => tied_to(hash_secret(parent_secret), hash_secret(&secret)),
        })
        .bind(parent)
        .bind(role)
        .bind(&narrowed.types)
        .bind(narrowed.expires_at)
        .execute(&mut *self.connection)
        .await?;
        Ok(secret)
    }

    /// Returns the secret, which is not stored.
    pub async fn create_token(&mut self, grant: &Grant) -> Result<String> {
        let secret = new_secret();
        let inserted = sqlx::query(
            "INSERT INTO tokens (name, secret_hash, role, types, branch, resource, expires_at, maker)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT DO NOTHING",
        )
        .bind(&grant.name)
        .bind(hash_secret(&secret))
        .bind(grant.role.as_str())
        .bind(&grant.types)
        .bind(grant.branch)
        .bind(grant.resource)
        .bind(grant.expires_at)
.bind(grant.maker)
        .execute(&mut *self.connection)
        .await?;
        if inserted.rows_affected() == 0 {
            return Err(Code::AlreadyExists
                .because(format!("A token named {} exists.", quoted(&grant.name))));
        }
        Ok(secret)
    }

    /// Returns whether there was such a token. With `within`, only a token bounded by those types
    /// counts.
    pub async fn revoke_token(&mut self, name: &str, within: Option<&[TypeKey]>) -> Result<bool> {
        let revoked = sqlx::query(
            "WITH revoked AS (
                UPDATE tokens SET revoked_at = now()
                WHERE name = $1 AND revoked_at IS NULL AND ($2 IS NULL
                OR types <@ $2) RETURNING key)
             UPDATE clock SET access_stamp = next_stamp(access_stamp) FROM revoked",
        )
        .bind(name)
        .bind(within)
        .execute(&mut *self.connection)
        .await?;
        Ok(revoked.rows_affected() > 0)
    }

    /// Counts revoked ones too, so that revoking the first admin token does not mint another.
    pub async fn has_had_admin_token(&mut self) -> Result<bool> {
        Ok(
            sqlx::query_scalar("SELECT EXISTS (SELECT FROM tokens WHERE role = 'admin')")
                .fetch_one(&mut *self.connection)
                .await?,
        )
    }
}

impl Database {
    pub async fn cursor_secret(&self) -> Result<[u8; 32]> {
        Ok(
            sqlx::query_scalar("SELECT value FROM secrets WHERE name = 'cursors'")
                .fetch_one(&mut *self.borrow().await?)
                .await?,
        )
    }

    /// `admin_hash` is that of the secret in the environment, which access tokens may stand for.
    pub async fn caller_with(
        &self,
        secret_hash: [u8; 32],
        admin_hash: Option<[u8; 32]>,
    ) -> Result<Option<Caller>> {
        let row = sqlx::query(
            "SELECT t.key, t.name, t.role, t.types, t.expires_at, t.branch, b.name AS branch_name,
                t.resource, s.type, coalesce(s.id, s.former_id) AS id, t.maker
             FROM tokens t LEFT JOIN branches b ON b.key = t.branch LEFT JOIN resources s
             ON s.key = t.resource
             WHERE t.secret_hash = $1 AND t.revoked_at IS NULL
             UNION ALL SELECT -1 - a.key, coalesce(t.name, 'admin'), a.role, a.types, a.expires_at,
                NULL, NULL, NULL, NULL, NULL, t.maker
             FROM access_tokens a LEFT JOIN tokens t ON t.key = a.parent
             WHERE a.secret_hash IN ($1, $2) AND t.revoked_at IS NULL
             UNION ALL SELECT $3 + p.key, p.name, p.role, p.types, x.expires_at,
                NULL, NULL, NULL, NULL, NULL, p.key
             FROM sessions x JOIN people p ON p.key = x.person
             WHERE x.secret_hash = $1 AND NOT p.is_disabled",
        )
        .bind(secret_hash)
        .bind(admin_hash.map(|admin| tied_to(admin, secret_hash)))
        .bind(FIRST_PERSON)
        .fetch_optional(&mut *self.read().await?.connection)
        .await?;
        let Some(row) = row else { return Ok(None) };
        let preview = match (row.try_get("branch")?, row.try_get("resource")?) {
            (Some(key), _) => Some(Preview::Branch {
                key,
                name: row.try_get("branch_name")?,
            }),
            (_, Some(key)) => Some(Preview::Resource {
                key,
                type_key: row.try_get("type")?,
                id: row.try_get("id")?,
            }),
            _ => None,
        };
        let (key, name, types, expires_at) = (
            row.try_get("key")?,
            row.try_get("name")?,
            row.try_get("types")?,
            row.try_get("expires_at")?,
        );
        let role = Role::parse(row.try_get("role")?).ok();
        let person = row.try_get("maker")?;
        Ok(role.map(|role| Caller {
            key,
            person,
            name,
            role: Some(role),
            types,
            preview,
            expires_at,
        }))
    }
}
