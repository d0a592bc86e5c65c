//! The routes under `/jsonapi`. They depend on the configured types, so they are matched here.

use percent_encoding::percent_decode_str;

use crate::error::{Code, Result, unknown};
use crate::model::schema::{ContentType, Relationship, Schema};
use crate::model::system::System;

/// Segments after a resource's id, which no relationship may be named.
pub const RESOURCE_WORDS: [&str; 8] =
    ["relationships", "version-history", "versions", "diff", "publish", "unpublish", "restore", "erase"];
/// First segments, which no type may be named.
pub const ROOT_WORDS: [&str; 2] = ["operations", "system"];

#[derive(Debug, Clone)]
pub enum Route {
    Entry,
    Operations,
    Types,
    Collection(&'static ContentType),
    Resource(&'static ContentType, String, Part),
    SystemCollection(System),
    SystemItem(System, String),
    Branch(String, BranchAction),
    /// A renamed type's old URL, with the new path under the API root.
    Moved(String),
}

#[derive(Debug, Clone)]
pub enum Part {
    Whole,
    Related(&'static Relationship),
    Relationship(&'static Relationship),
    History { versions_only: bool },
    Permalink(String),
    Diff,
    Action(Action),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Publish,
    Unpublish,
    Restore,
    Erase,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BranchAction {
    Diff,
    Merge,
    Publish,
}

impl Route {
    /// `path` is what follows `/jsonapi`. Empty segments are ignored.
    pub fn parse(schema: &'static Schema, path: &str) -> Result<Route> {
        let raw: Vec<&str> = path.split('/').filter(|segment| !segment.is_empty()).collect();
        let decoded = raw.iter().map(|segment| match percent_decode_str(segment).decode_utf8() {
            Ok(text) if !text.contains('\0') => Ok(text),
            _ => Err(Code::BadPath.because(format!("The path segment {segment:?} holds NUL or is not UTF-8."))),
        });
        let decoded = decoded.collect::<Result<Vec<_>>>()?;
        let segments: Vec<&str> = decoded.iter().map(AsRef::as_ref).collect();
        let not_found = |detail: String| Code::NotFound.because(detail);

        let (name, used) = match segments[..] {
            [] => return Ok(Route::Entry),
            ["operations"] => return Ok(Route::Operations),
            ["system", name, ref rest @ ..] => return system(name, rest),
            [first, ref rest @ ..] if first.starts_with("system--") => return system(&first["system--".len()..], rest),
            [first, second, ..] if schema.named(&format!("{first}--{second}")).is_some() => {
                (format!("{first}--{second}"), 2)
            }
            [first, ..] => (first.to_owned(), 1),
        };
        let ty = schema.find(&name).map_err(not_found)?;
        if ty.name() != name {
            return Ok(Route::Moved(raw[used..].iter().fold(ty.path(), |path, segment| format!("{path}/{segment}"))));
        }
        let Some((id, rest)) = segments[used..].split_first() else { return Ok(Route::Collection(ty)) };
        let part = match *rest {
            [] => Part::Whole,
            ["version-history"] => Part::History { versions_only: false },
            ["versions"] => Part::History { versions_only: true },
            ["versions", revision] => Part::Permalink(revision.to_owned()),
            ["diff"] => Part::Diff,
            ["publish"] => Part::Action(Action::Publish),
            ["unpublish"] => Part::Action(Action::Unpublish),
            ["restore"] => Part::Action(Action::Restore),
            ["erase"] => Part::Action(Action::Erase),
            ["relationships", name] => Part::Relationship(ty.find_relationship(name).map_err(not_found)?),
            [name] => Part::Related(ty.relationship(name).ok_or_else(|| {
                not_found(unknown("relationship or route", name, ty.relationship_names().chain(RESOURCE_WORDS)))
            })?),
            _ => return Err(not_found("No route has this path.".into())),
        };
        Ok(Route::Resource(ty, (*id).to_owned(), part))
    }

    pub fn content_type(&self) -> Option<&'static ContentType> {
        match self {
            Route::Collection(ty) | Route::Resource(ty, ..) => Some(ty),
            _ => None,
        }
    }

    /// The value of `Allow`.
    pub fn methods(&self) -> &'static str {
        match self {
            Route::SystemCollection(system) | Route::SystemItem(system, _) if system.is_read_only() => "GET, HEAD",
            Route::Collection(_) | Route::SystemCollection(_) => "GET, HEAD, POST",
            Route::Resource(_, _, Part::Whole) | Route::SystemItem(System::Schedules, _) => "GET, HEAD, PATCH, DELETE",
            Route::Resource(_, _, Part::Relationship(_)) => "GET, HEAD, POST, PATCH, DELETE",
            Route::SystemItem(..) => "GET, HEAD, DELETE",
            Route::Operations
            | Route::Resource(_, _, Part::Action(_))
            | Route::Branch(_, BranchAction::Merge | BranchAction::Publish) => "POST",
            _ => "GET, HEAD",
        }
    }

    pub fn takes_version(&self) -> bool {
        match self {
            Route::Resource(_, _, part) => !matches!(part, Part::History { .. } | Part::Permalink(_)),
            Route::Collection(_) | Route::Operations | Route::Moved(_) => true,
            _ => false,
        }
    }

    /// Whether the write has a state that `If-Match` can name. A schedule has that of its branch.
    pub fn takes_if_match(&self, method: &str) -> bool {
        match self {
            _ if ["GET", "HEAD"].contains(&method) => false,
            Route::Resource(..) | Route::Branch(..) | Route::SystemItem(System::Branches, _) => true,
            Route::SystemCollection(System::Schedules) | Route::SystemItem(System::Schedules, _) => method != "DELETE",
            _ => false,
        }
    }

    /// The families of query parameters that the route takes, with this method.
    pub fn parameters(&self, method: &str) -> &'static [&'static str] {
        const EDIT: &[&str] = &["resourceVersion", "writeTo", "baseVersion", "include", "fields"];
        let is_read = ["GET", "HEAD"].contains(&method);
        const LIST: &[&str] = &["resourceVersion", "writeTo", "include", "fields", "filter", "sort", "page"];
        match self {
            Route::Collection(_) | Route::SystemCollection(_) if is_read => LIST,
            Route::Resource(_, _, Part::Related(relationship)) if relationship.many => LIST,
            Route::Resource(_, _, Part::History { .. }) => &["fields", "filter", "page"],
            Route::Resource(_, _, Part::Diff) => &["resourceVersion", "writeTo", "baseVersion", "fields"],
            Route::Resource(_, _, Part::Action(Action::Erase)) => &["resourceVersion", "writeTo", "wholeHistory"],
            Route::Resource(_, _, Part::Whole | Part::Relationship(_)) if method == "PATCH" => EDIT,
            Route::SystemCollection(System::Schedules) | Route::SystemItem(System::Schedules, _)
                if ["POST", "PATCH"].contains(&method) =>
            {
                &["resourceVersion", "writeTo", "include", "fields", "strict"]
            }
            Route::Operations => &["resourceVersion", "fields"],
            Route::Entry | Route::Types | Route::Branch(..) => &[],
            _ => &LIST[..4],
        }
    }
}

fn system(name: &str, rest: &[&str]) -> Result<Route> {
    if name == "types" && rest.is_empty() {
        return Ok(Route::Types);
    }
    let Some(system) = System::ALL.into_iter().find(|system| system.segment() == name) else {
        return Err(Code::NotFound.because(unknown("system collection", name, System::ALL.map(System::segment))));
    };
    let branch = |name: &str, action| Ok(Route::Branch(name.to_owned(), action));
    match (system, rest) {
        (_, []) => Ok(Route::SystemCollection(system)),
        (_, [id]) => Ok(Route::SystemItem(system, (*id).to_owned())),
        (System::Branches, [name, "diff"]) => branch(name, BranchAction::Diff),
        (System::Branches, [name, "merge"]) => branch(name, BranchAction::Merge),
        (System::Branches, [name, "publish"]) => branch(name, BranchAction::Publish),
        _ => Err(Code::NotFound.because("No route has this path.")),
    }
}
