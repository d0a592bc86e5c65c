//! Views: the rule that picks one revision, or none, of each resource for a caller.

use std::fmt;
use std::sync::Arc;

use super::access::{Caller, Preview, ReadAccess};
use super::ids::BranchKey;
use super::locales::LocaleChoice;
use super::schema::{ContentType, Schema};
use super::time::{self, Instant};
use crate::error::{Code, Error, Result};

pub const PROFILE: &str = "https://jsonapi.org/profiles/drupal/resource-versioning/";

/// A parsed `resourceVersion`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Version {
    #[default]
    Latest,
    WorkingCopy,
    /// Any text is understood; most name no revision.
    Id(String),
    AsOf(Instant),
    Branch(String),
}

/// The error for a view that picks nothing. It is the same whether the resource is hidden or never
/// was.
pub fn missing(ty: &ContentType, id: &str, version: Option<&Version>) -> Error {
    let resource = ty.describe(id);
    match version {
        None => Code::NotFound.because(format!("There is no published {resource}.")),
        Some(_) => Code::VersionNotFound
            .because(format!("There is no {resource} at this version."))
            .parameter("resourceVersion"),
    }
}

pub fn past_is_read_only() -> Error {
    bad_argument("The past cannot be written to. Use restore to bring it back.")
}

pub fn not_one_resource() -> Error {
    bad_argument("id: names a revision of one resource, and this is not one.")
}

pub fn bad_argument(detail: impl Into<String>) -> Error {
    Code::BadVersionArgument
        .because(detail)
        .parameter("resourceVersion")
        .type_link(format!("{PROFILE}#bad-version-argument"))
}

/// A sequence of a resource's revisions: the published ones, the drafts, or those on a branch. The
/// newest is its head, and a write moves that.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Line {
    Live,
    Working,
    Branch(BranchKey),
}

/// Which revision of each resource is looked at, before access narrows it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Selector {
    Head(Line),
    AsOf(Instant),
}

/// A selector as a request names it. The statement that reads through it also finds out which
/// selector that is.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum SelectorChoice {
    Known(Selector),
    /// The open branch with this name.
    Branch(String),
    /// For `id:`. A version is read among the latest versions, and a draft among the drafts of its
    /// own line.
    OfRevision,
}

impl SelectorChoice {
    pub fn of(version: Option<&Version>, now: Instant) -> Self {
        match version {
            None | Some(Version::Latest) => Self::Known(Selector::LIVE),
            Some(Version::WorkingCopy) => Self::Known(Selector::WORKING),
            Some(Version::AsOf(at)) => Self::Known(Selector::as_of(*at, now)),
            Some(Version::Branch(name)) => Self::Branch(name.clone()),
            Some(Version::Id(_)) => Self::OfRevision,
        }
    }
}

/// A selector and the caller who looks through it. Every query takes one.
#[derive(Debug, Clone)]
pub struct View {
    pub selector: Selector,
    pub locale: LocaleChoice,
    pub caller: Arc<Caller>,
    pub schema: &'static Schema,
}

impl Selector {
    pub const LIVE: Selector = Selector::Head(Line::Live);
    pub const WORKING: Selector = Selector::Head(Line::Working);

    /// The future reads as now.
    pub fn as_of(at: Instant, now: Instant) -> Selector {
        if at >= now {
            Selector::LIVE
        } else {
            Selector::AsOf(at)
        }
    }

    pub fn shows_drafts(self) -> bool {
        matches!(self, Selector::Head(Line::Working | Line::Branch(_)))
    }
}

impl View {
    /// The latest versions, with no locale named.
    pub fn live(caller: Arc<Caller>, schema: &'static Schema) -> View {
        View {
            selector: Selector::LIVE,
            locale: LocaleChoice::Unnamed,
            caller,
            schema,
        }
    }

    /// The only locale that primary data may have, if there is one.
    pub fn only_locale(&self) -> Option<&'static str> {
        let locale = self.schema.locale(self.locale);
        locale
            .filter(|_| matches!(self.locale, LocaleChoice::Only(_)))
            .map(|it| it.tag.as_str())
    }

    pub fn through(&self, selector: Selector) -> View {
        View {
            selector,
            ..self.clone()
        }
    }

    pub fn all_types(&self) -> Vec<&'static ContentType> {
        self.schema.types.iter().collect()
    }
}

impl Version {
    pub fn is_draft_view(&self) -> bool {
        matches!(self, Version::WorkingCopy | Version::Branch(_))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Version::Latest => write!(f, "rel:latest-version"),
            Version::WorkingCopy => write!(f, "rel:working-copy"),
            Version::Id(id) => write!(f, "id:{id}"),
            Version::AsOf(at) => write!(f, "asOf:{}", time::format(*at)),
            Version::Branch(name) => write!(f, "onBranch:{name}"),
        }
    }
}

impl Caller {
    /// Whether the caller may ask for `version` of a type, or of its resource `id`.
    /// The answer never depends on what is stored, so it reveals nothing.
    pub fn may_ask(&self, version: &Version, ty: &ContentType, id: Option<&str>) -> bool {
        let previews = match (&self.preview, version) {
            (Some(Preview::Resource { .. }), Version::WorkingCopy | Version::Id(_)) => {
                self.previews(ty, id)
            }
            (Some(Preview::Branch { name, .. }), Version::Branch(asked)) => {
                name == asked && self.covers(ty.original_key())
            }
            (Some(Preview::Branch { .. }), Version::Id(_)) => self.covers(ty.original_key()),
            _ => false,
        };
        previews || self.read_access(ty) >= needed_access(version)
    }

    pub fn ask(&self, version: &Version, ty: &ContentType, id: Option<&str>) -> Result<()> {
        if self.may_ask(version, ty, id) {
            Ok(())
        } else {
            Err(self.denied_access(needed_access(version), ty))
        }
    }

    pub fn may_read_history(&self, ty: &ContentType, id: &str) -> bool {
        self.read_access(ty) >= ReadAccess::Versions || self.previews(ty, Some(id))
    }

    pub fn ask_history(&self, ty: &ContentType, id: &str) -> Result<()> {
        if self.may_read_history(ty, id) {
            Ok(())
        } else {
            Err(self.denied_access(ReadAccess::Versions, ty))
        }
    }

    fn previews(&self, ty: &ContentType, asked: Option<&str>) -> bool {
        let Some(Preview::Resource { type_key, id, .. }) = &self.preview else {
            return false;
        };
        *type_key == ty.original_key() && asked == Some(id)
    }

    fn denied_access(&self, needed: ReadAccess, ty: &ContentType) -> Error {
        let role = if needed == ReadAccess::Drafts {
            "previewer"
        } else {
            "reader"
        };
        self.denied(&format!("the {role} role for {}", ty.name()))
    }
}

fn needed_access(version: &Version) -> ReadAccess {
    match version {
        Version::Latest | Version::Id(_) => ReadAccess::Latest,
        Version::AsOf(_) => ReadAccess::Versions,
        Version::WorkingCopy | Version::Branch(_) => ReadAccess::Drafts,
    }
}
