//! Writes that race.

use crate::support::*;

#[test]
fn saves_and_publishes_through_two_servers_lose_nothing() {
    let (first, admin, _) = site();
    let second = first.database.serve();
    let clients = [first.admin(), second.admin()];
    let start = admin.create("articles/a", json!({ "title": "start" }));
    let saved = together(55, |index| match index {
        ..50 => Some(clients[index % 2].save(&draft("articles/a"), json!({ "views": index }))),
        _ => Some(
            clients[index % 2]
                .post("articles/a/publish")
                .is(200)
                .revision(),
        )
        .filter(|_| false),
    });
    let history = admin.all("articles/a/version-history");
    let metas: Vec<&Value> = history
        .iter()
        .map(|data| &data["meta"]["revision"])
        .collect();
    assert_eq!(metas.len(), 51);
    assert!(
        saved
            .iter()
            .flatten()
            .chain([&start])
            .all(|id| metas.iter().any(|meta| meta["id"] == *id))
    );
    assert!(
        metas
            .windows(2)
            .all(|pair| pair[0]["parents"] == json!([pair[1]["id"]]))
    );
    for flag in ["isWorkingCopy", "isLatestVersion"] {
        assert_eq!(metas.iter().filter(|meta| meta[flag] == true).count(), 1);
    }
}

#[test]
fn one_of_two_writers_with_the_same_etag_wins() {
    let (_server, admin, _) = site();
    admin.create("tags/t", json!({}));
    admin.create("articles/a", json!({ "title": "t" }));
    for path in ["articles/a".to_owned(), draft("articles/a")] {
        let careful = admin.with(
            "if-match",
            &admin
                .get(&format!(
                    "{path}{}include=tags",
                    if path.contains('?') { '&' } else { '?' }
                ))
                .header("etag"),
        );
        let mut statuses = together(2, |index| {
            careful
                .try_save(&path, json!({ "title": format!("{path}{index}") }))
                .status
        });
        statuses.sort_unstable();
        assert_eq!(statuses, [200, 412]);
        let under = |rest: &str| path.replacen("articles/a", &format!("articles/a{rest}"), 1);
        careful
            .delete(&path)
            .fails(412, "precondition-failed")
            .blames("If-Match");
        careful.post(&under("/publish")).is(412);
        careful
            .relate("POST", &under("/relationships/tags"), json!(["tags/t"]))
            .is(412);
    }
    admin
        .with("if-match", "\"nonsense\"")
        .post("articles/a/unpublish")
        .is(412);
    admin
        .with("if-match", "\"nonsense\"")
        .operations("operations", json!([{ "op": "remove", "href": "tags/t" }]))
        .is(412);
    admin
        .with(
            "if-match",
            &admin
                .get(&draft("articles/a/relationships/tags"))
                .header("etag"),
        )
        .post("articles/a/publish")
        .is(200);
    admin.with("if-match", "*").delete("articles/a").is(204);
}

#[test]
fn one_of_two_drafts_with_one_slug_is_published() {
    let (first, admin, _) = site();
    let second = first.database.serve();
    let clients = [first.admin(), second.admin()];
    for round in 0..10 {
        let path = |index| format!("articles/{round}-{index}");
        (0..2).for_each(|index| {
            drop(admin.create(
                &draft(&path(index)),
                json!({ "title": "t", "slug": round.to_string() }),
            ))
        });
        let mut replies = together(2, |index| {
            clients[index].post(&format!("{}/publish", path(index)))
        });
        replies.sort_by_key(|reply| reply.status);
        replies
            .pop()
            .unwrap()
            .fails(409, "not-unique")
            .blames("/data/attributes/slug");
        replies.pop().unwrap().is(200);
    }
}

#[test]
fn more_writes_than_connections_all_finish() {
    let (server, admin, _) = site_with(&format!("server.database_connections = 1\n{SITE}"));
    admin.create("tags/t", json!({}));
    admin.open_branch("b");
    let publisher = server.as_role("publisher");
    together(24, |index| {
        let path = format!("articles/{index}");
        publisher.create(
            &format!("{path}?include=tags"),
            json!({ "title": "t", ">tags": ["tags/t"] }),
        );
        publisher.save(&draft(&path), json!({ "title": "u" }));
        publisher.save(&on("b", &path), json!({ "body": "v" }));
        publisher.post(&format!("{path}/publish")).is(200);
    });
    assert_eq!(admin.get("articles?filter[title]=u").ids().len(), 24);
}

#[test]
fn a_failed_or_blocked_save_does_not_touch_the_others_of_its_group() {
    let (server, admin, _) = site();
    admin.create_all(
        "operations",
        (0..20).map(|index| object(&format!("articles/{index}"), json!({ "title": "t" }))),
    );
    let editors = [admin.clone(), server.as_role("editor")];
    server.wait_for_indexes();
    let lock = server
        .database
        .hold("SELECT FROM stemma.resources WHERE id = '0' FOR UPDATE");
    std::thread::scope(|scope| {
        let blocked = scope.spawn(|| admin.save(&draft("articles/0"), json!({ "views": 0 })));
        eventually("the save waits", || {
            server.database.sessions("wait_event_type = 'Lock'") == 1
        });
        together(19, |index| {
            let (editor, path) = (
                &editors[index % 2],
                draft(&format!("articles/{}", index + 1)),
            );
            match index % 3 {
                0 => drop(
                    editor
                        .try_save(&path, json!({ "views": 1, ">author": "people/none" }))
                        .is(404),
                ),
                _ => assert_eq!(
                    editor.try_save(&path, json!({ "views": 1 })).meta("author"),
                    *editor.get("").at("/meta/me/name")
                ),
            }
        });
        drop(lock);
        blocked.join().unwrap();
    });
    assert_eq!(
        admin.get(&draft("articles?filter[views]=1")).ids().len(),
        12
    );
}

fn await_waiting(server: &Server, count: usize) {
    eventually("the writes wait", || {
        server.database.sessions("wait_event_type = 'Lock'") == count
    });
}

#[test]
fn a_branchs_publication_takes_the_saves_before_it_and_no_later_one_overtakes_it() {
    let (server, admin, anonymous) = site();
    admin.open_branch("b");
    admin.create("tags/early", json!({}));
    server.wait_for_indexes();
    let lock = server
        .database
        .hold("SELECT FROM stemma.resources WHERE id = 'early' FOR UPDATE");
    std::thread::scope(|scope| {
        let early =
            scope.spawn(|| admin.try_save(&on("b", "tags/early"), json!({ "name": "branch" })));
        await_waiting(&server, 1);
        let publish = scope.spawn(|| admin.post("system/branches/b/publish"));
        await_waiting(&server, 2);
        let late = scope.spawn(|| admin.try_create(&on("b", "tags/late"), json!({})));
        eventually("the late save waits", || {
            late.is_finished() || server.database.sessions("wait_event_type = 'Lock'") == 3
        });
        drop(lock);
        assert_eq!(
            [early, publish, late].map(|write| write.join().unwrap().status),
            [200, 200, 404]
        );
    });
    let live = anonymous.get("tags");
    assert_eq!(
        (live.ids(), live.at("/data/0/attributes/name")),
        (vec!["early".to_owned()], &json!("branch"))
    );
}

#[test]
fn a_write_to_a_branchs_revision_locks_the_branch_first_as_its_publication_does() {
    let (server, admin, anonymous) = site();
    admin.open_branch("b");
    let revision = admin.create(&on("b", "tags/t"), json!({}));
    server.wait_for_indexes();
    let lock = server
        .database
        .hold("SELECT FROM stemma.resources WHERE id = 't' FOR UPDATE");
    std::thread::scope(|scope| {
        let save =
            scope.spawn(|| admin.try_save(&at(&revision, "tags/t"), json!({ "name": "saved" })));
        await_waiting(&server, 1);
        let publish = scope.spawn(|| admin.post("system/branches/b/publish"));
        await_waiting(&server, 2);
        // Waiting for the resource, the publication would hold the branch that the save needs next.
        assert_eq!(
            server
                .database
                .sessions("wait_event_type = 'Lock' AND query LIKE '%FROM branches%'"),
            1
        );
        drop(lock);
        assert_eq!(
            [save, publish].map(|write| write.join().unwrap().status),
            [200, 200]
        );
    });
    assert_eq!(anonymous.get("tags/t").attribute("name"), "saved");
}
