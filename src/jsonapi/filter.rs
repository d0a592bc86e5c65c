//! Parses `filter`, in Drupal's syntax, into a typed tree.

use chrono::DateTime;
use indexmap::IndexMap;

use super::params::{Param, Params, parse_boolean};
use super::paths::Scope;
use crate::error::{Code, Result, quoted, unknown};
use crate::model::json::is_storable_number;
use crate::model::limits::exceeded;
use crate::model::query::{Condition, Filter, Operator};
use crate::model::schema::Kind;
use crate::model::time;

const MEMBERS: [&str; 6] = ["condition", "group", "path", "operator", "value", "memberOf"];

/// All the parameters under one `filter[label]`.
struct Entry<'a> {
    first: &'a Param,
    is_group: bool,
    /// Written as `filter[path]=value`.
    is_short: bool,
    members: IndexMap<&'a str, &'a Param>,
    values: Vec<(Option<usize>, &'a Param)>,
}

type Entries<'a> = IndexMap<&'a str, Entry<'a>>;

pub fn parse(params: &Params, scope: Scope) -> Result<Option<Filter>> {
    let mut entries = Entries::new();
    for param in params.family("filter") {
        collect(&mut entries, param)?;
        let limit = scope.limits.filter_conditions;
        let is_group = entries.last().is_some_and(|(_, entry)| entry.is_group);
        if entries.len() > limit && entries.values().filter(|entry| entry.is_group == is_group).count() > limit {
            let what = if is_group { "The number of filter groups" } else { "The number of filter conditions" };
            return Err(exceeded(Code::LimitExceeded, what, "filter_conditions", limit).parameter(&param.name));
        }
    }
    for entry in entries.values() {
        check_nesting(&entries, entry, scope)?;
    }
    let members = members_of(&entries, None, scope)?;
    Ok((!members.is_empty()).then_some(Filter::All(members)))
}

fn collect<'a>(entries: &mut Entries<'a>, param: &'a Param) -> Result<()> {
    let keys = param.keys()?;
    let Some((label, rest)) = keys.split_first().filter(|(label, _)| !["", "@root"].contains(label)) else {
        return Err(param.bad("Name a field or a label, as in filter[title]=x."));
    };
    let is_group = rest.first() == Some(&"group");
    let is_index = |key: &str| key.bytes().all(|b| b.is_ascii_digit());
    let is_short = rest.first().is_none_or(|key| is_index(key));
    let entry = (entries.entry(label)).or_insert_with(|| Entry {
        first: param,
        is_group,
        is_short,
        members: IndexMap::new(),
        values: Vec::new(),
    });
    if entry.is_group != is_group {
        return Err(param.bad(format!("{} is both a group and a condition.", quoted(label))));
    }
    let rest = if is_group || rest.first() == Some(&"condition") { &rest[1..] } else { rest };
    match (is_group, rest) {
        (false, []) if is_short => entry.values.push((None, param)),
        (false, ["value"]) => entry.values.push((None, param)),
        (false, [index] | ["value", index]) if is_index(index) => entry.values.push((index.parse().ok(), param)),
        (true, [name @ ("conjunction" | "memberOf")]) | (false, [name @ ("path" | "operator" | "memberOf")]) => {
            if entry.members.insert(name, param).is_some() {
                return Err(param.bad("It is given more than once."));
            }
        }
        (true, _) => return Err(param.bad(unknown("group member", &rest.join("]["), ["conjunction", "memberOf"]))),
        (false, _) => return Err(param.bad(unknown("filter member", &rest.join("]["), MEMBERS))),
    }
    Ok(())
}

impl<'a> Entry<'a> {
    fn parent(&self) -> Option<&'a Param> {
        self.members.get("memberOf").copied().filter(|param| param.value != "@root")
    }
}

fn check_nesting(entries: &Entries, entry: &Entry, scope: Scope) -> Result<()> {
    let mut chain: Vec<&str> = Vec::new();
    let mut current = entry;
    while let Some(param) = current.parent() {
        let groups = entries.iter().filter(|(_, entry)| entry.is_group).map(|(label, _)| *label);
        current = (entries.get(param.value.as_str()).filter(|parent| parent.is_group))
            .ok_or_else(|| param.bad(unknown("group", &param.value, groups)))?;
        if chain.contains(&param.value.as_str()) {
            return Err(param.bad("The groups are members of each other."));
        }
        chain.push(&param.value);
        if chain.len() + usize::from(entry.is_group) > scope.limits.filter_depth {
            let limit = scope.limits.filter_depth;
            return Err(
                exceeded(Code::LimitExceeded, "Filter group nesting", "filter_depth", limit).parameter(&param.name)
            );
        }
    }
    Ok(())
}

fn members_of(entries: &Entries, group: Option<&str>, scope: Scope) -> Result<Vec<Filter>> {
    let mut members = Vec::new();
    for (label, entry) in entries.iter().filter(|(_, entry)| entry.parent().map(|param| param.value.as_str()) == group)
    {
        if !entry.is_group {
            members.push(Filter::Condition(condition(label, entry, scope)?));
            continue;
        }
        let combine = match entry.members.get("conjunction") {
            Some(param) if param.value == "OR" => Filter::Any,
            Some(param) if param.value != "AND" => {
                return Err(param.bad(unknown("conjunction", &param.value, ["AND", "OR"])));
            }
            _ => Filter::All,
        };
        // Query builders leave groups empty, and mean no constraint by it.
        let inner = members_of(entries, Some(label), scope)?;
        members.extend((!inner.is_empty()).then(|| combine(inner)));
    }
    Ok(members)
}

fn condition(label: &str, entry: &Entry, scope: Scope) -> Result<Condition> {
    let (text, source) = entry.members.get("path").map_or((label, entry.first), |param| (param.value.as_str(), *param));
    let (path, is_relationship) = scope.path(text).map_err(|error| error.parameter(&source.name))?;
    let named = entry.members.get("operator");
    let mut operator = match named {
        None => Operator::Equal,
        Some(param) => parse_operator(param)?,
    };

    let mut given = entry.values.clone();
    given.sort_by_key(|(index, _)| *index);
    let splits = is_relationship && entry.is_short;
    let values: Vec<(&Param, &str)> = (given.iter())
        .flat_map(|(_, param)| param.value.split(move |c| splits && c == ',').map(|value| (*param, value)))
        .filter(|(_, value)| !(operator.is_null_test() && value.is_empty()))
        .collect();
    if named.is_none() && values.len() > 1 {
        operator = Operator::In;
    }
    let (fits, expected) = match operator {
        Operator::IsNull | Operator::IsNotNull => (values.is_empty(), "no value"),
        Operator::In | Operator::NotIn => (!values.is_empty(), "at least one value"),
        Operator::Between | Operator::NotBetween => (values.len() == 2, "two values"),
        _ => (values.len() == 1, "one value"),
    };
    if !fits {
        let source = values.first().map_or(entry.first, |(param, _)| param);
        return Err(source.bad(format!("This operator takes {expected}; it got {}.", values.len())));
    }

    let mut kinds = path.leaf.kinds();
    kinds.retain(|kind| kind.compares_as_text() || !operator.is_substring());
    let operands = match kinds[..] {
        [] => {
            return Err(named
                .unwrap_or(&entry.first)
                .bad(format!("{} is not text, so it has no substrings.", quoted(text))));
        }
        [kind] => {
            let kind = if operator.is_substring() { Kind::String } else { kind };
            let convert = |&(param, value): &(&Param, &str)| {
                operand(kind, value).ok_or_else(|| {
                    param.bad(format!("{} takes {}, not {}.", quoted(text), kind.described(), quoted(value)))
                })
            };
            vec![(kind, values.iter().map(convert).collect::<Result<_>>()?)]
        }
        // Inside `json`, the operands are compared in each kind that they can be read as.
        _ => (kinds.iter())
            .map(|&kind| (kind, values.iter().filter_map(|(_, value)| operand(kind, value)).collect::<Vec<_>>()))
            .filter(|(_, operands)| {
                operands.len() == values.len() || matches!(operator, Operator::In | Operator::NotIn)
            })
            .collect(),
    };
    Ok(Condition { path, operator, operands })
}

fn parse_operator(param: &Param) -> Result<Operator> {
    let found = Operator::NAMES.iter().find(|(name, _)| *name == param.value).map(|(_, operator)| *operator);
    // By spelling alone, the nearest to "!=" would be its opposite.
    let hints = Operator::NAMES.iter().map(|(name, _)| *name).filter(|name| param.value != "!=" || *name == "<>");
    found.ok_or_else(|| param.bad(unknown("operator", &param.value, hints)))
}

/// A value from the URL in the form that `kind` is compared in.
fn operand(kind: Kind, value: &str) -> Option<String> {
    let instant = || time::parse_in_url(value).or_else(|| DateTime::from_timestamp(value.parse().ok()?, 0));
    match kind {
        Kind::String | Kind::Text | Kind::Json => Some(value.to_owned()),
        Kind::Integer | Kind::Number => is_storable_number(value).then(|| value.to_owned()),
        Kind::Boolean => parse_boolean(value).map(|value| u8::from(value).to_string()),
        Kind::Date => instant().map(|at| at.date_naive().to_string()).filter(|date| time::parse_date(date).is_some()),
        Kind::Datetime => instant().map(|at| format!("{}e-6", at.timestamp_micros())),
    }
}
