//! Looks up branches and what they have touched.

use sqlx::AssertSqlSafe;

use super::Session;
use crate::error::{Code, Result, quoted};
use crate::model::ids::{Address, BranchKey, ResourceKey, RevisionId};
use crate::model::time::Instant;

/// A digest of what the row `b` of `branches` holds.
pub(super) const BRANCH_TAG: &str = "left(encode(sha256(convert_to(concat(b.key, b.state, (
    SELECT string_agg(concat_ws(' ', resource, revision, removed), ',' ORDER BY resource)
    FROM heads WHERE line = b.key AND line > 0)), 'UTF8')), 'hex'), 16)";

/// A row of `branches`, open or closed.
#[derive(Debug, Clone)]
pub struct Branch {
    pub key: BranchKey,
    pub state: String,
    pub created_at: Instant,
}

/// The lock to take on a branch. It comes before any resource's.
#[derive(Debug, Clone, Copy)]
pub enum BranchLock {
    None,
    /// Keeps the branch open while something is saved on it.
    KeepOpen,
    /// Waits for such saves, and keeps out new ones.
    Exclusive,
}

impl Branch {
    pub fn is_open(&self) -> bool {
        self.state == "open"
    }
}

impl Session {
    /// Writers get their locks in the order of their asking. A row lock alone would let saves
    /// overtake a waiting publish for as long as they kept coming, so they queue for an advisory
    /// lock first.
    pub async fn branch(&mut self, name: &str, branch_lock: BranchLock) -> Result<Option<Branch>> {
        let queue = match branch_lock {
            BranchLock::None => "NULL",
            BranchLock::KeepOpen => {
                "pg_advisory_xact_lock_shared(hashtext('stemma branches'), key)"
            }
            BranchLock::Exclusive => "pg_advisory_xact_lock(hashtext('stemma branches'), key)",
        };
        self.find_branch(name, queue, branch_lock).await
    }

    /// For imports, which can name more branches than PostgreSQL has room for advisory locks.
    pub async fn branch_out_of_turn(
        &mut self,
        name: &str,
        branch_lock: BranchLock,
    ) -> Result<Option<Branch>> {
        self.find_branch(name, "NULL", branch_lock).await
    }

    async fn find_branch(
        &mut self,
        name: &str,
        queue: &str,
        branch_lock: BranchLock,
    ) -> Result<Option<Branch>> {
        let lock = match branch_lock {
            BranchLock::None => "",
            BranchLock::KeepOpen => "FOR SHARE OF b",
            BranchLock::Exclusive => "FOR NO KEY UPDATE OF b",
        };
        let select = format!(
            "WITH turn AS MATERIALIZED (SELECT key, {queue} FROM branches WHERE name = $1)
             SELECT key, state, created_at FROM turn JOIN branches b USING (key) {lock}"
        );
        let row = sqlx::query_as(AssertSqlSafe(select))
            .bind(name)
            .fetch_optional(&mut *self.connection)
            .await?;
        Ok(row.map(|(key, state, created_at)| Branch {
            key,
            state,
            created_at,
        }))
    }

    /// The open branch that a revision was saved on, if any.
    pub async fn branch_of(
        &mut self,
        address: &Address,
        revision: RevisionId,
    ) -> Result<Option<String>> {
        let select = "SELECT b.name FROM resources s JOIN revisions r ON r.resource = s.key
             JOIN branches b ON b.key = r.branch
            WHERE s.type = $1 AND s.id = $2 AND r.id = $3 AND b.state = 'open'";
        let query = sqlx::query_scalar(select)
            .bind(address.type_key)
            .bind(&address.id)
            .bind(revision);
        Ok(query.fetch_optional(&mut *self.connection).await?)
    }

    /// A digest of what the branch holds, which its `ETag` starts with.
    pub async fn branch_tag(&mut self, name: &str) -> Result<String> {
        let select = AssertSqlSafe(format!(
            "SELECT {BRANCH_TAG} FROM branches b WHERE name = $1"
        ));
        Ok(sqlx::query_scalar(select)
            .bind(name)
            .fetch_optional(&mut *self.connection)
            .await?
            .unwrap_or_default())
    }

    /// The resources that have got a new working copy since the branch staged their deletion.
    pub async fn drafted_since_staged(&mut self, branch: BranchKey) -> Result<Vec<ResourceKey>> {
        let select =
            "SELECT resource FROM heads h WHERE line = $1 AND line > 0 AND removed AND EXISTS (
            SELECT FROM events WHERE resource = h.resource AND branch IS NULL
            AND kind IN ('save', 'adopt') AND NOT aside
            AND position > (SELECT max(position) FROM (
                SELECT position FROM events WHERE resource = h.resource
                AND branch = $1 OFFSET 0) staged))";
        Ok(sqlx::query_scalar(select)
            .bind(branch)
            .fetch_all(&mut *self.connection)
            .await?)
    }

    /// The branch that `onBranch:` names.
    pub async fn open_branch(&mut self, name: &str, branch_lock: BranchLock) -> Result<Branch> {
        self.branch(name, branch_lock)
            .await?
            .filter(Branch::is_open)
            .ok_or_else(|| {
                Code::VersionNotFound
                    .because(format!("No open branch is named {}.", quoted(name)))
                    .parameter("resourceVersion")
            })
    }

    pub async fn branch_name(&mut self, key: BranchKey) -> Result<String> {
        Ok(
            sqlx::query_scalar("SELECT name FROM branches WHERE key = $1")
                .bind(key)
                .fetch_one(&mut *self.connection)
                .await?,
        )
    }

    /// In the order of their creation.
    pub async fn touched_by(&mut self, branch: BranchKey) -> Result<Vec<Address>> {
        let rows = sqlx::query_as(
            "SELECT type, (SELECT id FROM resources WHERE key = h.resource) FROM heads h
             WHERE line = $1 AND line > 0 ORDER BY resource",
        )
        .bind(branch)
        .fetch_all(&mut *self.connection)
        .await?;
        Ok(rows
            .into_iter()
            .map(|(type_key, id)| Address { type_key, id })
            .collect())
    }
}
