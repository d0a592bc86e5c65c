//! Random filters, sorts and pagings, in every view and role, against a plain model.

use std::cmp::Ordering;

use indexmap::IndexMap;

use crate::support::*;

/// What one view shows: each resource's fields, in the order of creation.
type Shown = IndexMap<String, Value>;

const OPERATORS: [&str; 15] = [
    "=",
    "<>",
    ">",
    ">=",
    "<",
    "<=",
    "STARTS_WITH",
    "CONTAINS",
    "ENDS_WITH",
    "IN",
    "NOT IN",
    "BETWEEN",
    "NOT BETWEEN",
    "IS NULL",
    "IS NOT NULL",
];
const SINGLE: [&str; 8] = [
    "title",
    "views",
    "price",
    "featured",
    "day",
    "starts",
    "author.name",
    "id",
];
const MULTIPLE: [&str; 3] = ["keywords", "tags.name", "author.articles.views"];

fn sample(path: &str, random: &mut StdRng) -> Value {
    let pick = |random: &mut StdRng, choices: Value| {
        choices.as_array().unwrap().choose(random).unwrap().clone()
    };
    match path.rsplit('.').next().unwrap() {
        "views" => random.random_range(-2..12).into(),
        "price" => pick(random, json!([-1.5, 0, 2.25, 10, 9.75])),
        "featured" => random.random_bool(0.5).into(),
        "day" => format!("2024-0{}-15", random.random_range(1..6)).into(),
        "starts" => format!("2024-01-01T0{}:00:00Z", random.random_range(1..6)).into(),
        "id" => random.random_range(0..30).to_string().into(),
        _ => pick(
            random,
            json!(["a", "A", "ab", "aB", "b", "é", "É", "a%", "a_", "", "b a"]),
        ),
    }
}

fn fields(name: &str, random: &mut StdRng) -> Value {
    let maybe = |value: Value, random: &mut StdRng| {
        if random.random_bool(0.75) {
            value
        } else {
            Value::Null
        }
    };
    if !name.starts_with("articles") {
        return json!({ "name": maybe(sample("name", random), random) });
    }
    let mut fields = json!({ "title": sample("title", random),
        ">author": maybe(format!("people/{}", random.random_range(0..5)).into(), random) });
    SINGLE[1..6]
        .iter()
        .for_each(|field| fields[field] = maybe(sample(field, random), random));
    fields["keywords"] = (0..random.random_range(0..3))
        .map(|_| sample("keywords", random))
        .collect();
    fields[">tags"] = (0..5)
        .filter(|_| random.random_bool(0.3))
        .map(|tag| format!("tags/{tag}"))
        .collect();
    fields
}

fn compare(one: &Value, other: &Value) -> Ordering {
    let number = |value: &Value| value.as_f64().or(value.as_bool().map(f64::from));
    one.as_str()
        .cmp(&other.as_str())
        .then(number(one).partial_cmp(&number(other)).unwrap())
}

/// Every value at the end of a path.
fn values(shown: &Shown, name: &str, path: &str) -> Vec<Value> {
    let own = &shown[name];
    let Some((hop, rest)) = path.split_once('.') else {
        let value = if path == "id" {
            json!(name.split('/').nth(1))
        } else {
            own[path].clone()
        };
        return value.as_array().cloned().unwrap_or_else(|| vec![value]);
    };
    let is_target = |(other, fields): &(&String, &Value)| match hop {
        "author" => own[">author"] == **other,
        "tags" => own[">tags"].as_array().unwrap().contains(&json!(other)),
        _ => fields[">author"] == name,
    };
    shown
        .iter()
        .filter(is_target)
        .flat_map(|(other, _)| values(shown, other, rest))
        .collect()
}

enum Filter {
    Group(&'static str, Vec<Filter>),
    Condition(&'static str, &'static str, Vec<Value>),
}

impl Filter {
    fn random(random: &mut StdRng, depth: usize) -> Self {
        if depth < 2 && random.random_bool(0.4) {
            return Filter::Group(
                ["AND", "AND", "OR", "OR", "OR", "NOR", "NAND"]
                    .choose(random)
                    .unwrap(),
                (0..random.random_range(1..4))
                    .map(|_| Filter::random(random, depth + 1))
                    .collect(),
            );
        }
        let (path, operator) = (
            *[&SINGLE[..], &MULTIPLE].concat().choose(random).unwrap(),
            *OPERATORS.choose(random).unwrap(),
        );
        let is_text = ["title", "name", "keywords", "id"]
            .iter()
            .any(|it| path.ends_with(it));
        let count = match operator {
            "STARTS_WITH" | "CONTAINS" | "ENDS_WITH" if !is_text => {
                return Filter::random(random, depth);
            }
            "IS NULL" | "IS NOT NULL" => 0,
            "IN" | "NOT IN" | "BETWEEN" | "NOT BETWEEN" => 2,
            _ => 1,
        };
        Filter::Condition(
            path,
            operator,
            (0..count).map(|_| sample(path, random)).collect(),
        )
    }

    fn parameters(&self, label: &str, parent: Option<&str>, out: &mut Vec<String>) {
        let kind = if matches!(self, Filter::Group(..)) {
            "group"
        } else {
            "condition"
        };
        let mut set = |member: &str, value: &str| {
            out.push(format!(
                "filter[{label}][{kind}]{member}={}",
                value.replace('%', "%25")
            ))
        };
        parent
            .into_iter()
            .for_each(|parent| set("[memberOf]", parent));
        match self {
            Filter::Condition(path, operator, operands) => {
                set("[path]", path);
                set("[operator]", operator);
                operands.iter().enumerate().for_each(|(index, value)| {
                    set(
                        &format!("[value][{index}]"),
                        value.to_string().trim_matches('"'),
                    )
                });
            }
            Filter::Group(conjunction, members) => {
                set("[conjunction]", conjunction);
                members.iter().enumerate().for_each(|(index, member)| {
                    member.parameters(&format!("{label}-{index}"), Some(label), out)
                });
            }
        }
    }

    fn holds(&self, shown: &Shown, name: &str) -> bool {
        let (path, operator, operands) = match self {
            Filter::Group(conjunction, members) => {
                let held = members
                    .iter()
                    .filter(|member| member.holds(shown, name))
                    .count();
                let is_met = if conjunction.ends_with("AND") {
                    held == members.len()
                } else {
                    held > 0
                };
                return is_met != conjunction.starts_with('N');
            }
            Filter::Condition(path, operator, operands) => (*path, *operator, operands),
        };
        let found = values(shown, name, path);
        if operator == "IS NULL" {
            return if path == "tags.name" {
                found.iter().any(Value::is_null)
            } else {
                found.iter().all(Value::is_null)
            };
        }
        found.iter().filter(|value| !value.is_null()).any(|value| {
            let order = |index: usize| compare(value, &operands[index]);
            let lower = |value: &Value| value.as_str().unwrap().to_lowercase();
            match operator {
                "=" => order(0).is_eq(),
                "<>" => order(0).is_ne(),
                ">" => order(0).is_gt(),
                ">=" => order(0).is_ge(),
                "<" => order(0).is_lt(),
                "<=" => order(0).is_le(),
                "STARTS_WITH" => lower(value).starts_with(&lower(&operands[0])),
                "CONTAINS" => lower(value).contains(&lower(&operands[0])),
                "ENDS_WITH" => lower(value).ends_with(&lower(&operands[0])),
                "IN" | "NOT IN" => (order(0).is_eq() || order(1).is_eq()) == (operator == "IN"),
                "BETWEEN" | "NOT BETWEEN" => {
                    (order(0).is_ge() && order(1).is_le()) == (operator == "BETWEEN")
                }
                _ => true,
            }
        })
    }
}

fn expected(shown: &Shown, filter: &Filter, sort: &[(&str, bool)]) -> Vec<String> {
    let mut names: Vec<&String> = shown
        .keys()
        .filter(|name| name.starts_with("articles") && filter.holds(shown, name))
        .collect();
    let by = |one: &str, other: &str, (path, descending): (&str, bool)| {
        let [one, other] =
            [one, other].map(|name| values(shown, name, path).pop().unwrap_or_default());
        one.is_null().cmp(&other.is_null()).then_with(|| {
            if descending {
                compare(&other, &one)
            } else {
                compare(&one, &other)
            }
        })
    };
    names.sort_by(|one, other| {
        sort.iter().fold(Ordering::Equal, |order, key| {
            order.then_with(|| by(one, other, *key))
        })
    });
    names
        .iter()
        .map(|name| name["articles/".len()..].to_owned())
        .collect()
}

#[test]
fn random_queries_agree_with_the_model_in_every_view_and_role() {
    let (server, admin, anonymous) = site();
    let mut random = StdRng::seed_from_u64(3);
    let names: Vec<String> = [("people", 5), ("tags", 5), ("articles", 30)]
        .iter()
        .flat_map(|(ty, count)| (0..*count).map(move |id| format!("{ty}/{id}")))
        .collect();
    let past: Shown = names
        .iter()
        .map(|name| (name.clone(), fields(name, &mut random)))
        .collect();
    admin.create_all(
        "operations",
        past.iter()
            .map(|(name, fields)| object(name, fields.clone())),
    );
    let then = admin
        .get("tags/0")
        .text_at("/data/meta/revision/publishedAt");
    admin.open_branch("b");
    let mut change = |shown: &mut Shown, view: &str| {
        for name in &names {
            if shown.contains_key(name) && random.random_bool(0.35) {
                shown[name] = fields(name, &mut random);
                admin.save(&version(view, name), shown[name].clone());
            }
        }
    };
    let mut live = past.clone();
    change(&mut live, "rel:latest-version");
    let (mut working, mut branch) = (live.clone(), live.clone());
    change(&mut working, "rel:working-copy");
    change(&mut branch, "onBranch:b");
    for name in ["people/1", "tags/1", "articles/3", "articles/4"] {
        admin.delete(&on("b", name)).is(204);
        admin.post(&format!("{name}/unpublish")).is(204);
        for shown in [&mut live, &mut branch] {
            shown.shift_remove(name);
        }
    }
    let only = |shown: &Shown, keep: &dyn Fn(&str) -> bool| {
        shown
            .clone()
            .into_iter()
            .filter(|(name, _)| keep(name))
            .collect::<Shown>()
    };
    let past_for_readers = only(&past, &|name| live.contains_key(name));
    let past_for_public = only(&past_for_readers, &|name| {
        !name.starts_with("tags") || admin.all(&format!("{name}/versions")).len() == 1
    });
    let mut working_for_desk = only(&working, &|name| name.starts_with("articles"));
    working_for_desk.extend(only(&live, &|name| !name.starts_with("articles")));
    let (reader, previewer) = (server.as_role("reader"), server.as_role("previewer"));
    let desk = anonymous.bearer(&server.secret(json!({ "role": "editor", "types": ["articles"] })));
    let past_view = format!("asOf:{then}");
    let cases = [
        (&anonymous, "rel:latest-version", &live),
        (&admin, "rel:latest-version", &live),
        (&previewer, "rel:working-copy", &working),
        (&desk, "rel:working-copy", &working_for_desk),
        (&previewer, "onBranch:b", &branch),
        (&previewer, &past_view, &past),
        (&reader, &past_view, &past_for_readers),
        (&anonymous, &past_view, &past_for_public),
    ];

    let mut rows_seen = 0;
    for (client, view, shown) in cases.iter().cycle().take(480) {
        let filter = Filter::random(&mut random, 0);
        let sort: Vec<(&str, bool)> = (0..random.random_range(0..3))
            .map(|_| {
                (
                    *SINGLE.choose(&mut random).unwrap(),
                    random.random_bool(0.5),
                )
            })
            .collect();
        let mut query = vec![format!(
            "page[count]=true&fields[articles]=&page[size]={}",
            random.random_range(3..12)
        )];
        filter.parameters("f", None, &mut query);
        let keys: Vec<String> = sort
            .iter()
            .map(|(path, descending)| format!("{}{path}", if *descending { "-" } else { "" }))
            .collect();
        query.extend((!keys.is_empty()).then(|| format!("sort={}", keys.join(","))));
        query.push(
            (*["", "", "page[offset]=0", "page[number]=1"]
                .choose(&mut random)
                .unwrap())
            .to_owned(),
        );
        query.shuffle(&mut random);
        let (path, expected) = (
            version(view, &format!("articles?{}", query.join("&"))),
            expected(shown, &filter, &sort),
        );
        let pages = client.pages(&path, "next");
        assert_eq!(
            pages.iter().flat_map(Reply::ids).collect::<Vec<_>>(),
            expected,
            "{path}"
        );
        assert_eq!(pages[0].at("/meta/count"), expected.len());
        let backwards = client.pages(&pages.last().unwrap().link("self").unwrap(), "prev");
        assert_eq!(
            backwards
                .iter()
                .rev()
                .flat_map(Reply::ids)
                .collect::<Vec<_>>(),
            expected,
            "{path}"
        );
        rows_seen += expected.len();
    }
    assert!(rows_seen > 3000);
}
