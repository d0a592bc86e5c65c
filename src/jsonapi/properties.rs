//! Seeded property tests of the parsers.

use rand::prelude::*;

use crate::config::DEMO_HISTORY;
use crate::exercise;
use crate::model::query::Filter;

/// Joins random pieces of a language, which reaches deeper than random bytes would.
fn soup(pieces: &str, most: usize, random: &mut StdRng) -> String {
    let pieces: Vec<&str> = pieces.split(' ').collect();
    (0..random.random_range(0..most)).map(|_| *pieces.choose(random).unwrap()).collect()
}

#[test]
fn any_query_parses_or_is_refused_with_its_parameter() {
    let mut random = StdRng::seed_from_u64(1);
    let (mut accepted, families) =
        (0, ["filter", "filter", "filter", "sort", "include", "page", "fields", "resourceVersion", "x"]);
    let keys = "[title] [a] [date] [author.name] [seo.x] [condition] [group] [path] [operator] [value] [memberOf] [conjunction] [] [0] [size] [after] [articles] [ ] é %00";
    let values = "title author . , - a 1 9 e OR IN BETWEEN IS+NULL %3E % %ff é \" 2024-01-01 rel: id: tags meta.revision.id W1sieCJdLDFd";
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
        exercise::query(&query);
        accepted += usize::from(exercise::plan(&query).is_ok());
    }
    assert!(accepted > 50, "{accepted}");
}

#[test]
fn a_filter_means_the_same_in_any_order_of_its_parameters() {
    fn canonical(filter: &Filter) -> String {
        let (Filter::All(members) | Filter::Any(members)) = filter else { return format!("{filter:?}") };
        let mut members: Vec<String> = members.iter().map(canonical).collect();
        members.sort();
        format!("{} {members:?}", matches!(filter, Filter::All(_)))
    }
    let mut random = StdRng::seed_from_u64(2);
    for _ in 0..200 {
        let mut params = vec!["filter[g0][group][conjunction]=OR".to_owned()];
        for n in 1..5 {
            params.push(format!("filter[g{n}][group][memberOf]=g{}", random.random_range(0..n)));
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
            canonical(&exercise::plan(&params.join("&")).unwrap().selection.filter.unwrap())
        };
        assert_eq!(parse(), parse());
    }
}

#[test]
fn any_version_identifier_survives_being_written_back() {
    let mut random = StdRng::seed_from_u64(3);
    for _ in 0..20_000 {
        let start = ["", "id:", "rel:", "asOf:", "asOf:2016-12-31", "asOf:2016-12-31T23:59:", "onBranch:"]
            .choose(&mut random)
            .unwrap()
            .to_owned();
        exercise::version_identifier(
            &(start.to_owned()
                + &soup(": 59 60 Z .123456789 +01:00 -23:59 T é working-copy 0000-01-01", 4, &mut random)),
        );
    }
}

#[test]
fn any_damaged_history_line_or_document_parses_or_is_refused() {
    let mut random = StdRng::seed_from_u64(4);
    let lines: Vec<&str> = DEMO_HISTORY.lines().collect();
    for _ in 0..5_000 {
        let line = lines.choose(&mut random).unwrap();
        assert!(crate::archive::line::parse(line.as_bytes(), 64).is_ok());
        let mut parts: Vec<String> = line.split_inclusive([':', ',']).map(str::to_owned).collect();
        let place = random.random_range(0..parts.len());
        parts[place] = soup("null, [], {}, 1e999, \"\", \"\\u0000\", \"\\ud800\", true, \"id\": [ é", 3, &mut random);
        exercise::history_line(parts.concat().as_bytes());
        exercise::document(format!("{{\"data\":{}}}", parts.concat()).as_bytes());
    }
}

#[test]
fn any_path_or_media_type_parses_or_is_refused() {
    let mut random = StdRng::seed_from_u64(5);
    let pieces =
        "/ / articles system branches relationships tags -- %2F %00 % é application/vnd.api+json ; , ext= q= \" \\ 0";
    (0..20_000).for_each(|_| exercise::path_and_headers(&soup(pieces, 8, &mut random)));
}
