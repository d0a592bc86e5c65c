//! How filters compare ids, dates, text in any script, and values inside JSON.

use crate::queries::three_articles;
use crate::support::*;

#[track_caller]
fn assert_finds(client: &Client, cases: &[(&str, &str)]) {
    for (query, expected) in cases {
        assert_eq!(
            client
                .get(&format!("articles?{query}"))
                .is(200)
                .ids()
                .join(" "),
            *expected,
            "{query}"
        );
    }
}

/// Articles with the ids 1, 2, 3 and so on, and these values in one field.
fn with_values(field: &str, values: Value) -> (Server, Client) {
    let (server, admin, anonymous) = site();
    let article = |(index, value)| {
        object(
            &format!("articles/{}", index + 1),
            json!({ "title": "t", field: value }),
        )
    };
    admin.create_all(
        "operations",
        values
            .as_array()
            .unwrap()
            .iter()
            .enumerate()
            .map::<Value, _>(|it: (usize, &Value)| article(it)),
    );
    (server, anonymous)
}

/// A filter with an operator. Its values are separated by `|`.
fn test(path: &str, operator: &str, values: &str) -> String {
    let values = values
        .split('|')
        .map(|value| format!("&filter[{path}][value][]={value}"));
    format!(
        "filter[{path}][operator]={operator}{}",
        values.collect::<String>()
    )
}

#[test]
fn ids_can_be_joined_with_commas_and_an_id_with_a_comma_still_matches_whole() {
    let (server, client) = three_articles();
    let admin = server.admin();
    admin.create(&draft("articles/1,3"), json!({ "title": "t" }));
    assert_finds(
        &client,
        &[
            ("filter[id]=1,3,9", "1 3"),
            ("filter[id]=1,3", "1 3"),
            ("filter[tags.id]=green,blue", "1"),
            ("filter[id][operator]=IN&filter[id][value]=1,2", "1 2"),
            ("filter[id][operator]=NOT IN&filter[id][value]=1,2", "3"),
            ("filter[id][value]=1,2", ""),
        ],
    );
    admin.create("tags/red,green", json!({}));
    admin.save(
        &draft("articles/1,3"),
        json!({ ">tags": ["tags/red,green"] }),
    );
    admin.post("articles/1,3/publish").is(200);
    assert_finds(
        &client,
        &[
            ("filter[id]=1,3", "1,3"),
            ("filter[tags.id]=red,green", "1,3"),
            ("filter[tags]=red,green", "1,3"),
        ],
    );
    for name in ["a", "b", "c"] {
        admin.open_branch(name);
    }
    assert_eq!(
        admin.get("system/branches?filter[id]=a,c").ids(),
        ["a", "c"]
    );
}

#[test]
fn nor_and_nand_groups_keep_the_rows_that_do_not_match() {
    let (_server, client) = three_articles();
    let group = |conjunction: &str, conditions: &[(&str, &str)]| {
        let member = |(path, value): &(&str, &str)| {
            format!("&filter[{path}][value]={value}&filter[{path}][memberOf]=g")
        };
        format!(
            "filter[g][group][conjunction]={conjunction}{}",
            conditions.iter().map(member).collect::<String>()
        )
    };
    assert_finds(
        &client,
        &[
            (&group("NOR", &[("tags.name", "green")]), "2 3"),
            (&group("NOR", &[("views", "9"), ("keywords", "z")]), "2 3"),
            (&group("NAND", &[("tags", "red"), ("views", "10")]), "1 3"),
            (&group("NOR", &[]), "1 2 3"),
            (&test("tags.name", "NOT IN", "green"), "1 2"),
        ],
    );
}

#[test]
fn a_bare_date_on_a_datetime_means_the_whole_utc_day() {
    let instants = json!([
        "2025-03-30T23:59:59.999999Z",
        "2025-03-31T00:00:00Z",
        "2025-04-01T01:59:59.999999+02:00",
        "2025-04-01T00:00:00Z",
        null
    ]);
    let (_server, client) = with_values("starts", instants);
    for (operator, values, expected) in [
        ("=", "2025-03-31", "2 3"),
        ("<>", "2025-03-31", "1 4"),
        ("<=", "2025-03-31", "1 2 3"),
        ("<", "2025-03-31", "1"),
        (">", "2025-03-31", "4"),
        (">=", "2025-03-31", "2 3 4"),
        ("BETWEEN", "2025-03-30|2025-03-31", "1 2 3"),
        ("NOT BETWEEN", "2025-03-30|2025-03-31", "4"),
        ("IN", "2025-04-01|2025-03-30", "1 4"),
        ("NOT IN", "2025-03-30|2025-03-31T00:00:00Z", "3 4"),
        ("=", "2025-03-31T00:00:00Z", "2"),
    ] {
        assert_finds(&client, &[(&test("starts", operator, values), expected)]);
    }
    let day = &client
        .get("articles/1")
        .text_at("/data/meta/revision/publishedAt")[..10];
    assert_finds(
        &client,
        &[(
            &format!("filter[meta.revision.publishedAt]={day}"),
            "1 2 3 4 5",
        )],
    );
}

#[test]
fn an_instant_on_a_date_means_the_day_that_it_names_and_a_doubtful_number_is_refused() {
    let (_server, client) = with_values("day", json!(["2025-03-30", "2025-03-31", "2025-04-01"]));
    for value in [
        "2025-03-31T00:00:00%2B02:00",
        "2025-03-31T00:00:00+02:00",
        "2025-03-31T23:00:00-05:00",
        "1743429600",
    ] {
        assert_finds(&client, &[(&format!("filter[day]={value}"), "2")]);
    }
    for (value, doubt) in [
        ("2026", "a year"),
        ("202503", "month"),
        ("20250331", "hyphens"),
        ("1743429600000", "milliseconds"),
    ] {
        for path in ["day", "starts"] {
            client
                .get(&format!("articles?filter[{path}]={value}"))
                .fails(400, "bad-parameter")
                .says(doubt)
                .says("Unix seconds");
        }
    }
    for seconds in ["0", "-1000", "86400000"] {
        assert_finds(&client, &[(&test("day", ">", seconds), "1 2 3")]);
    }
}

#[test]
fn substring_operators_ignore_case_and_composition_in_every_script() {
    let (_server, client) = with_values(
        "body",
        json!([
            "ΚΟΣΜΟΣ",
            "Straße",
            "cre\u{300}me",
            "crème",
            "STRASSE",
            "κοσμος"
        ]),
    );
    for (operator, value, expected) in [
        ("CONTAINS", "κοσμος", "1 6"),
        ("STARTS_WITH", "ΚΟΣ", "1 6"),
        ("CONTAINS", "STRASSE", "2 5"),
        ("ENDS_WITH", "ße", "2 5"),
        ("CONTAINS", "crème", "3 4"),
        ("CONTAINS", "CRE\u{300}", "3 4"),
        ("CONTAINS", "cre", ""),
    ] {
        assert_finds(&client, &[(&test("body", operator, value), expected)]);
    }
}

#[test]
fn a_path_into_json_looks_into_every_item_of_an_array() {
    let documents = json!([
        { "blocks": [{ "kind": "text" }, { "kind": "video", "sizes": [{ "w": 1 }, { "w": 9 }] }] },
        { "blocks": [{ "kind": "text", "a\"b": 1 }] },
        { "blocks": { "kind": "video", "0": { "kind": "keyed" } } },
        [{ "blocks": [[{ "kind": "video" }]] }],
        { "blocks": [] },
    ]);
    let (_server, client) = with_values("seo", documents);
    assert_finds(
        &client,
        &[
            ("filter[seo.blocks.kind]=video", "1 3 4"),
            ("filter[seo.blocks.0.kind]=text", "1 2"),
            ("filter[seo.blocks.0.kind]=keyed", "3"),
            ("filter[seo.blocks.sizes.1.w]=9", "1"),
            ("filter[seo.blocks.sizes.0.w]=9", ""),
            ("filter[seo.blocks.a%22b]=1", "2"),
            ("filter[seo.blocks.kind][operator]=IS NULL", "5"),
            (&test("seo.blocks.sizes.w", ">", "5"), "1"),
        ],
    );
    client
        .get(&format!("articles?filter[seo{}]=1", ".a.0".repeat(100)))
        .fails(400, "limit-exceeded");
}
