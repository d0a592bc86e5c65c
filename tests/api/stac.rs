//! The STAC API. `tests/clients/test_stac.py` runs its real clients, and compares searches with shapely.

use crate::support::*;

const ITEMS: &str = "/stac/collections/c/items";

fn collection(id: &str) -> Value {
    json!({ "type": "Collection", "stac_version": "1.0.0", "id": id, "description": "Shores", "license": "CC0-1.0",
        "extent": { "spatial": { "bbox": [[-180, -90, 180, 90]] }, "temporal": { "interval": [[null, null]] } }, "links": [] })
}

fn point(x: i32) -> Value {
    json!({ "type": "Point", "coordinates": [x, 0] })
}

fn item(id: &str, x: i32) -> Value {
    json!({ "type": "Feature", "stac_version": "1.1.0", "id": id, "collection": "c", "geometry": point(x),
        "bbox": [x, 0, x, 0], "properties": { "datetime": "2020-01-01T00:00:00Z" }, "assets": {}, "links": [] })
}

fn catalogue(settings: &str) -> (Server, Client, Client) {
    let (server, admin, anonymous) = site_with(&format!("{settings}\n[stac]\ntitle = 'Coast'"));
    let admin = admin.with("content-type", "application/json");
    admin
        .send("POST", "/stac/collections", collection("c"))
        .is(201);
    (server, admin, anonymous)
}

fn links(record: &Value, rel: &str) -> Vec<String> {
    let all = record["links"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|it| it["rel"] == rel);
    all.map(|it| {
        format!(
            "/stac{}",
            it["href"].as_str().unwrap().split_once("/stac").unwrap().1
        )
    })
    .collect()
}

fn found(client: &Client, path: &str) -> Vec<String> {
    let pages = std::iter::successors(Some(client.get(path).is(200)), |page| {
        links(&page.json, "next")
            .pop()
            .map(|it| client.get(&it).is(200))
    });
    pages.flat_map(|page| ids(page.at("/features"))).collect()
}

fn revision(reply: Reply) -> String {
    reply.header("etag")[1..9].to_owned()
}

#[test]
fn collections_and_items_have_the_routes_and_links_of_the_version_extension() {
    let (_server, admin, anonymous) = catalogue("");
    for (list, first, kind) in [
        ("/stac/collections", collection("my_collection"), "child"),
        (
            "/stac/collections/c/items",
            item("this_is_my_id", 0),
            "item",
        ),
    ] {
        let url = format!("{list}/{}", first["id"].as_str().unwrap());
        let created = admin.send("POST", list, first.clone()).is(201);
        assert!(created.header("location").ends_with(&url));
        let (one, between) = (
            format!("{url}/versions/{}", revision(created)),
            in_seconds(0),
        );
        let two = format!(
            "{url}/versions/{}",
            revision(
                admin
                    .send("PATCH", &url, json!({ "version": "02" }))
                    .is(204)
            )
        );
        let history = format!("{url}/versions");
        // The three replies of the extension's example. A first version has no predecessor.
        for (this, own, before, after) in [
            (&url, &two, Some(&one), None),
            (&two, &two, Some(&one), None),
            (&one, &one, None, Some(&two)),
        ] {
            let record = anonymous.get(this).is(200).json;
            assert_eq!(record["version"].is_null(), own == &one);
            for (rel, expected) in [
                ("self", Some(this)),
                ("permalink", Some(own)),
                ("predecessor-version", before),
                ("successor-version", after),
                ("latest-version", Some(&url)),
                ("version-history", Some(&history)),
            ] {
                assert_eq!(
                    links(&record, rel),
                    Vec::from_iter(expected.cloned()),
                    "{rel} of {this}"
                );
            }
        }
        let all = anonymous.get(&format!("{history}/")).is(200);
        assert_eq!(
            (all.at("/type"), all.header("content-type")),
            (&json!("Catalog"), "application/json".into())
        );
        assert_eq!(links(&all.json, kind), [two.clone(), one.clone()]);
        let next = links(&anonymous.get(&format!("{history}?limit=1")).json, "next").remove(0);
        assert_eq!(
            links(&anonymous.get(&next).json, kind),
            std::slice::from_ref(&one)
        );
        let past = anonymous
            .get(&format!("/stac/at/asOf:{between}{}", &url[5..]))
            .is(200)
            .json;
        assert_eq!(links(&past, "permalink"), std::slice::from_ref(&one));
        assert_eq!(
            links(
                &anonymous.get(&links(&past, "version-history")[0]).json,
                kind
            ),
            std::slice::from_ref(&one)
        );
        assert!(links(&past, "root")[0].starts_with("/stac/at/asOf:"));
        anonymous.get(&format!("{history}/00000000")).is(404);

        (0..2).for_each(|_| drop(admin.delete(&url).is(204)));
        assert_eq!(anonymous.get(&one).is(404).at("/code"), "version-not-found");
        admin.send("POST", list, first.clone()).is(201);
        admin.send("POST", list, first).is(409);
        assert_eq!(links(&anonymous.get(&history).json, kind).len(), 3);
    }
    assert_eq!(anonymous.get("/stac/").at("/title"), "Coast");
    assert_eq!(
        anonymous.get("/stac/conformance").at("/conformsTo"),
        anonymous.get("/stac").at("/conformsTo")
    );
    site().2.get("/stac").fails(404, "not-found");
    assert_holds(
        &failed(Database::private("[stac]\n[types.stac--items]").run(&["check"])),
        &["stemma.toml:2"],
    );
}

#[test]
fn a_record_comes_back_as_sent_and_each_write_is_whole_or_nothing() {
    let (server, admin, anonymous) = catalogue("");
    let mut sent = item("a/ü 1", 0);
    sent["foreign"] = serde_json::from_str(r#"{"z": 1.50, "a": [null]}"#).unwrap();
    (
        sent["geometry"],
        sent["bbox"],
        sent["other_members"],
        sent["nothing"],
    ) = (Value::Null, Value::Null, json!(1), Value::Null);
    let own = json!({ "rel": "license", "href": "./LICENSE", "title": "t" });
    sent["links"] = json!([{ "rel": "self", "href": "https://elsewhere.example" }, own]);
    let url = admin
        .send("POST", ITEMS, sent.clone())
        .is(201)
        .header("location");
    let read = anonymous.get(&url).is(200);
    assert_eq!(read.header("content-type"), "application/geo+json");
    assert!(read.text().contains(r#"{"z":1.50,"a":[null]}"#) && !read.text().contains("elsewhere"));
    assert_eq!(read.at("/links").as_array().unwrap().last(), Some(&own));
    sent["links"] = read.json["links"].clone();
    assert_eq!(read.json, sent);

    let first = revision(read.clone());
    assert_eq!(
        revision(admin.send("PUT", &url, sent.clone()).is(204)),
        first
    );
    let guarded = admin.with("if-match", &read.header("etag"));
    guarded
        .send(
            "PATCH",
            &url,
            json!({ "foreign": { "z": null }, "properties": { "gsd": 2 } }),
        )
        .is(204);
    for method in ["PUT", "PATCH", "DELETE"] {
        guarded.send(method, &url, sent.clone()).is(412);
        anonymous.send(method, &url, sent.clone()).is(401);
        server
            .as_role("editor")
            .send(method, &url, sent.clone())
            .is(403);
    }
    let merged = anonymous.get(&url).json;
    assert_eq!(
        [&merged["foreign"], &merged["properties"]["gsd"]],
        [&json!({ "a": [null] }), &json!(2)]
    );
    admin.send("PATCH", &url, json!({ "id": "b" })).is(400);
    admin
        .send("PUT", &format!("{ITEMS}/none"), item("none", 0))
        .is(404);
    guarded.delete(&format!("{ITEMS}/none")).is(412);
    admin.delete(&on("none", &url)).is(404);
    assert_eq!(
        admin.delete("/stac/collections/c").is(409).at("/code"),
        "in-use"
    );

    let mut batch =
        json!({ "type": "FeatureCollection", "features": [item("b", 1), item("c", 200)] });
    assert_holds(
        &admin
            .send("POST", ITEMS, batch.clone())
            .is(400)
            .text_at("/description"),
        &["features[1], \"c\"", "longitude"],
    );
    assert_eq!(found(&anonymous, ITEMS).len(), 1);
    batch["features"][1] = item("c", 2);
    admin
        .send("POST", "/stac/collections/none/items", batch.clone())
        .is(400);
    admin.send("POST", ITEMS, batch).is(201);
    assert_eq!(
        found(&anonymous, "/stac/search?limit=1&sortby=-id"),
        ["c", "b", "a/ü 1"]
    );
    assert_eq!(
        found(
            &anonymous,
            "/stac/search?limit=1&sortby=+properties.gsd,-id&ids=b,c,a/ü 1&collections=c,d"
        ),
        ["a/ü 1", "c", "b"]
    );
    anonymous.get("/stac/collections/none/items").is(404);
}

#[test]
fn json_api_writes_merges_erasure_and_export_keep_the_search_right() {
    let (server, admin, anonymous) = catalogue("");
    let first = revision(admin.send("POST", ITEMS, item("a", 0)).is(201));
    let (url, past) = ("stac/items/c%2Fa", in_seconds(0));
    let save = |url: &str, attributes: Value| {
        server.admin().send(
            "PATCH",
            url,
            json!({ "data": { "type": "stac--items", "id": "c/a", "attributes": attributes } }),
        )
    };
    save(&draft(url), json!({ "geometry": point(5) })).is(200);
    save(url, json!({ "properties": { "datetime": null, "start_datetime": "2021-01-01T00:00:00+02:00", "end_datetime": "2022-01-01T00:00:00Z" } })).is(200);
    save(url, json!({ "geometry": { "type": "Circle" } }))
        .fails(422, "invalid-value")
        .blames("/data/attributes/geometry");
    server
        .admin()
        .send(
            "POST",
            &draft("stac/items"),
            json!({ "data": { "type": "stac--items", "id": "x" } }),
        )
        .is(422);
    admin.post(&format!("{url}/publish")).is(200);
    let moved = "/stac/search?bbox=4,-1,6,1&datetime=../2020-12-31T22:00:00Z";
    let original = as_of(
        &past,
        "/stac/search?bbox=-1,-1,1,1&datetime=2020-01-01T00:00:00Z",
    );
    let copy = Database::new("[stac]");
    copy.import(server.database.export());
    let copy = copy.serve();
    for client in [&anonymous, &copy.anonymous()] {
        assert_eq!(
            [found(client, moved), found(client, &original)],
            [["a"], ["a"]]
        );
    }
    assert!(found(&anonymous, "/stac/search?bbox=-1,-1,1,1").is_empty());
    admin.post(&at(&first, &format!("{url}/erase"))).is(204);
    assert!(found(&admin, &original).is_empty());
    assert_eq!(
        anonymous.get("system/search?filter[fulltext]=shore").ids(),
        ["c"]
    );
}

#[test]
fn drafts_and_branches_are_private_until_a_branch_changes_a_collection_at_one_instant() {
    let (server, admin, anonymous) = catalogue("server.cache_mb = 0");
    let names = Vec::from_iter((0..30).map(|index| index.to_string()));
    let batch = |x| json!({ "type": "FeatureCollection", "features": Vec::from_iter(names.iter().map(|id| item(id, x))) });
    admin.send("POST", ITEMS, batch(0)).is(201);
    server.admin().open_branch("again");
    let routes = [
        "",
        "/collections",
        "/collections/c",
        "/collections/c/versions",
        "/collections/hidden",
        "/collections/c/items",
        "/collections/c/items/0",
        "/collections/c/items/0/versions",
        "/collections/c/items/new",
        "/collections/c/items/new/versions",
        "/search?bbox=-1,-1,1,1&limit=2",
        "/search?bbox=8,-1,10,1",
        "/search?ids=new",
        "/search?sortby=-datetime&limit=1",
    ];
    let views = [
        "",
        "/at/rel:working-copy",
        "/at/onBranch:again",
        "/at/asOf:2999-01-01",
    ];
    let callers = [anonymous.clone(), server.as_role("reader")];
    let observe = || {
        let urls = routes
            .iter()
            .flat_map(|route| views.map(|view| format!("/stac{view}{route}")));
        Vec::from_iter(urls.flat_map(|url| callers.each_ref().map(|it| it.get(&url).text())))
    };
    let before = observe();
    let (editor, branch) = (
        server.as_role("editor"),
        "/stac/at/onBranch:again/collections/c",
    );
    editor
        .send("POST", &draft("/stac/collections"), collection("hidden"))
        .is(201);
    let hidden = revision(editor.send("POST", &draft(ITEMS), item("new", 9)).is(201));
    for id in &names {
        editor.delete(&format!("{branch}/items/{id}")).is(204);
    }
    editor
        .send("POST", &format!("{branch}/items"), batch(9))
        .is(201);
    editor
        .send("PATCH", branch, json!({ "title": "MARKER" }))
        .is(204);
    assert_eq!(observe(), before);
    for path in [
        format!("{ITEMS}/new/versions/{hidden}"),
        at(&hidden, &format!("{ITEMS}/new")),
    ] {
        callers.iter().for_each(|it| drop(it.get(&path).is(404)));
    }
    anonymous
        .send("POST", &draft("/stac/search"), json!({}))
        .is(401);

    let preview =
        anonymous.bearer(&server.secret(
            json!({ "role": "previewer", "branch": "again", "expiresAt": in_seconds(600) }),
        ));
    assert_eq!(
        found(
            &preview,
            &on("again", &on("again", "/stac/search?bbox=8,-1,10,1&limit=7"))
        ),
        names
    );
    preview.get(&draft("/stac/search")).is(403);
    editor.get(&draft(branch)).is(400);
    assert_eq!(
        found(&editor, &draft("/stac/search?bbox=8,-1,10,1")),
        ["new"]
    );

    let counts = together(2, |index| {
        let count = || {
            anonymous
                .get("/stac/search?bbox=8,-1,10,1&limit=100")
                .at("/numberReturned")
                .as_u64()
                .unwrap()
        };
        if index == 0 {
            admin.post("system/branches/again/publish").is(200);
        }
        Vec::from_iter((0..20).map(|_| count()))
    });
    assert!(
        counts.concat().iter().all(|count| [0, 30].contains(count)) && counts[0][0] == 30,
        "{counts:?}"
    );
    assert_eq!(
        server
            .database
            .sql("SELECT count(DISTINCT since) FROM stemma.publications WHERE until = 'infinity'"),
        "1"
    );

    let closed = server.database.with("[stac]\npublic = 'none'").serve();
    routes
        .iter()
        .for_each(|route| drop(closed.anonymous().get(&format!("/stac{route}")).is(401)));
}

#[test]
fn bad_geometries_boxes_and_times_are_refused_with_their_cause() {
    let (_server, admin, anonymous) = catalogue("");
    let huge = json!({ "type": "MultiPoint", "coordinates": vec![[0, 0]; 10_001] });
    for (geometry, cause) in [
        (
            json!({ "type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 1]]] }),
            "ends where it starts",
        ),
        (
            json!({ "type": "Polygon", "coordinates": [] }),
            "at least one ring",
        ),
        (
            json!({ "type": "LineString", "coordinates": [[0, 0]] }),
            "at least 2 positions",
        ),
        (
            json!({ "type": "Point", "coordinates": [10, 91] }),
            "latitude",
        ),
        (
            json!({ "type": "Point", "coordinates": ["1", 2] }),
            "2 or 3 numbers",
        ),
        (
            json!({ "type": "MultiPolygon", "coordinates": [1] }),
            "not nested",
        ),
        (json!({ "type": "Feature" }), "Unknown geometry type"),
        (
            json!({ "type": "GeometryCollection" }),
            "no list of geometries",
        ),
        (json!([]), "an object with a type"),
        (huge, "more than 10000 positions"),
    ] {
        let mut record = item("a", 0);
        record["geometry"] = geometry.clone();
        for refusal in [
            admin.send("POST", ITEMS, record),
            anonymous.send("POST", "/stac/search", json!({ "intersects": geometry })),
        ] {
            assert_holds(&refusal.is(400).text_at("/description"), &[cause]);
        }
    }
    for (query, cause) in [
        ("bbox=0,0,1", "4 or 6 numbers"),
        ("bbox=0,0,NaN,1", "4 or 6 numbers"),
        ("bbox=0,1,1,0", "south is north"),
        ("bbox=0,0,181,1", "longitude"),
        ("bbox=0,0,2,1,1,1", "above its top"),
        ("intersects={", "intersects"),
        ("datetime=2020-01-01", "RFC 3339"),
        ("datetime=../..", "open at one end"),
        (
            "datetime=2021-01-01T00:00:00Z/2020-01-01T00:00:00Z",
            "ends before it starts",
        ),
        ("limit=0", "whole number"),
        ("token=x", "not a cursor"),
        ("sortby=assets.a", "nor a property"),
        ("filter=a", "filter: It is not offered"),
    ] {
        assert_holds(
            &anonymous
                .get(&format!("/stac/search?{query}"))
                .is(400)
                .text_at("/description"),
            &[cause],
        );
    }
    for (member, value, cause) in [
        (
            "properties",
            json!({ "datetime": null }),
            "needs a datetime",
        ),
        ("properties", json!({ "datetime": "today" }), "in datetime"),
        ("bbox", Value::Null, "needs a \"bbox\""),
        ("assets", json!({ "a": {} }), "href"),
        ("links", json!([1]), "rel"),
        ("stac_version", json!("0.9.0"), "STAC 1.0 or 1.1"),
        ("collection", json!("d"), "must be \"c\""),
        ("id", json!(""), "1 to 255"),
    ] {
        let mut record = item("a", 0);
        record[member] = value;
        assert_holds(
            &admin
                .send("POST", ITEMS, record)
                .is(400)
                .text_at("/description"),
            &[cause],
        );
    }
    for body in [
        json!([]),
        json!({ "query": {} }),
        json!({ "ids": [1] }),
        json!({ "ids": ["\0"] }),
    ] {
        anonymous.send("POST", "/stac/search", body).is(400);
    }
    anonymous
        .send(
            "POST",
            "/stac/search",
            json!({ "ids": ["x".repeat(2 << 20)] }),
        )
        .is(413);
    for method in ["PUT", "PATCH"] {
        admin.send(method, "/stac/collections/c", json!([])).is(400);
    }
    admin
        .send("POST", "/stac/collections", collection("a/b"))
        .is(400);
    anonymous.get("/stac/collections/%00").is(400);
}
