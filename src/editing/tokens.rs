//! Making and revoking tokens over the API. No token makes one that can do more than itself, or
//! outlasts it.

use super::Editor;
use super::scope::{Attributes, Scope, invalid};
use crate::error::{Code, Result, quoted};
use crate::model::access::Role;
use crate::model::ids::TypeKey;
use crate::store::{BranchLock, Grant};

impl Editor {
    /// Returns the secret.
    pub async fn create_token(&mut self, name: &str, attributes: &Attributes) -> Result<String> {
        let scope = self.scope(attributes)?;
        self.caller.require(if scope.is_some() {
            Role::Editor
        } else {
            Role::Admin
        })?;
        let role = Role::parse(attributes.require("role")?).map_err(|why| invalid("role", why))?;
        let expires_at = attributes.instant("expiresAt");
        if expires_at.is_some_and(|at| at <= chrono::Utc::now()) {
            return Err(invalid("expiresAt", "It lies in the past."));
        }
        if scope.is_some() {
            if role != Role::Previewer {
                self.caller.require(Role::Admin)?;
                return Err(invalid(
                    "role",
                    "A token for one branch or resource has the role \"previewer\".",
                ));
            }
            attributes.require("expiresAt")?;
        }
        let expires_at = expires_at.into_iter().chain(self.caller.ends_at()).min();
        let types = self.granted_types(attributes)?;
        let mut grant = Grant {
            name: name.to_owned(),
            role,
            types,
            branch: None,
            resource: None,
            maker: self.caller.person,
            expires_at,
        };
        match scope {
            Some(Scope::Branch(name)) => {
                let branch = self
                    .transaction
                    .session
                    .open_branch(name, BranchLock::None)
                    .await
                    .map_err(|error| match error.code() {
                        Code::VersionNotFound => Code::TargetNotFound
                            .because(error.to_string())
                            .at("/data/attributes/branch"),
                        _ => error,
                    })?;
                grant.branch = Some(branch.key);
            }
            Some(Scope::Resource(ty, id)) => {
                grant.resource = Some(self.scoped_resource(Role::Editor, ty, id).await?)
            }
            None => {}
        }
        self.transaction
            .session
            .create_token(&grant)
            .await
            .map_err(|error| error.under("/data"))
    }

    pub(super) fn granted_types(&self, attributes: &Attributes) -> Result<Option<Vec<TypeKey>>> {
        let Some(names) = attributes.0.get("types").and_then(|names| names.as_array()) else {
            return Ok(self.caller.types.clone());
        };
        let key = |name: &serde_json::Value| {
            let ty = self
                .schema
                .find(name.as_str().unwrap_or_default())
                .map_err(|why| invalid("types", why))?;
            self.caller.require_on(Role::Editor, ty).map(|()| ty.key)
        };
        names.iter().map(key).collect::<Result<_>>().map(Some)
    }

    pub async fn revoke_token(&mut self, name: &str) -> Result<()> {
        self.caller.require(Role::Admin)?;
        match self
            .transaction
            .session
            .revoke_token(name, self.caller.types.as_deref())
            .await?
        {
            true => Ok(()),
            false => Err(Code::NotFound.because(format!("There is no token {}.", quoted(name)))),
        }
    }
}
