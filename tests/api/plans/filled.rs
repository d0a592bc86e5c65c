//! Plans that are made for tables with rows in them.

use super::*;

/// 3,000 articles with two versions each, and one with 3,000.
fn large_site() -> Server {
    let types = SITE.replace("unique = true", "unique = true, search = true");
    let database = Database::new(&format!("server.cache_mb = 0\n{types}"));
    let mut events = Vec::new();
    let mut publish = |name: String, number: usize, fields: Value| {
        let mut save = object(&name, fields);
        let at = chrono::DateTime::from_timestamp(1_600_000_000 + number as i64, 0)
            .unwrap()
            .to_rfc3339();
        let event = json!({ "event": "publish", "type": save["type"], "id": save["id"],
            "revision": format!("{number:08x}"), "at": at });
        save.as_object_mut()
            .unwrap()
            .extend(event.as_object().unwrap().clone());
        (save["event"], save["parents"]) = (
            "save".into(),
            number
                .checked_sub(1)
                .iter()
                .map(|parent| format!("{parent:08x}"))
                .collect(),
        );
        events.extend([save, event]);
    };
    for index in 0..300 {
        publish(format!("people/{index}"), 0, json!({}));
        publish(format!("quotes/{index}"), 0, json!({}));
    }
    for index in 0..3000 {
        for number in 0..2 {
            let views = (index % 5 > 0).then_some(index % 7);
            let fields = json!({ "title": format!("{index:04}"), "slug": index.to_string(),
                "views": views, ">author": format!("people/{}", index % 300),
                ">blocks": [format!("quotes/{}", index % 300)] });
            publish(format!("articles/{index}"), number, fields);
        }
        publish(
            "people/long".into(),
            index,
            json!({ "name": index.to_string() }),
        );
    }
    database.import(lines(&events));
    observed(&database)
}

#[test]
fn hot_paths_touch_few_rows_in_few_statements_whatever_the_page_size() {
    let server = large_site();
    let admin = server.admin();
    admin.open_branch("b");
    admin.save(&on("b", "articles/7"), json!({ "title": "branch" }));
    let next = |path: &str| admin.get(path).link("next").unwrap();
    let deep = |sort: &str, id: usize| {
        let link = next(&format!(
            "articles?sort={sort}&page[size]=1&filter[id][]={id}&filter[id][]={}",
            id + 35
        ));
        format!(
            "articles?sort={sort}&page[size]=20&{}",
            link.rsplit('&').next().unwrap()
        )
    };
    let page =
        "articles?page[size]=20&sort=-title&filter[title][operator]=<&filter[title][value]=2000";
    let reads = [
        ("articles/1500".to_owned(), 5),
        (draft("articles/1500?include=author"), 8),
        (at("000005dc", "people/long"), 5),
        ("people/long/version-history?page[size]=20".into(), 4),
        (
            "people/long/versions?page[size]=20&page[after]=30".into(),
            4,
        ),
        ("people/7/articles".into(), 6),
        ("articles?filter[slug]=1500".into(), 5),
        ("articles?filter[author]=7".into(), 5),
        ("articles?page[size]=20&page[after]=3000".into(), 5),
        (page.into(), 5),
        (draft(page), 5),
        (on("b", page), 6),
        (as_of("2020-09-13T12:26:40Z", page), 5),
        (
            "articles?page[size]=20&sort=-meta.revision.firstPublishedAt".into(),
            5,
        ),
        (deep("meta.revision.firstPublishedAt", 2806), 5),
        ("articles?filter[fulltext]=1500".into(), 5),
        (draft("articles?filter[fulltext]=1500"), 5),
        (deep("views", 2806), 5),
        (deep("-views", 2801), 5),
        (deep("views", 2800), 5),
        ("system/changes?page[size]=20&page[after]=9000".into(), 1),
    ];
    for (path, most_statements) in &reads {
        // Past the fifth run PostgreSQL may switch to a generic plan, which must be good too.
        for _ in 0..8 {
            let plans = plans(&server, |client| client.get(path));
            assert!(
                (1..=*most_statements).contains(&plans.len()),
                "{path}: {} statements",
                plans.len()
            );
            plans
                .iter()
                .for_each(|plan| assert!(rows_touched(&plan["Plan"]) <= 120.0, "{path}: {plan}"));
        }
    }

    for path in ["people/long", "articles/1500"] {
        let field = if path == "people/long" {
            "name"
        } else {
            "slug"
        };
        let plans = plans(&server, |client| {
            client.try_save(path, json!({ field: "changed" }))
        });
        assert!((5..=16).contains(&plans.len()), "{}", plans.len());
        plans
            .iter()
            .for_each(|plan| assert!(rows_touched(&plan["Plan"]) <= 10.0, "{path}: {plan}"));
    }

    let count = |size| {
        plans(&server, |client| {
            client.get(&format!(
                "articles?include=author.articles,blocks&page[count]=true&page[size]={size}"
            ))
        })
        .len()
    };
    assert_eq!(count(2), count(200));
    let branch = |size: usize| {
        let name = format!("of{size}");
        admin.open_branch(&name);
        let update = |index| {
            json!({ "op": "update", "data": object(&format!("articles/{index}"),
            json!({ "title": name })) })
        };
        admin
            .operations(
                &on(&name, "operations"),
                (0..size).map(update).collect::<Value>(),
            )
            .is(200);
        let plans = plans(&server, |client| {
            client.post(&format!("system/branches/{name}/publish"))
        });
        Vec::from_iter(plans.iter().map(|plan| query(plan).to_owned()))
    };
    let (few, many) = (branch(2), branch(100));
    assert_eq!(few.len(), many.len(), "{few:#?} {many:#?}");
}

#[test]
fn the_costs_of_a_filters_hops_add_up_and_do_not_multiply() {
    let server = observed(&Database::new(&format!("server.cache_mb = 0\n{SITE}")));
    let admin = server.admin();
    admin.create("people/p", json!({}));
    let article = |n| {
        object(
            &format!("articles/{n}"),
            json!({ "title": "t", "slug": format!("s{n}"), ">author": "people/p" }),
        )
    };
    admin.create_all("operations?fields[articles]=", (0..200).map(article));
    for path in [
        "author.articles.slug",
        "author.articles.author.articles.slug",
    ] {
        let filter = |value| {
            format!("articles?filter[{path}][operator]=CONTAINS&filter[{path}][value]={value}")
        };
        assert_eq!(
            [
                admin.get(&filter("none")).ids().len(),
                admin.get(&filter("s199")).ids().len()
            ],
            [0, 50]
        );
        for plan in plans(&server, |client| client.get(&filter("none"))) {
            assert!(rows_touched(&plan["Plan"]) <= 2000.0, "{path}: {plan}");
        }
    }
}

#[test]
fn a_page_with_fallback_stays_on_its_indexes_however_much_is_translated() {
    let database = Database::new(LOCALES);
    for (tag, step) in [("en", 1), ("de", 1), ("es", 2), ("de-CH", 100)] {
        let rows = (0..2000)
            .step_by(step)
            .map(|it| format!("{it},{:04} {tag},{tag}{it}\n", it * 7 % 2000));
        std::fs::write(
            database.path("rows.csv"),
            format!("id,title,slug\n{}", String::from_iter(rows)),
        )
        .unwrap();
        succeeded(database.run(&["import", "rows.csv", "--type", "articles", "--locale", tag]));
    }
    let server = observed(&database);
    for prefix in ["", "/de", "/de-CH", "/es", "/sv"] {
        let sorted = format!("{prefix}/jsonapi/articles?sort=-title&page[size]=20");
        let others = [
            "/700",
            "?filter[slug]=de700",
            "?page[size]=20",
            "?filter[title][operator]=>&filter[title][value]=1500&sort=title&page[size]=20",
        ];
        let next = server.anonymous().get(&sorted).link("next").unwrap();
        for path in others
            .map(|end| format!("{prefix}/jsonapi/articles{end}"))
            .into_iter()
            .chain([sorted, next])
        {
            let plans = plans(&server, |client| client.get(&path));
            assert!(!plans.is_empty(), "{path}");
            plans
                .iter()
                .for_each(|plan| assert!(rows_touched(&plan["Plan"]) <= 120.0, "{path}: {plan}"));
        }
    }

    // Translations are shown without their originals' content, and the rest have an index to themselves.
    for sort in ["title", "-title"] {
        let path = format!("/es/jsonapi/articles?sort={sort}&page[size]=20");
        let [plan] = &plans(&server, |client| client.get(&path))[..] else {
            panic!("{path} takes more than one statement");
        };
        assert_eq!(lookups_in("contents", &plan["Plan"]), 20, "{plan}");
        assert!(lookups_in("heads", &plan["Plan"]) <= 23, "{plan}");
        assert!(plan.to_string().contains("field_fallback"), "{plan}");
    }
    let translate =
        |client: Client| client.try_save("/sv/jsonapi/articles/7", json!({ "title": "ny" }));
    for plan in plans(&server, translate) {
        assert!(rows_touched(&plan["Plan"]) <= 10.0, "{plan}");
    }
}

#[test]
fn a_search_for_a_word_that_all_have_reads_only_the_best_matches() {
    let types = "[types.notes.attributes]\ntext = { type = \"text\", search = true }";
    let database = Database::new(&format!("server.cache_mb = 0\n{types}"));
    database.import("");
    // About forty resources to each block of keys.
    database.sql("ALTER TABLE stemma.resources ALTER key SET INCREMENT BY 100");
    let rows = (0..3000).map(|it| {
        format!(
            "{it},at low tide {}\n",
            if it % 100 == 99 { "tide" } else { "" }
        )
    });
    std::fs::write(
        database.path("rows.csv"),
        format!("id,text\n{}", String::from_iter(rows)),
    )
    .unwrap();
    succeeded(database.run(&["import", "rows.csv", "--type", "notes"]));
    let server = observed(&database);
    for (text, first) in [("low", "0"), ("low+tide", "99")] {
        let path = format!("notes?page[size]=20&filter[fulltext]={text}");
        for mut path in [draft(&path), path] {
            assert_eq!(server.admin().get(&path).ids()[0], first);
            for _ in 0..10 {
                let plans = plans(&server, |client| client.get(&path));
                assert!(!plans.is_empty(), "{path}");
                for plan in plans {
                    assert!(rows_touched(&plan["Plan"]) <= 120.0, "{path}: {plan}");
                }
                path = server.admin().get(&path).link("next").unwrap();
            }
        }
        // Dozens are scored, and only the best are looked up.
        let path = format!("notes?page[size]=3&filter[fulltext]={text}");
        let plans = plans(&server, |client| client.get(&path));
        let lookups: u64 = plans
            .iter()
            .map(|it| lookups_in("heads", &it["Plan"]))
            .sum();
        assert!((4..=10).contains(&lookups), "{path}: {lookups}");
    }
}
