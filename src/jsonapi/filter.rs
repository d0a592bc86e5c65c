//! Parses `filter`, in Drupal's syntax, into a typed tree.

use indexmap::IndexMap;

use super::habits;
use super::operands::{operand, over_spans, span};
use super::params::{Param, Params};
use super::paths::NameScope;
use crate::error::{Code, Result, instead, not_one_of, quoted, unknown};
use crate::model::limits::exceeded;
use crate::model::query::{CommaId, Condition, Filter, Leaf, Operator};
use crate::model::schema::{ContentType, Kind};

pub const FULLTEXT: &str = "filter[fulltext]";

const MEMBERS: [&str; 6] = [
    "condition",
    "group",
    "path",
    "operator",
    "value",
    "memberOf",
];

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

/// The parameter with a search text. It is an ordinary filter if `fulltext` is a field's name, or
/// the label of other parameters too.
pub fn search_text<'a>(params: &'a Params, scope: NameScope) -> Result<Option<&'a Param>> {
    let is_field = |ty: &&ContentType| {
        ty.key < 0 || ty.attribute("fulltext").is_some() || ty.relationship("fulltext").is_some()
    };
    let is_label = |param: &Param| param.name.starts_with(FULLTEXT) && param.name != FULLTEXT;
    match scope.types.iter().any(is_field) && !scope.is_search || params.iter().any(is_label) {
        true => Ok(None),
        false => params.one(FULLTEXT),
    }
}

pub fn parse(params: &Params, scope: NameScope) -> Result<Option<Filter>> {
    let mut entries = Entries::new();
    let is_search = search_text(params, scope)?.is_some();
    for param in params
        .family("filter")
        .filter(|it| !(is_search && it.name == FULLTEXT))
    {
        collect(&mut entries, param)?;
        let limit = scope.limits.filter_conditions;
        let is_group = entries.last().is_some_and(|(_, entry)| entry.is_group);
        if entries.len() > limit
            && entries
                .values()
                .filter(|entry| entry.is_group == is_group)
                .count()
                > limit
        {
            let what = if is_group {
                "The number of filter groups"
            } else {
                "The number of filter conditions"
            };
            return Err(
                exceeded(Code::LimitExceeded, what, "filter_conditions", limit)
                    .parameter(&param.name),
            );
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
    let Some((label, rest)) = keys
        .split_first()
        .filter(|(label, _)| !["", "@root"].contains(label))
    else {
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
        return Err(param.bad(format!(
            "{} is both a group and a condition.",
            quoted(label)
        )));
    }
    let rest = if is_group || rest.first() == Some(&"condition") {
        &rest[1..]
    } else {
        rest
    };
    match (is_group, rest) {
        (false, []) if is_short => entry.values.push((None, param)),
        (false, ["value"]) => entry.values.push((None, param)),
        (false, [index] | ["value", index]) if is_index(index) => {
            entry.values.push((index.parse().ok(), param))
        }
        (true, [name @ ("conjunction" | "memberOf")])
        | (false, [name @ ("path" | "operator" | "memberOf")]) => {
            if entry.members.insert(name, param).is_some() {
                return Err(param.bad("It is given more than once."));
            }
        }
        (true, _) => {
            return Err(param.bad(unknown(
                "group member",
                &rest.join("]["),
                ["conjunction", "memberOf"],
            )));
        }
        (false, _) => {
            let member = rest.join("][");
            return Err(param.bad(
                match rest
                    .first()
                    .and_then(|typed| habits::operator_form(label, typed))
                {
                    Some(answer) => instead("filter member", &member, &answer),
                    None => unknown("filter member", &member, MEMBERS),
                },
            ));
        }
    }
    Ok(())
}

impl<'a> Entry<'a> {
    fn parent(&self) -> Option<&'a Param> {
        self.members
            .get("memberOf")
            .copied()
            .filter(|param| param.value != "@root")
    }
}

fn check_nesting(entries: &Entries, entry: &Entry, scope: NameScope) -> Result<()> {
    let mut chain: Vec<&str> = Vec::new();
    let mut current = entry;
    while let Some(param) = current.parent() {
        let groups = entries
            .iter()
            .filter(|(_, entry)| entry.is_group)
            .map(|(label, _)| *label);
        current = (entries
            .get(param.value.as_str())
            .filter(|parent| parent.is_group))
        .ok_or_else(|| param.bad(unknown("group", &param.value, groups)))?;
        if chain.contains(&param.value.as_str()) {
            return Err(param.bad("The groups are members of each other."));
        }
        chain.push(&param.value);
        if chain.len() + usize::from(entry.is_group) > scope.limits.filter_depth {
            let limit = scope.limits.filter_depth;
            return Err(exceeded(
                Code::LimitExceeded,
                "Filter group nesting",
                "filter_depth",
                limit,
            )
            .parameter(&param.name));
        }
    }
    Ok(())
}

fn members_of(entries: &Entries, group: Option<&str>, scope: NameScope) -> Result<Vec<Filter>> {
    let mut members = Vec::new();
    for (label, entry) in entries
        .iter()
        .filter(|(_, entry)| entry.parent().map(|param| param.value.as_str()) == group)
    {
        if !entry.is_group {
            members.push(Filter::Condition(condition(label, entry, scope)?));
            continue;
        }
        let conjunction = entry
            .members
            .get("conjunction")
            .map(|param| (param, param.value.as_str()));
        let combine: fn(Vec<Filter>) -> Filter = match conjunction {
            None | Some((_, "AND")) => Filter::All,
            Some((_, "OR")) => Filter::Any,
            Some((_, "NAND")) => |members| Filter::Not(Box::new(Filter::All(members))),
            Some((_, "NOR")) => |members| Filter::Not(Box::new(Filter::Any(members))),
            Some((param, other)) => {
                return Err(param.bad(not_one_of(
                    "conjunction",
                    other,
                    &["AND", "OR", "NAND", "NOR"],
                )));
            }
        };
        // Query builders leave groups empty, and mean no constraint by it.
        let inner = members_of(entries, Some(label), scope)?;
        members.extend((!inner.is_empty()).then(|| combine(inner)));
    }
    Ok(members)
}

fn condition(label: &str, entry: &Entry, scope: NameScope) -> Result<Condition> {
    let (text, source) = entry
        .members
        .get("path")
        .map_or((label, entry.first), |param| (param.value.as_str(), *param));
    let (path, is_relationship) = scope
        .path(text)
        .map_err(|error| error.parameter(&source.name))?;
    let named = entry.members.get("operator");
    let mut operator = match named {
        None => Operator::Equal,
        Some(param) => parse_operator(param)?,
    };

    let mut given = entry.values.clone();
    given.sort_by_key(|(index, _)| *index);
    // Clients join ids with commas. Only `[value]` with `=` always takes its value whole.
    let lists_ids = matches!(path.leaf, Leaf::Id) && (entry.is_short || operator.takes_a_list());
    let types = path.hops.last().map_or(scope.types, |hop| &hop.targets);
    let comma_id = match given[..] {
        [(_, param)]
            if lists_ids
                && param.value.contains(',')
                && (named.is_none() || operator.takes_a_list()) =>
        {
            Some(CommaId {
                id: param.value.clone(),
                types: types.to_vec(),
            })
        }
        _ => None,
    };
    let splits = comma_id.is_some() || (is_relationship && entry.is_short);
    let values: Vec<(&Param, &str)> = (given.iter())
        .flat_map(|(_, param)| {
            param
                .value
                .split(move |c| splits && c == ',')
                .map(|value| (*param, value))
        })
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
        return Err(source.bad(format!(
            "This operator takes {expected}; it got {}.",
            values.len()
        )));
    }

    let refuse = |param: &Param, why: String| param.bad(format!("{} {why}", quoted(text)));
    let mut kinds = path.leaf.kinds();
    kinds.retain(|kind| kind.compares_as_text() || !operator.is_substring());
    let operands = match kinds[..] {
        [] => {
            return Err(named.unwrap_or(&entry.first).bad(format!(
                "{} is not text, so it has no substrings.",
                quoted(text)
            )));
        }
        [Kind::Datetime] => {
            let spans = values
                .iter()
                .map(|&(param, value)| span(value).map_err(|why| refuse(param, why)));
            let operands;
            (operator, operands) = over_spans(operator, &spans.collect::<Result<Vec<_>>>()?);
            vec![(Kind::Datetime, operands)]
        }
        [kind] => {
            let kind = if operator.is_substring() {
                Kind::String
            } else {
                kind
            };
            let operands = values
                .iter()
                .map(|&(param, value)| operand(kind, value).map_err(|why| refuse(param, why)));
            vec![(kind, operands.collect::<Result<_>>()?)]
        }
        // Inside `json`, the operands are compared in each kind that they can be read as.
        _ => (kinds.iter())
            .map(|&kind| {
                (
                    kind,
                    values
                        .iter()
                        .filter_map(|(_, value)| operand(kind, value).ok())
                        .collect::<Vec<_>>(),
                )
            })
            .filter(|(_, operands)| operands.len() == values.len() || operator.takes_a_list())
            .collect(),
    };
    Ok(Condition {
        path,
        operator,
        operands,
        comma_id,
    })
}

fn parse_operator(param: &Param) -> Result<Operator> {
    let found = Operator::NAMES
        .iter()
        .find(|(name, _)| *name == param.value)
        .map(|(_, operator)| *operator);
    found.ok_or_else(|| {
        param.bad(match habits::operator(&param.value) {
            Some(answer) => instead("operator", &param.value, answer),
            None => not_one_of(
                "operator",
                &param.value,
                &Operator::NAMES.map(|(name, _)| name),
            ),
        })
    })
}
