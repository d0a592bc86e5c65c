//! How reads use the database: in few round trips, together, from one state, and no longer than
//! they are wanted.

use crate::support::*;

#[test]
fn an_uncached_read_without_include_takes_two_round_trips() {
    let (writer, admin, _) = site_with(&format!("server.cache_mb = 0\n{SITE}"));
    admin.open_branch("b");
    ["people/p", "tags/t", "quotes/q"]
        .iter()
        .for_each(|name| drop(admin.create(name, json!({}))));
    let fields = json!({ "title": "t", ">author": "people/p", ">tags": ["tags/t"],
        ">blocks": ["quotes/q"] });
    let old = admin.create("articles/a", fields);
    admin.save("articles/a", json!({ "title": "live" }));
    let drafted = admin.save(&draft("articles/a"), json!({ "title": "draft" }));
    let branched = admin.save(&on("b", "articles/a"), json!({ "title": "branch" }));
    let past = in_seconds(0);
    let reader_secret = writer.secret(json!({ "role": "reader" }));
    writer.wait_for_indexes();
    let proxy = Proxy::to(&writer.database);
    let server = proxy.database.serve();
    server.wait_for_indexes();

    let of_resource = [
        "articles/a",
        "articles/a/author",
        "articles/a/tags",
        "articles/a/relationships/blocks",
    ];
    let in_views = [
        "people/p",
        "people/p/articles",
        "articles?sort=author.name&filter[tags]=t&page[count]=true",
    ];
    let views = [
        "rel:latest-version".to_owned(),
        format!("asOf:{past}"),
        "rel:working-copy".into(),
        "onBranch:b".into(),
    ];
    let paths = |views: &[String], revisions: &[&String]| {
        let mut paths = vec![
            "articles/a/version-history".to_owned(),
            format!("articles/a/versions/{old}"),
        ];
        paths.extend(views.iter().flat_map(|view| {
            of_resource
                .iter()
                .chain(&in_views)
                .map(|path| version(view, path))
        }));
        paths.extend(
            revisions
                .iter()
                .flat_map(|revision| of_resource.map(|path| at(revision, path))),
        );
        paths
    };
    for (client, paths) in [
        (server.anonymous(), paths(&views[..1], &[&old])),
        (
            server.anonymous().bearer(&reader_secret),
            paths(&views[..2], &[&old]),
        ),
        (server.admin(), paths(&views, &[&old, &drafted, &branched])),
    ] {
        for path in paths {
            let count = |_| {
                let before = proxy.round_trips();
                client.get(&path).is(200);
                proxy.round_trips() - before
            };
            // The first run prepares the statement, and a look for due schedules can fall into any
            // other.
            let counts: Vec<usize> = (0..12)
                .map(count)
                .scan(0, |last, count| {
                    (std::mem::replace(last, count) != 2).then_some(count)
                })
                .collect();
            assert_eq!(counts.iter().min(), Some(&2), "{path}: {counts:?}");
        }
    }
}

#[test]
fn concurrent_reads_share_statements_and_each_gets_its_own_answer() {
    let (server, admin, anonymous) = site();
    admin.create_all(
        "operations",
        (0..20).map(|n| {
            object(
                &format!("articles/{n}"),
                json!({ "title": format!("live {n}") }),
            )
        }),
    );
    admin.save(&draft("articles/3"), json!({ "title": "draft" }));
    server.wait_for_indexes();
    let lock = server.database.hold("LOCK stemma.revisions");
    std::thread::scope(|scope| {
        let read = |client: &Client, path: String| {
            let client = client.clone();
            scope.spawn(move || client.get(&path))
        };
        let public: Vec<_> = (0..22)
            .map(|n| read(&anonymous, format!("articles/{n}")))
            .collect();
        let drafts: Vec<_> = (2..5)
            .map(|n| read(&admin, draft(&format!("articles/{n}"))))
            .collect();
        let histories = [&anonymous, &admin]
            .map(|client| [3, 4].map(|n| read(client, format!("articles/{n}/version-history"))));
        eventually("all wait", || {
            server.metric("stemma_requests_in_flight") == 29
        });
        // Those that came after a kind's first statement get a second, once that has stalled.
        eventually("the four kinds wait", || {
            (4..=8).contains(&server.database.sessions("wait_event_type = 'Lock'"))
        });
        drop(lock);
        for (n, reply) in public
            .into_iter()
            .map(|read| read.join().unwrap())
            .enumerate()
        {
            match n {
                ..20 => assert_eq!(reply.attribute("title"), format!("live {n}")),
                _ => drop(reply.fails(404, "not-found").says(&format!("\"{n}\""))),
            }
        }
        let titles: Vec<Value> = drafts
            .into_iter()
            .map(|read| read.join().unwrap().attribute("title"))
            .collect();
        assert_eq!(titles, ["live 2", "draft", "live 4"]);
        let ids = histories.map(|reads| reads.map(|read| read.join().unwrap().ids().join(" ")));
        assert_eq!(ids, [["3", "4"], ["3 3", "4"]]);
    });
}

#[test]
fn a_document_is_of_one_state_though_a_write_commits_between_its_statements() {
    let (server, admin, anonymous) = site();
    admin.create("people/p", json!({ "name": "old" }));
    admin.create(
        "articles/a",
        json!({ "title": "old", ">author": "people/p" }),
    );
    server.wait_for_indexes();
    let pause = server.database.pause_substring_filters();
    std::thread::scope(|scope| {
        let read = scope.spawn(|| {
            anonymous.get(
                "articles?include=author&filter[title][operator]=CONTAINS&filter[title][value]=l",
            )
        });
        eventually("the read waits", || {
            server.database.sessions("wait_event_type = 'Lock'") == 1
        });
        let update = |name, fields| json!({ "op": "update", "data": object(name, fields) });
        let both = [
            update("articles/a", json!({ "title": "later" })),
            update("people/p", json!({ "name": "later" })),
        ];
        admin.operations("operations", both.to_vec()).is(200);
        drop(pause);
        let reply = read.join().unwrap();
        assert_eq!(
            reply.at("/data/0/attributes/title"),
            reply.at("/included/0/attributes/name")
        );
    });
}

#[test]
fn a_query_stops_when_its_client_hangs_up() {
    let config =
        format!("server.database_connections = 1\nlimits.query_timeout_ms = 600000\n{SITE}");
    let (server, admin, anonymous) = site_with(&config);
    admin.create("tags/t", json!({ "name": "t" }));
    server.wait_for_indexes();
    let _pause = server.database.pause_substring_filters();
    for include in ["", "&include="] {
        let path =
            format!("/jsonapi/tags?filter[name][operator]=CONTAINS&filter[name][value]=t{include}");
        let stream = server.open(format!("GET {path} HTTP/1.1\r\nHost: a\r\n\r\n"));
        eventually("the query runs", || {
            server.database.sessions("wait_event_type = 'Lock'") == 1
        });
        drop(stream);
        eventually("the query stops", || {
            server.database.sessions("wait_event_type = 'Lock'") == 0
        });
        anonymous.get(&format!("tags?sort=name{include}")).is(200);
    }
}
