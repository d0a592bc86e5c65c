//! Plans that are made for empty tables. A connection keeps them while the tables grow.

use super::*;

/// The name of each index's first column. A partial index is small enough to be read whole.
const FIRST_COLUMNS: &str = "SELECT json_object_agg(relname, attname) FROM pg_index
    JOIN pg_class c ON c.oid = indexrelid
    JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
    WHERE relnamespace = 'stemma'::regnamespace AND indpred IS NULL";

/// The indexes that `plan` searched without their first column. That reads them whole, and counts no rows.
fn read_whole(first_columns: &Value, plan: &Value) -> Vec<String> {
    let condition = plan["Index Cond"].as_str().unwrap_or("").replace('"', "");
    let own = plan["Index Name"].as_str().filter(|index| {
        let first = first_columns[index].as_str();
        plan["Actual Loops"] != 0 && first.is_some_and(|it| !condition.contains(&format!("({it} ")))
    });
    let below = plan["Plans"].as_array().into_iter().flatten();
    (own.map(|index| format!("{index} {condition}")).into_iter())
        .chain(below.flat_map(|it| read_whole(first_columns, it)))
        .collect()
}

#[test]
fn a_database_that_starts_empty_publishes_without_reading_what_it_has() {
    let server = observed(&Database::new(SITE));
    let tag = |number: usize| object(&format!("tags/{number}"), json!({}));
    server.admin().create_all("operations", (0..300).map(tag));
    let save = |client: Client| client.try_save("tags/7", json!({ "name": "new" }));
    for plan in plans(&server, save) {
        assert!(rows_touched(&plan["Plan"]) <= 10.0, "{plan}");
        // An index that is searched without its first column is read whole, and that counts no rows.
        assert!(
            !plan.to_string().contains(r#""Index Cond":"(until"#),
            "{plan}"
        );
    }
}

#[test]
fn writes_to_an_empty_database_read_no_index_whole() {
    let server = observed(&Database::new(LOCALES));
    server.admin().open_branch("b");
    let first_columns: Value = serde_json::from_str(&server.database.sql(FIRST_COLUMNS)).unwrap();
    let mut faults = std::collections::BTreeSet::new();
    let mut check = |request: &dyn Fn(Client) -> Reply| {
        let plans = plans(&server, request);
        assert!(!plans.is_empty());
        for plan in plans {
            let indexes = read_whole(&first_columns, &plan["Plan"]);
            faults.extend(
                indexes
                    .iter()
                    .map(|it| format!("{it}: {:.160}", query(&plan))),
            );
        }
    };

    let text = |it: &str| json!({ "title": it, "slug": it });
    let (original, german) = ("articles/a", "/de/jsonapi/articles/a");
    check(&|client| client.try_create(original, text("one")));
    check(&|client| client.try_save(german, text("eins")));
    check(&|client| client.try_save(&draft(german), text("zwei")));
    check(&|client| client.post(&format!("{german}/publish")));
    check(&|client| client.try_save(&on("b", original), text("two")));
    check(&|client| client.post("system/branches/b/publish"));
    check(&|client| client.post(&format!("{german}/unpublish")));
    check(&|client| client.post(&format!("{original}/unpublish")));
    check(&|client| client.delete(original));
    assert!(faults.is_empty(), "{faults:#?}");
}
