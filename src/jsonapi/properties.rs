//! Seeded property tests of the parsers.

use rand::prelude::*;
use serde_json::{Value, json};

use crate::config::DEMO_HISTORY;
use crate::fuzz_targets;
use crate::model::query::Filter;

/// Joins random pieces of a language, which reaches deeper than random bytes would.
fn soup(pieces: &str, most: usize, random: &mut StdRng) -> String {
    let pieces: Vec<&str> = pieces.split(' ').collect();
    (0..random.random_range(0..most))
        .map(|_| *pieces.choose(random).unwrap())
        .collect()
}

#[test]
fn any_query_parses_or_is_refused_with_its_parameter() {
    let mut random = StdRng::seed_from_u64(1);
    let (mut accepted, families) = (
        0,
        [
            "filter",
            "filter",
            "filter",
            "sort",
            "include",
            "page",
            "fields",
            "resourceVersion",
            "x",
        ],
    );
    let keys = "[title] [a] [date] [author.name] [seo.x] [condition] [group] [path] [operator] \
        [value] [memberOf] [conjunction] [] [0] [size] [after] [articles] [ ] é %00";
    let values = "title author . , - a 1 9 e OR IN BETWEEN IS+NULL %3E % %ff é \" 2024-01-01 rel: \
        id: tags meta.revision.id W1sieCJdLDFd";
    for round in 0..20_000 {
        let mut param = |_| {
            format!(
                "{}{}={}",
                families.choose(&mut random).unwrap(),
                soup(keys, 2 + round % 3, &mut random),
                soup(values, 3, &mut random)
            )
        };
        let query = [param(0), param(1)][..1 + round % 2].join("&");
        fuzz_targets::query(&query);
        accepted += usize::from(fuzz_targets::plan(&query).is_ok());
    }
    assert!(accepted > 50, "{accepted}");
}

#[test]
fn a_filter_means_the_same_in_any_order_of_its_parameters() {
    fn canonical(filter: &Filter) -> String {
        let (Filter::All(members) | Filter::Any(members)) = filter else {
            return format!("{filter:?}");
        };
        let mut members: Vec<String> = members.iter().map(canonical).collect();
        members.sort();
        format!("{} {members:?}", matches!(filter, Filter::All(_)))
    }
    let mut random = StdRng::seed_from_u64(2);
    for _ in 0..200 {
        let mut params = vec!["filter[g0][group][conjunction]=OR".to_owned()];
        for n in 1..5 {
            params.push(format!(
                "filter[g{n}][group][memberOf]=g{}",
                random.random_range(0..n)
            ));
            let members = [
                format!("[memberOf]=g{}", random.random_range(0..5)),
                "[path]=title".into(),
                "[operator]=BETWEEN".into(),
                format!("[value][0]={n}"),
                "[value][1]=z".into(),
            ];
            params.extend(members.map(|member| format!("filter[{n}][condition]{member}")));
        }
        let mut parse = || {
            params.shuffle(&mut random);
            canonical(
                &fuzz_targets::plan(&params.join("&"))
                    .unwrap()
                    .selection
                    .filter
                    .unwrap(),
            )
        };
        assert_eq!(parse(), parse());
    }
}

#[test]
fn any_version_identifier_survives_being_written_back() {
    let mut random = StdRng::seed_from_u64(3);
    for _ in 0..20_000 {
        let start = [
            "",
            "id:",
            "rel:",
            "asOf:",
            "asOf:2016-12-31",
            "asOf:2016-12-31T23:59:",
            "onBranch:",
        ]
        .choose(&mut random)
        .unwrap()
        .to_owned();
        fuzz_targets::version_identifier(
            &(start.to_owned()
                + &soup(
                    ": 59 60 Z .123456789 +01:00 -23:59 T é working-copy 0000-01-01",
                    4,
                    &mut random,
                )),
        );
    }
}

/// Replaces one key or value of a JSON text: mostly with other JSON, so that it gets past the JSON
/// parser.
fn damaged(text: &str, random: &mut StdRng) -> String {
    let mut value: Value = serde_json::from_str(text).unwrap();
    let mut part = &mut value;
    while random.random_bool(0.9)
        && (part.as_array().is_some_and(|it| !it.is_empty())
            || part.as_object().is_some_and(|it| !it.is_empty()))
    {
        part = match part {
            Value::Array(items) => items.choose_mut(random).unwrap(),
            other => other
                .as_object_mut()
                .unwrap()
                .values_mut()
                .choose(random)
                .unwrap(),
        };
    }
    *part = "DAMAGE".into();
    let damage = "null [] {} [null] [{}] 1e999 7 \"\" \"x\" \"tags\" \"add\" \"\\u0000\" \
        \"\\ud800\" true {\"id\":1} [ é";
    value
        .to_string()
        .replace("\"DAMAGE\"", damage.split(' ').choose(random).unwrap())
}

#[test]
fn any_damaged_history_line_parses_or_is_refused() {
    let mut random = StdRng::seed_from_u64(4);
    let lines: Vec<&str> = DEMO_HISTORY.lines().collect();
    for _ in 0..5_000 {
        let line = lines.choose(&mut random).unwrap();
        assert!(crate::archive::line::parse(line.as_bytes(), 64).is_ok());
        fuzz_targets::history_line(damaged(line, &mut random).as_bytes());
    }
}

#[test]
fn any_damaged_document_parses_or_is_refused() {
    let tags =
        json!([{ "type": "tags", "id": "t", "meta": { "revision": "0000000a", "alt": "x" } }]);
    let article = json!({
        "type": "articles", "id": "a", "attributes": { "title": "t", "keywords": ["k"] },
        "relationships": { "tags": { "data": tags } }, "meta": { "revision": { "summary": "s" } },
    });
    let answer = |field: Value, value: &Value| {
        json!({ "type": "articles", "id": "a",
        "field": field, "value": value, "targetRevision": "0000000a" })
    };
    let answers = [
        answer(json!("title"), &json!("t")),
        answer(json!("tags"), &tags),
        answer(Value::Null, &json!("source")),
    ];
    let operations = json!([
        { "op": "add", "data": { "type": "tags", "lid": "l" } },
        { "op": "update", "href": "articles/a", "data": article },
        { "op": "add", "ref": { "type": "articles", "id": "a", "relationship": "tags" },
            "data": [{ "type": "tags", "lid": "l" }] },
        { "op": "remove", "ref": { "type": "tags", "id": "t" } },
    ]);
    let documents = [
        json!({ "data": article }),
        json!({ "meta": { "resolutions": answers } }),
        json!({ "atomic:operations": operations }),
    ];
    let mut random = StdRng::seed_from_u64(6);
    for (parser, document) in documents.map(|it| it.to_string()).iter().enumerate() {
        assert!(fuzz_targets::document(document.as_bytes())[parser]);
        // Some damage is harmless, and a parser that accepts that has read the whole document.
        let accepted = (0..3_000)
            .filter(|_| fuzz_targets::document(damaged(document, &mut random).as_bytes())[parser])
            .count();
        assert!((50..1_500).contains(&accepted), "{parser}: {accepted}");
    }
}

#[test]
fn any_path_or_media_type_parses_or_is_refused() {
    let mut random = StdRng::seed_from_u64(5);
    let pieces = "/ / articles system branches relationships tags -- %2F %00 % é \
        application/vnd.api+json ; , ext= q= \" \\ 0";
    (0..20_000).for_each(|_| fuzz_targets::path_and_headers(&soup(pieces, 8, &mut random)));
}
