//! Looks up branches and what they have touched.

use super::Session;
use crate::error::{Code, Result, quoted};
use crate::model::ids::{Address, BranchKey};
use crate::model::time::Instant;

#[derive(Debug, Clone)]
pub struct Branch {
    pub key: BranchKey,
    pub state: String,
    pub created_at: Instant,
}

/// The lock to take on a branch. It comes before any resource's.
#[derive(Debug, Clone, Copy)]
pub enum Hold {
    None,
    /// Keeps the branch open while something is saved on it.
    Open,
    /// Waits for such saves, and keeps out new ones.
    Exclusive,
}

impl Branch {
    pub fn is_open(&self) -> bool {
        self.state == "open"
    }
}

impl Session {
    pub async fn branch(&mut self, name: &str, hold: Hold) -> Result<Option<Branch>> {
        let select = match hold {
            Hold::None => "SELECT key, state, created_at FROM branches WHERE name = $1",
            Hold::Open => "SELECT key, state, created_at FROM branches WHERE name = $1 FOR SHARE",
            Hold::Exclusive => "SELECT key, state, created_at FROM branches WHERE name = $1 FOR NO KEY UPDATE",
        };
        let row = sqlx::query_as(select).bind(name).fetch_optional(&mut *self.tx).await?;
        Ok(row.map(|(key, state, created_at)| Branch { key, state, created_at }))
    }

    /// The branch that `onBranch:` names.
    pub async fn open_branch(&mut self, name: &str, hold: Hold) -> Result<Branch> {
        self.branch(name, hold).await?.filter(Branch::is_open).ok_or_else(|| {
            Code::VersionNotFound
                .because(format!("No open branch is named {}.", quoted(name)))
                .parameter("resourceVersion")
        })
    }

    pub async fn branch_name(&mut self, key: BranchKey) -> Result<String> {
        Ok(sqlx::query_scalar("SELECT name FROM branches WHERE key = $1").bind(key).fetch_one(&mut *self.tx).await?)
    }

    /// In the order of their creation.
    pub async fn touched_by(&mut self, branch: BranchKey) -> Result<Vec<Address>> {
        let rows = sqlx::query_as(
            "SELECT type, (SELECT id FROM resources WHERE key = h.resource) FROM heads h
             WHERE line = $1 AND line > 0 ORDER BY resource",
        )
        .bind(branch)
        .fetch_all(&mut *self.tx)
        .await?;
        Ok(rows.into_iter().map(|(type_key, id)| Address { type_key, id }).collect())
    }
}
