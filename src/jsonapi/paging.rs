//! Parses `sort` and `page`, and makes paging links.

use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::cursors::Cursors;
use super::filter::{FULLTEXT, search_text};
use super::links::{Urls, href};
use super::media::CURSOR_PROFILE;
use super::params::{Param, Params, bad};
use super::paths::NameScope;
use crate::error::{Code, Result, quoted};
use crate::model::limits::exceeded;
use crate::model::query::{Cursor, Leaf, Listing, Page, Path, Selection, SortKey, Start};
use crate::model::schema::Kind;
use crate::model::search::Search;

const DEFAULT_SIZE: usize = 50;
/// next-drupal lists all paths in one request, and never follows `next`.
const PATH_LIST_SIZE: usize = 1000;
const MOST_SORT_FIELDS: usize = 10;
const STARTS: [&str; 4] = [
    "page[offset]",
    "page[number]",
    "page[after]",
    "page[before]",
];
const SIZES: [&str; 2] = ["page[limit]", "page[size]"];

pub fn selection(params: &Params, scope: NameScope, cursors: &Cursors) -> Result<Selection> {
    let (mut sort, search) = (sort(params, scope)?, search(params, scope)?);
    sort.extend(search.clone().map(|search| SortKey {
        path: Path {
            hops: Vec::new(),
            leaf: Leaf::Score(search),
        },
        kind: Kind::Number,
        descending: true,
    }));
    Ok(Selection {
        search,
        filter: super::filter::parse(params, scope)?,
        page: page(params, &sort, scope, cursors)?,
        sort,
    })
}

fn search(params: &Params, scope: NameScope) -> Result<Option<Arc<Search>>> {
    match search_text(params, scope)? {
        None if scope.is_search => Err(bad(FULLTEXT, "Give the text to search for.")),
        None => Ok(None),
        Some(param) if !scope.types.iter().any(|ty| ty.is_searched()) => Err(param.bad(
            "No attribute here is searched. Mark some with search = true in the configuration.",
        )),
        Some(param) => Search::parse(&param.value, scope.schema, scope.types)
            .map(|search| Some(Arc::new(search)))
            .map_err(|why| param.bad(why)),
    }
}

fn sort(params: &Params, scope: NameScope) -> Result<Vec<SortKey>> {
    let Some(param) = params.one("sort")? else {
        return Ok(Vec::new());
    };
    if param.value.split(',').count() > MOST_SORT_FIELDS {
        return Err(Code::LimitExceeded
            .because(format!("A sort has at most {MOST_SORT_FIELDS} fields."))
            .parameter("sort"));
    }
    let mut keys = Vec::new();
    for field in param.value.split(',') {
        let (descending, text) = field
            .strip_prefix('-')
            .map_or((false, field), |text| (true, text));
        let (path, _) = scope.path(text).map_err(|error| error.parameter("sort"))?;
        if path.hops.iter().any(|hop| hop.relationship.many)
            || matches!(path.leaf, Leaf::Attribute { attribute, .. } if attribute.list)
        {
            return Err(param.bad(format!(
                "{} can have several values, so it gives no order.",
                quoted(text)
            )));
        }
        keys.extend(path.leaf.kinds().into_iter().map(|kind| SortKey {
            path: path.clone(),
            kind,
            descending,
        }));
    }
    Ok(keys)
}

/// The one of `names` that is given.
fn at_most_one<'a>(params: &'a Params, names: &[&str]) -> Result<Option<&'a Param>> {
    let mut given = params
        .iter()
        .filter(|param| names.contains(&param.name.as_str()));
    match (given.next(), given.next()) {
        (Some(first), Some(second)) => {
            let error = second.bad(format!("It cannot be combined with {}.", first.name));
            let is_range = first.name != second.name
                && [first, second]
                    .iter()
                    .all(|param| STARTS[2..].contains(&param.name.as_str()));
            Err(if is_range {
                error.type_link(format!("{CURSOR_PROFILE}range-pagination-not-supported"))
            } else {
                error
            })
        }
        (first, _) => Ok(first),
    }
}

fn number(param: &Param, least: i64) -> Result<i64> {
    let is_digits = !param.value.is_empty() && param.value.bytes().all(|b| b.is_ascii_digit());
    // A number too large to hold is past any limit and any last page all the same.
    let number = is_digits.then(|| param.value.parse::<i64>().unwrap_or(i64::MAX).min(1 << 40));
    number.filter(|number| *number >= least).ok_or_else(|| {
        param.bad(format!(
            "It must be a whole number from {least}, not {}.",
            quoted(&param.value)
        ))
    })
}

/// Whether `path` is the first field that the request names for a type with paths.
fn lists_paths(params: &Params, scope: NameScope) -> bool {
    let [ty] = scope.types else { return false };
    ty.site_path.is_some()
        && params.family("fields").any(|param| {
            param.name == format!("fields[{}]", ty.name())
                && param.value.split(',').next() == Some("path")
        })
}

fn page(params: &Params, sort: &[SortKey], scope: NameScope, cursors: &Cursors) -> Result<Page> {
    let known = || STARTS.into_iter().chain(SIZES).chain(["page[count]"]);
    if let Some(param) = params
        .family("page")
        .find(|param| !known().any(|name| name == param.name))
    {
        return Err(param.unknown(&param.name, known()));
    }
    let (default, most) = match lists_paths(params, scope) {
        true => (PATH_LIST_SIZE, PATH_LIST_SIZE.max(scope.limits.page_size)),
        false => (DEFAULT_SIZE, scope.limits.page_size),
    };
    let size = match at_most_one(params, &SIZES)? {
        None => default.min(most),
        Some(param) => usize::try_from(number(param, 1)?)
            .ok()
            .filter(|size| *size <= most)
            .ok_or_else(|| {
                exceeded(Code::LimitExceeded, "The page size", "page_size", most)
                .parameter(&param.name)
                .meta(json!({ "limit": "page_size", "maximum": most, "page": { "maxSize": most } }))
                .type_link(format!("{CURSOR_PROFILE}max-size-exceeded"))
            })?,
    };
    let count = params.flag("page[count]")?;
    // Given a count, Gatsby asks for each page by setting an offset in the first `next` link.
    let offset_wins = count && params.has("page[offset]") && params.has("page[after]");
    let starts = STARTS.map(|name| {
        if offset_wins && name == "page[after]" {
            ""
        } else {
            name
        }
    });
    let start = match at_most_one(params, &starts)? {
        None => Start::First,
        Some(param) => match param.name.as_str() {
            "page[offset]" => Start::Offset(number(param, 0)?),
            "page[number]" => Start::Offset(
                (number(param, 1)? - 1)
                    .saturating_mul(size as i64)
                    .min(1 << 60),
            ),
            "page[after]" => Start::After(cursors.decode(param, sort)?),
            _ => Start::Before(cursors.decode(param, sort)?),
        },
    };
    Ok(Page { size, start, count })
}

/// The request's URL, starting at another place.
pub fn starting_at(urls: &Urls, start: Option<(&str, String)>) -> String {
    urls.request(|param| !STARTS.contains(&param.name.as_str()), start)
}

/// `first`, `prev`, `next` and `last`, in the style of paging that the request used. Under the
/// cursor profile, `prev` and `next` are null rather than absent.
pub fn links<T>(
    urls: &Urls,
    page: &Page,
    listing: &Listing<T>,
    cursors: &Cursors,
    under_profile: bool,
) -> Map<String, Value> {
    let size = page.size as i64;
    let at_offset = |offset: i64| match urls.params.has("page[number]") {
        true => ("page[number]", (offset / size + 1).to_string()),
        false => ("page[offset]", offset.to_string()),
    };
    let (first_row, last_row) = (
        listing.rows.first().map(|row| &row.1),
        listing.rows.last().map(|row| &row.1),
    );
    let before = |cursor: &Cursor| ("page[before]", cursors.encode(cursor));
    let after = |cursor: &Cursor| ("page[after]", cursors.encode(cursor));
    let (first, prev, next, last) = match &page.start {
        Start::Offset(offset) => (
            Some(at_offset(0)),
            (*offset > 0).then(|| at_offset((offset - size).max(0))),
            listing.has_more.then(|| at_offset(offset + size)),
            listing
                .count
                .map(|count| at_offset((count - 1).max(0) / size * size)),
        ),
        Start::First => (
            None,
            None,
            last_row.filter(|_| listing.has_more).map(after),
            None,
        ),
        Start::After(cursor) => (
            None,
            Some(before(first_row.unwrap_or(cursor))),
            last_row.filter(|_| listing.has_more).map(after),
            None,
        ),
        Start::Before(cursor) => (
            None,
            first_row.filter(|_| listing.has_more).map(before),
            Some(after(last_row.unwrap_or(cursor))),
            None,
        ),
    };
    // Gatsby works out the other pages from the count and this size.
    let names_size = page.count && !SIZES.iter().any(|name| urls.params.has(name));
    let link = |start| {
        let url = starting_at(urls, start);
        href(if names_size {
            format!("{url}&page%5Blimit%5D={size}")
        } else {
            url
        })
    };
    let mut links = Map::new();
    if prev.is_some() || next.is_some() {
        links.insert("first".into(), link(first));
    }
    for (name, start) in [("prev", prev), ("next", next), ("last", last)] {
        match start {
            Some(start) => drop(links.insert(name.into(), link(Some(start)))),
            None if under_profile && name != "last" => drop(links.insert(name.into(), Value::Null)),
            None => {}
        }
    }
    links
}
