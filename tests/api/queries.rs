//! Filters, sorts, fields and paging. `query_model.rs` covers their combinations.

use crate::support::*;

pub fn three_articles() -> (Server, Client) {
    let (server, admin, anonymous) = site();
    for name in ["tags/red", "tags/green"] {
        admin.create(name, json!({ "name": &name[5..] }));
    }
    let long = "x".repeat(300);
    admin.create(
        "articles/1",
        json!({ "title": "Émile 100%", "views": 9, "featured": true,
        "starts": "2024-01-01T01:00:00+01:00",
        "keywords": ["a,b", "c"], "seo": { "title": "One", "rank": 2, "list": [1, "z"] },
        "body": format!("{long} needle"), ">tags": ["tags/red", "tags/green"] }),
    );
    admin.create(
        "articles/2",
        json!({ "title": "a_b", "views": 10, "featured": false, "starts": "2024-06-01T00:00:00Z",
        "keywords": [], "seo": { "rank": 10, "pad": long.repeat(2) }, "body": long,
        ">tags": ["tags/red"] }),
    );
    admin.create("articles/3", json!({ "title": "aXb" }));
    (server, anonymous)
}

#[test]
fn every_form_of_filter_is_understood() {
    let (_server, client) = three_articles();
    for (query, expected) in [
        ("filter[title]=aXb", "3"),
        ("filter[title]=axb", ""),
        ("filter[title][value]=aXb", "3"),
        ("filter[k][path]=views&filter[k][value]=10", "2"),
        ("filter[views][operator]=>&filter[views][value]=9", "2"),
        (
            "filter[title][operator]=CONTAINS&filter[title][value]=_",
            "2",
        ),
        (
            "filter[title][operator]=ENDS_WITH&filter[title][value]=%25",
            "1",
        ),
        (
            "filter[title][operator]=STARTS_WITH&filter[title][value]=éM",
            "1",
        ),
        (
            "filter[title][operator]=ENDS_WITH&filter[title][value]=%5C",
            "",
        ),
        (
            "filter[body][operator]=CONTAINS&filter[body][value]=NEEDLE",
            "1",
        ),
        (&format!("filter[body]={}", "x".repeat(300)), "2"),
        (&format!("filter[body]={}", "x".repeat(200)), ""),
        (
            "filter[id][operator]=IN&filter[id][value][]=1&filter[id][value][]=3",
            "13",
        ),
        (
            "filter[id][operator]=NOT IN&filter[id][value]=1&filter[id][value]=3",
            "2",
        ),
        (
            "filter[views][operator]=BETWEEN&filter[views][value][1]=9&filter[views][value][0]=1",
            "1",
        ),
        ("filter[featured]=true", "1"),
        ("filter[featured]=0", "2"),
        ("filter[starts]=1704067200", "1"),
        ("filter[starts]=2024-06-01T02:00:00+02:00", "2"),
        ("filter[keywords]=a,b", "1"),
        ("filter[keywords][operator]=IS NULL", "23"),
        ("filter[seo.title]=One", "1"),
        ("filter[seo.list]=z", "1"),
        (
            "filter[seo.rank][operator]=>&filter[seo.rank][value]=3",
            "2",
        ),
        ("filter[seo.title][operator]=IS NULL", "23"),
        ("filter[tags]=green,blue", "1"),
        ("filter[tags.id]=red", "12"),
        ("filter[tags][operator]=IS NULL", "3"),
        (
            "filter[a][path]=tags.name&filter[a][value]=red&filter[b][path]=tags.name&filter[b][value]=green",
            "1",
        ),
        (
            "filter[meta.revision.isLatestVersion]=1&filter[empty][group][conjunction]=OR",
            "123",
        ),
        (
            "filter[1][condition][path]=views&filter[1][condition][value]=9&filter[1][condition][memberOf]=or&filter[or][group][conjunction]=OR\
             &filter[and][group][memberOf]=or&filter[2][condition][path]=title&filter[2][condition][value]=aXb&filter[2][condition][memberOf]=and",
            "13",
        ),
        ("sort=-seo.rank", "213"),
        ("sort=title", "321"),
        ("sort=-featured,-id", "123"),
    ] {
        assert_eq!(
            client.get(&format!("articles?{query}")).ids().concat(),
            expected,
            "{query}"
        );
    }
}

#[test]
fn a_mistake_names_its_parameter_and_the_nearest_name() {
    let (_server, client) = three_articles();
    for (query, parameter, hint) in [
        ("filter[titel]=x", "filter[titel]", "\"title\""),
        (
            "filter[k][path]=author.nam&filter[k][value]=x",
            "filter[k][path]",
            "\"name\"",
        ),
        (
            "filter[title][operator]=contains&filter[title][value]=x",
            "filter[title][operator]",
            "\"CONTAINS\"",
        ),
        (
            "filter[title][operator]=!=&filter[title][value]=x",
            "filter[title][operator]",
            "\"<>\"",
        ),
        (
            "filter[title][valeu]=x",
            "filter[title][valeu]",
            "\"value\"",
        ),
        ("filter[views]=many", "filter[views]", "integer"),
        (
            "filter[views][operator]=BETWEEN&filter[views][value]=1",
            "filter[views][value]",
            "two values",
        ),
        (
            "filter[views][operator]=CONTAINS&filter[views][value]=1",
            "filter[views][operator]",
            "not text",
        ),
        (
            "filter[g][group][conjunction]=XOR",
            "filter[g][group][conjunction]",
            "\"OR\"",
        ),
        (
            "filter[g][group][memberOf]=g",
            "filter[g][group][memberOf]",
            "each other",
        ),
        (
            "filter[id][memberOf]=g&filter[id][value]=1",
            "filter[id][memberOf]",
            "Unknown group",
        ),
        (
            "filter[meta.revision.author]=admin",
            "filter[meta.revision.author]",
            "Unknown member",
        ),
        ("filter[title.x]=1", "filter[title.x]", "not json"),
        ("filter[title=1", "filter[title", "brackets"),
        ("filter=x", "filter", "Name a field"),
        ("sort=-veiws", "sort", "\"views\""),
        ("sort=tags.name", "sort", "several values"),
        ("sort=id&sort=title", "sort", "more than once"),
        ("include=author.article", "include", "\"articles\""),
        ("fields[articles]=titl", "fields[articles]", "\"title\""),
        ("fields[article]=title", "fields[article]", "\"articles\""),
        ("page[limt]=1", "page[limt]", "page[limit]"),
        ("page[offset]=-1", "page[offset]", "whole number"),
        ("page[size]=0", "page[size]", "from 1"),
        ("page[offset]=1&page[after]=1", "page[after]", "combined"),
        (
            "sort=views&page[after]=W1sieCJdLDFd",
            "page[after]",
            "not a cursor",
        ),
        ("includes=author", "includes", "\"include\""),
        ("wholeHistory=true", "wholeHistory", "does not apply"),
    ] {
        client
            .get(&format!("articles?{query}"))
            .fails(400, "bad-parameter")
            .blames(parameter)
            .says(hint);
    }
}

#[test]
fn sparse_fieldsets_hold_only_what_they_name() {
    let (_server, client) = three_articles();
    let reply = client.get("articles/1?fields[articles]=title,author&fields[tags]=&include=tags");
    assert_eq!(
        reply.at("/data/attributes"),
        &json!({ "title": "Émile 100%" })
    );
    assert_eq!(
        reply.at("/data/relationships").as_object().unwrap().len(),
        1
    );
    assert!(
        ids(reply.at("/included")) == ["red", "green"]
            && reply.at("/included/0").get("attributes").is_none()
    );
    assert_eq!(
        client.get("articles/3?include=").at("/included"),
        &json!([])
    );
}

#[test]
fn a_history_can_be_filtered() {
    let (server, _) = three_articles();
    let admin = server.admin();
    admin.save(
        &draft("articles/3"),
        json!({ "title": "new", ">tags": ["tags/red"] }),
    );
    for filter in [
        "[title]=new",
        "[meta.revision.isVersion]=false&filter[meta.revision.author]=admin",
        "[tags.name]=red",
    ] {
        let reply = admin.get(&format!(
            "articles/3/version-history?filter{filter}&page[count]=true"
        ));
        assert_eq!(
            (
                reply.at("/meta/count"),
                reply.at("/data/0/attributes/title")
            ),
            (&json!(1), &json!("new"))
        );
    }
}

#[test]
fn cursors_visit_each_row_once_through_ties_and_nulls_while_rows_are_added() {
    let (_server, admin, _) = site();
    let row = |id: String, index: usize| {
        let value = (!index.is_multiple_of(4)).then_some(index % 3);
        object(
            &format!("articles/{id}"),
            json!({ "title": "t", "views": value, "price": value }),
        )
    };
    admin.create_all(
        "operations",
        (0..100).map(|index| row(index.to_string(), index)),
    );
    let mut added = 0;
    for sort in ["views", "-views", "price", "-price"] {
        let mut url = format!("articles?sort={sort}&page[size]=7&fields[articles]=");
        for link in ["next", "prev"] {
            let mut seen = Vec::new();
            loop {
                let page = admin.get(&url).is(200);
                seen.extend(page.ids().iter().filter_map(|id| id.parse::<usize>().ok()));
                let Some(further) = page.link(link) else {
                    break;
                };
                url = further;
                added += 1;
                // At the start of a run of ties they would come last, so the page at the far end
                // stays the last.
                admin.create_all(
                    "operations",
                    [row(format!("new{added}"), added * 4 + 1)].into_iter(),
                );
            }
            seen.sort_unstable();
            assert_eq!(seen, (0..100).collect::<Vec<_>>(), "{sort} {link}");
        }
    }
}

#[test]
fn next_keeps_every_parameter() {
    let (_server, admin, _) = site();
    admin.create("people/p", json!({}));
    let rows = (0..7).map(|index| {
        object(
            &format!("articles/{index}"),
            json!({ "title": if index < 5 { "a&b+c d" } else { "a" }, "views": index,
                ">author": "people/p" }),
        )
    });
    admin.create_all(&draft("operations"), rows);
    for paging in [
        "page[size]=2",
        "page[limit]=2&page[offset]=0",
        "page[size]=2&page[number]=1",
    ] {
        let pages = admin.pages(
            &draft(&format!(
                "articles?filter[title]=a%26b%2Bc+d&sort=-views&include=author&fields[articles]=author&{paging}"
            )),
            "next",
        );
        assert_eq!(
            pages
                .iter()
                .map(|page| page.ids().concat())
                .collect::<Vec<_>>(),
            ["43", "21", "0"]
        );
        assert!(pages.iter().all(|page| ids(page.at("/included")) == ["p"]
            && page.at("/data/0").get("attributes").is_none()));
        assert_eq!(
            admin.get(&pages[2].link("prev").unwrap()).ids().concat(),
            "21"
        );
        assert_eq!(
            admin.get(&pages[2].link("first").unwrap()).ids().concat(),
            "43"
        );
    }
    let counted = admin.get(&draft(
        "articles?page[limit]=3&page[offset]=0&page[count]=true",
    ));
    assert_eq!(admin.get(&counted.link("last").unwrap()).ids(), ["6"]);
    assert!(
        admin
            .get("articles?page[number]=99999999999999999999")
            .ids()
            .is_empty()
    );
}

#[test]
fn a_hint_is_given_only_when_it_is_close_or_a_known_habit() {
    let (_server, client) = three_articles();
    for (query, hint) in [
        ("limit=5", "\"page[size]\""),
        ("page=2", "\"page[number]\""),
        ("populate=author", "\"include\""),
        (
            "filter[day][gte]=2025-01-01",
            "filter[day][operator]=%3E%3D&filter[day][value]=",
        ),
        ("filter[title][$containsi]=x", "[operator]=CONTAINS"),
        (
            "filter[day][operator]=lte&filter[day][value]=2025-01-01",
            "\"<=\"",
        ),
        ("resourceVersion=working-copy", "\"rel:working-copy\""),
        ("resourceVersion=rel:published", "\"rel:latest-version\""),
        (
            "resourceVersion=2025-03-01T09:00:00Z",
            "\"asOf:2025-03-01T09:00:00Z\"",
        ),
    ] {
        assert!(
            !client
                .get(&format!("articles?{query}"))
                .is(400)
                .says(hint)
                .text()
                .contains("nearest"),
            "{query}"
        );
    }
    for query in [
        "locale=en",
        "filter[colour]=x",
        "sort=rank",
        "include=comments",
        "resourceVersion=newest",
        "page[x]=1",
    ] {
        let refused = client
            .get(&format!("articles?{query}"))
            .is(400)
            .says("Unknown");
        assert!(
            !refused.text().contains("nearest") && !refused.text().contains("instead"),
            "{}",
            refused.text()
        );
    }
}
