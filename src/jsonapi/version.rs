//! Parses version identifiers, as the Resource Versioning profile defines them.

use super::habits;
use super::params::{Params, bad};
use crate::error::{Code, Error, Result, instead, not_one_of, quoted};
use crate::model::time;
use crate::model::view::{PROFILE, Version, bad_argument};

pub const PARAMETER: &str = "resourceVersion";
pub const BASE: &str = "baseVersion";
const RESERVED: [&str; 4] = [
    "predecessor-version",
    "successor-version",
    "prior-working-copy",
    "subsequent-working-copy",
];

pub fn parse(identifier: &str) -> Result<Version> {
    let (negotiator, argument) = identifier.split_once(':').unwrap_or((identifier, ""));
    match (negotiator, argument) {
        ("id" | "rel" | "asOf" | "onBranch", "") => Err(bad_argument(format!(
            "\"{negotiator}:\" needs an argument."
        ))),
        ("id", _) => Ok(Version::Id(argument.to_owned())),
        ("onBranch", _) => Ok(Version::Branch(argument.to_owned())),
        ("asOf", _) => time::parse_in_url(argument)
            .map(Version::AsOf)
            .ok_or_else(|| {
                bad_argument(format!(
                    "{} is neither an RFC 3339 instant nor a date.",
                    quoted(argument)
                ))
            }),
        ("rel", "latest-version") => Ok(Version::Latest),
        ("rel", "working-copy") => Ok(Version::WorkingCopy),
        ("rel", _) if RESERVED.contains(&argument) => Err(Code::VersionArgumentNotImplemented
            .because(format!(
                "The profile reserves rel:{argument}. Follow a resource's link of that name."
            ))
            .parameter(PARAMETER)),
        ("rel", _) => Err(bad_argument(match habits::version(argument) {
            Some(answer) => instead("version argument", argument, &answer),
            None => not_one_of(
                "version argument",
                argument,
                &["latest-version", "working-copy"],
            ),
        })),
        _ => Err(Code::BadVersionNegotiator
            .because(match habits::version(identifier) {
                Some(answer) => instead("version", identifier, &answer),
                None => not_one_of(
                    "version negotiator",
                    negotiator,
                    &["rel", "id", "asOf", "onBranch"],
                ),
            })
            .parameter(PARAMETER)
            .type_link(format!("{PROFILE}#bad-version-negotiator"))),
    }
}

pub fn requested(params: &Params) -> Result<Option<Version>> {
    let mut given = params.family(PARAMETER);
    match (given.next(), given.next()) {
        (None, _) => Ok(None),
        (Some(param), None) if param.name == PARAMETER => parse(&param.value).map(Some),
        _ => Err(not_supported(
            "Give resourceVersion once, without brackets.",
        )),
    }
}

pub fn not_supported(why: &str) -> Error {
    Code::VersionNotSupported.because(why).parameter(PARAMETER)
}

/// The view that a write through an `id:` URL goes to.
pub fn write_to(params: &Params, version: Option<&Version>) -> Result<Option<Version>> {
    let Some(param) = params.one("writeTo")? else {
        return Ok(None);
    };
    match (version, parse(&param.value)) {
        (
            Some(Version::Id(_)),
            Ok(view @ (Version::Latest | Version::WorkingCopy | Version::Branch(_))),
        ) => Ok(Some(view)),
        (Some(Version::Id(_)), _) => {
            Err(param.bad("It must be rel:working-copy, onBranch:NAME or rel:latest-version."))
        }
        _ => Err(bad(
            "writeTo",
            "It only goes with resourceVersion=id:REVISION.",
        )),
    }
}

/// The request's `baseVersion`: what a diff compares with, or what an edit began from.
pub fn base(params: &Params) -> Result<Option<Version>> {
    params
        .one(BASE)?
        .map(|param| parse(&param.value).map_err(|error| error.parameter(BASE)))
        .transpose()
}
