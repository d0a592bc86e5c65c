//! Who is calling, and what they may see and do.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use serde::{Deserialize, Serialize};

use super::ids::{BranchKey, PersonKey, ResourceKey, TypeKey};
use super::schema::ContentType;
use super::time::Instant;
use crate::error::{Code, Error, Result, not_one_of};

/// Each role has the rights of those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Reader,
    Previewer,
    Editor,
    Publisher,
    Admin,
}

impl Role {
    pub const ALL: [Role; 5] = [
        Role::Reader,
        Role::Previewer,
        Role::Editor,
        Role::Publisher,
        Role::Admin,
    ];

    pub fn as_str(self) -> &'static str {
        match self {
            Role::Reader => "reader",
            Role::Previewer => "previewer",
            Role::Editor => "editor",
            Role::Publisher => "publisher",
            Role::Admin => "admin",
        }
    }

    pub fn parse(name: &str) -> Result<Role, String> {
        let found = Role::ALL.into_iter().find(|role| role.as_str() == name);
        found.ok_or_else(|| not_one_of("role", name, &Role::ALL.map(Role::as_str)))
    }
}

/// How much of a type a caller reads. The serialized names are the values of `public`.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub enum ReadAccess {
    #[serde(rename = "none")]
    Nothing,
    #[default]
    #[serde(rename = "latest")]
    Latest,
    /// Every version of the resources that are published now.
    #[serde(rename = "history")]
    Versions,
    #[serde(rename = "drafts", skip_deserializing)]
    Drafts,
}

/// The one thing that a preview token opens.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Preview {
    Branch {
        key: BranchKey,
        name: String,
    },
    Resource {
        key: ResourceKey,
        type_key: TypeKey,
        id: String,
    },
}

/// Who makes a request: a person, a token, or nobody. The default one is anonymous.
#[derive(Debug, Default)]
pub struct Caller {
    /// Zero is anonymous, -1 is the admin secret in the environment, and lower ones are OAuth access
    /// tokens. People's start at `FIRST_PERSON`.
    pub key: i64,
    /// Who has signed in, or who made the token.
    pub person: Option<PersonKey>,
    pub name: String,
    pub role: Option<Role>,
    /// Outside these types the caller is anonymous.
    pub types: Option<Vec<TypeKey>>,
    pub preview: Option<Preview>,
    pub expires_at: Option<Instant>,
}

/// Tells callers apart in caches: by who they are, and by a digest of their rights, which can change.
pub type CacheKey = (i64, u64);

/// No token's key comes near it.
pub const FIRST_PERSON: i64 = 1 << 62;

impl Caller {
    pub fn cache_key(&self) -> CacheKey {
        (
            self.key,
            BuildHasherDefault::<DefaultHasher>::new().hash_one((self.role, &self.types)),
        )
    }

    pub fn is_person(&self) -> bool {
        self.key >= FIRST_PERSON
    }

    /// Nothing that it makes may last longer. A person outlasts each session.
    pub fn ends_at(&self) -> Option<Instant> {
        self.expires_at.filter(|_| !self.is_person())
    }

    /// The role that decides which fields of the type it may read and change.
    pub fn role_on(&self, ty: &ContentType) -> Option<Role> {
        self.role
            .filter(|_| self.preview.is_none() && self.covers(ty.original_key()))
    }

    /// The server itself, acting for `name`.
    pub fn unrestricted(name: &str) -> Self {
        Self {
            key: -1,
            name: name.to_owned(),
            role: Some(Role::Admin),
            ..Self::default()
        }
    }

    pub fn is_access_token(&self) -> bool {
        self.key < -1
    }

    pub fn is_anonymous(&self) -> bool {
        self.role.is_none()
    }

    /// Whether anything that is not public can show in the caller's replies.
    pub fn may_see_drafts(&self) -> bool {
        self.role >= Some(Role::Previewer)
    }

    pub fn covers(&self, type_key: TypeKey) -> bool {
        self.types
            .as_ref()
            .is_none_or(|types| types.contains(&type_key))
    }

    /// A preview token has no role: it is anonymous but for its scope.
    pub fn has(&self, role: Role) -> bool {
        self.preview.is_none() && self.role >= Some(role)
    }

    pub fn read_access(&self, ty: &ContentType) -> ReadAccess {
        match self.covers(ty.original_key()) {
            true if self.has(Role::Previewer) => ReadAccess::Drafts,
            true if self.has(Role::Reader) => ReadAccess::Versions,
            _ => ty.public,
        }
    }

    /// The token opens that resource's translations too.
    pub fn previewed_resource(&self, ty: &ContentType) -> Option<ResourceKey> {
        match self.preview {
            Some(Preview::Resource { key, type_key, .. }) if type_key == ty.original_key() => {
                Some(key)
            }
            _ => None,
        }
    }

    pub fn previewed_branch(&self, ty: &ContentType) -> Option<BranchKey> {
        match self.preview {
            Some(Preview::Branch { key, .. }) if self.covers(ty.original_key()) => Some(key),
            _ => None,
        }
    }

    pub fn require(&self, role: Role) -> Result<()> {
        if self.has(role) {
            Ok(())
        } else {
            Err(self.denied(&format!("the {} role", role.as_str())))
        }
    }

    pub fn require_on(&self, role: Role, ty: &ContentType) -> Result<()> {
        self.require(role)?;
        if self.covers(ty.original_key()) {
            Ok(())
        } else {
            Err(self.denied(&format!("access to {}", ty.name())))
        }
    }

    pub fn denied(&self, needed: &str) -> Error {
        if self.is_anonymous() {
            let detail = format!(
                "This needs a token with {needed}. Send it as \"Authorization: Bearer SECRET\"."
            );
            Code::Unauthenticated
                .because(detail)
                .header("Authorization")
        } else {
            let holder = if self.is_person() {
                ""
            } else {
                "a token with "
            };
            Code::Forbidden.because(format!("This needs {holder}{needed}."))
        }
    }
}
