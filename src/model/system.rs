//! The server's own collections, described as content types so that they share the query code.

use std::sync::LazyLock;

use super::access::Role;
use super::schema::{Attribute, ContentType, Kind, Names};

/// A collection under `/jsonapi/system`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum System {
    Branches,
    Schedules,
    Tokens,
    Changes,
    /// What editors may know of the schedules that have yet to run.
    PendingSchedules,
    Users,
    Reviews,
}

/// One item of a system collection.
#[derive(Debug)]
pub struct SystemRow {
    pub id: String,
    pub attributes: serde_json::Map<String, serde_json::Value>,
}

static TYPES: LazyLock<[ContentType; 7]> = LazyLock::new(|| System::ALL.map(System::describe));

impl System {
    pub const ALL: [System; 7] = [
        System::Branches,
        System::Schedules,
        System::Tokens,
        System::Changes,
        System::PendingSchedules,
        System::Users,
        System::Reviews,
    ];

    pub fn segment(self) -> &'static str {
        match self {
            System::Branches => "branches",
            System::Schedules => "schedules",
            System::Tokens => "tokens",
            System::Changes => "changes",
            System::PendingSchedules => "pending-schedules",
            System::Users => "users",
            System::Reviews => "reviews",
        }
    }

    pub fn content_type(self) -> &'static ContentType {
        &TYPES[self as usize]
    }

    pub fn role_to_read(self) -> Role {
        match self {
            System::Branches | System::Changes | System::PendingSchedules | System::Reviews => {
                Role::Previewer
            }
            System::Schedules => Role::Publisher,
            System::Tokens | System::Users => Role::Admin,
        }
    }

    fn describe(self) -> ContentType {
        use Kind::{Boolean, Datetime, Json, String};
        let fields: &[(&str, Kind)] = match self {
            System::Branches => &[
                ("description", String),
                ("state", String),
                ("author", String),
                ("createdAt", Datetime),
                ("closedAt", Datetime),
            ],
            System::Schedules => &[
                ("at", Datetime),
                ("action", String),
                ("branch", String),
                ("resourceType", String),
                ("resourceId", String),
                ("locale", String),
                ("revision", String),
                ("state", String),
                ("error", Json),
                ("author", String),
                ("ranAt", Datetime),
            ],
            System::PendingSchedules => &[
                ("at", Datetime),
                ("action", String),
                ("branch", String),
                ("resourceType", String),
                ("resourceId", String),
                ("locale", String),
                ("revision", String),
                ("author", String),
                ("voidedBy", String),
            ],
            System::Tokens => &[
                ("name", String),
                ("role", String),
                ("types", String),
                ("branch", String),
                ("resourceType", String),
                ("resourceId", String),
                ("createdAt", Datetime),
                ("expiresAt", Datetime),
                ("author", String),
            ],
            System::Users => &[
                ("email", String),
                ("name", String),
                ("role", String),
                ("types", String),
                ("disabled", Boolean),
                ("state", String),
                ("issuer", String),
                ("createdAt", Datetime),
            ],
            System::Reviews => &[
                ("branch", String),
                ("resourceType", String),
                ("resourceId", String),
                ("locale", String),
                ("revision", String),
                ("note", String),
                ("state", String),
                ("reply", String),
                ("author", String),
                ("reviewer", String),
                ("createdAt", Datetime),
                ("decidedAt", Datetime),
            ],
            System::Changes => &[
                ("event", String),
                ("resourceType", String),
                ("resourceId", String),
                ("locale", String),
                ("revision", String),
                ("branch", String),
                ("at", Datetime),
                ("author", String),
                ("public", Boolean),
            ],
        };
        let attribute = |&(name, kind): &(&str, Kind)| Attribute {
            names: Names::new(name),
            kind,
            list: name == "types",
            ..Attribute::default()
        };
        ContentType {
            key: -1 - self as i32,
            names: Names::new(&format!("system--{}", self.segment())),
            attributes: fields.iter().map(attribute).collect(),
            ..ContentType::default()
        }
    }
}
