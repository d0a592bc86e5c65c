//! The edit history of the Python Enhancement Proposals: real content, at its real size.

use std::collections::HashMap;
use std::io::{BufRead, BufReader};

use indexmap::IndexMap;

use crate::support::*;

fn name(event: &Value) -> String {
    format!(
        "{}/{}",
        event["type"].as_str().unwrap(),
        event["id"].as_str().unwrap()
    )
}

fn assert_reads_back(client: &Client, save: &Value) {
    let reply = client
        .get(&at(save["revision"].as_str().unwrap(), &name(save)))
        .is(200);
    assert_eq!(reply.at("/data/attributes"), &save["attributes"]);
    for (field, relationship) in save["relationships"].as_object().into_iter().flatten() {
        assert_eq!(
            reply.at(&format!("/data/relationships/{field}/data")),
            &relationship["data"]
        );
    }
    for (member, in_file) in [
        ("parents", "parents"),
        ("createdAt", "at"),
        ("author", "author"),
        ("summary", "summary"),
    ] {
        assert_eq!(reply.meta(member), save[in_file]);
    }
}

/// Compares a filtered, sorted page of the past, with authors, to a replay of the events up to
/// then.
fn assert_matches_replay(client: &Client, events: &[Value], random: &mut StdRng) {
    let instant = events.choose(random).unwrap()["at"].as_str().unwrap();
    let (mut saves, mut live) = (HashMap::new(), IndexMap::new());
    for event in events
        .iter()
        .take_while(|event| event["at"].as_str().unwrap() <= instant)
    {
        let key = (name(event), event["revision"].as_str().unwrap());
        if event["event"] == "save" {
            saves.insert(key, event);
        } else {
            live.insert(name(event), saves[&key]);
        }
    }
    let (excluded, least) = (
        *["Final", "Draft", "Rejected"].choose(random).unwrap(),
        random.random_range(0..250),
    );
    let mut peps: Vec<&Value> = live
        .values()
        .copied()
        .filter(|save| save["type"] == "peps")
        .collect();
    peps.retain(|pep| {
        pep["attributes"]["status"]
            .as_str()
            .is_some_and(|it| it != excluded)
            && pep["attributes"]["number"].as_i64() >= Some(least)
    });
    peps.sort_by_key(|pep| std::cmp::Reverse(pep["attributes"]["title"].as_str()));
    let mut authors: Vec<String> = peps
        .iter()
        .flat_map(|pep| ids(&pep["relationships"]["authors"]["data"]))
        .collect();
    authors.sort();
    authors.dedup();

    let filter = format!(
        "filter[status][operator]=<>&filter[status][value]={excluded}&filter[number][operator]=>=&filter[number][value]={least}"
    );
    let pages = client.pages(&as_of(instant, &format!("peps?{filter}&sort=-title&include=authors&fields[peps]=title,authors&fields[people]=name&page[size]=200")), "next");
    let all = |member: &str| {
        pages
            .iter()
            .flat_map(|page| page.json[member].as_array().unwrap())
            .collect::<Vec<_>>()
    };
    let served: Vec<_> = all("data")
        .iter()
        .map(|it| {
            (
                &it["id"],
                &it["meta"]["revision"]["id"],
                &it["relationships"]["authors"]["data"],
            )
        })
        .collect();
    assert_eq!(
        served,
        peps.iter()
            .map(|it| (
                &it["id"],
                &it["revision"],
                &it["relationships"]["authors"]["data"]
            ))
            .collect::<Vec<_>>(),
        "{instant}"
    );
    let mut included = Vec::new();
    for person in all("included") {
        assert_eq!(person["attributes"], live[&name(person)]["attributes"]);
        included.push(person["id"].as_str().unwrap());
    }
    included.sort_unstable();
    included.dedup();
    assert_eq!(included, authors);
}

#[test]
#[ignore = "needs STEMMA_SHARED"]
fn the_whole_history_imports_reads_back_replays_and_exports() {
    let packed = shared("peps.jsonl.zst");
    let config = std::fs::read_to_string(packed.with_file_name("peps.toml")).unwrap();
    let database = Database::new(&config);
    let path = |name: &str| database.folder.path().join(name);
    let open = |name: &str| std::fs::File::open(path(name)).unwrap();
    zstd::stream::copy_decode(
        std::fs::File::open(packed).unwrap(),
        std::fs::File::create(path("peps.jsonl")).unwrap(),
    )
    .unwrap();
    let memory = memory_of(database.command(&["import", "-"]).stdin(open("peps.jsonl")));
    assert!(memory < 150, "{memory} MB");

    let server = database.serve();
    let (admin, anonymous) = (server.admin(), server.anonymous());
    let mut events: Vec<Value> = BufReader::new(open("peps.jsonl"))
        .lines()
        .map(|line| serde_json::from_str(&line.unwrap()).unwrap())
        .collect();
    let saves: Vec<&Value> = events
        .iter()
        .filter(|event| event["event"] == "save")
        .collect();
    assert_eq!(saves.len(), 12_855);
    together(3, |part| {
        saves
            .iter()
            .skip(part)
            .step_by(3)
            .for_each(|save| assert_reads_back(&admin, save))
    });

    let walk = std::iter::successors(Some(anonymous.get("peps/8")), |reply| {
        reply
            .resource_link("predecessor-version")
            .map(|url| anonymous.get(&url))
    });
    let expected: Vec<&Value> = saves
        .iter()
        .rev()
        .filter(|save| name(save) == "peps/8")
        .map(|save| &save["revision"])
        .collect();
    assert_eq!(expected.len(), 143);
    assert_eq!(
        walk.take(200)
            .map(|reply| reply.meta("id"))
            .collect::<Vec<_>>()
            .iter()
            .collect::<Vec<_>>(),
        expected
    );

    events
        .iter_mut()
        .filter(|event| event["type"] == "peps" && event["event"] == "save")
        .for_each(|save| save["attributes"]["body"] = Value::Null);
    let mut random = StdRng::seed_from_u64(8);
    (0..50).for_each(|_| assert_matches_replay(&anonymous, &events, &mut random));

    let (exported, copy) = (database.export(), Database::new(&config));
    copy.import(&exported);
    assert!(copy.export() == exported);
}
