//! Guards speed without a clock: statements are counted, and the rows that their plans touch.

mod empty;
mod filled;

use crate::support::*;

/// How the statements start that prepare a new connection.
const SET_UP: &str = "SET search_path";

/// A server whose log holds every statement, with the plan that PostgreSQL ran for it.
fn observed(database: &Database) -> Server {
    let settings = [
        "session_preload_libraries = auto_explain",
        "auto_explain.log_min_duration = 0",
        "auto_explain.log_analyze = on",
        "auto_explain.log_timing = off",
        "auto_explain.log_level = notice",
        "auto_explain.log_format = json",
    ];
    database.sql(
        &settings
            .map(|setting| format!("ALTER DATABASE {} SET {setting};", database.name))
            .concat(),
    );
    let server = database.serve_with(&[("STEMMA_LOG", "info")]);
    server.wait_for_indexes();
    server
}

fn plans(server: &Server, request: impl FnOnce(Client) -> Reply) -> Vec<Value> {
    let reply = request(server.admin());
    assert!(reply.status < 300, "{}", reply.text());
    let (log, id) = (server.log(), reply.header("x-request-id"));
    let entries = log
        .lines()
        .filter(|line| line.contains(&id))
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    entries
        .filter_map(|entry| {
            serde_json::from_str(entry["message"].as_str()?.split_once("plan:")?.1).ok()
        })
        // A transaction's guard travels with its BEGIN.
        .filter(|plan| !query(plan).starts_with("BEGIN") && !query(plan).starts_with(SET_UP))
        .collect()
}

fn query(plan: &Value) -> &str {
    plan["Query Text"].as_str().unwrap()
}

fn rows_touched(plan: &Value) -> f64 {
    let number = |name: &str| plan[name].as_f64().unwrap_or(0.0);
    let own = (number("Actual Rows") + number("Rows Removed by Filter")) * number("Actual Loops");
    plan["Plans"]
        .as_array()
        .into_iter()
        .flatten()
        .map(rows_touched)
        .fold(own, f64::max)
}

fn lookups_in(table: &str, plan: &Value) -> u64 {
    let own = plan["Actual Loops"]
        .as_u64()
        .filter(|_| plan["Relation Name"] == table);
    let below = plan["Plans"].as_array().into_iter().flatten();
    own.unwrap_or(0) + below.map(|it| lookups_in(table, it)).sum::<u64>()
}

/// A request opens a connection whenever a background job happens to hold the idle ones.
#[test]
fn opening_a_connection_adds_nothing_to_a_requests_count() {
    let server = observed(&Database::new(&format!("server.cache_mb = 0\n{SITE}")));
    let usual = plans(&server, |client| client.get("tags")).len();
    assert!(usual > 0);
    eventually("a request opens a connection", || {
        server.database.sql(
            "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity
             WHERE datname = current_database() AND pid <> pg_backend_pid()",
        );
        let reply = server.admin().get("tags");
        let has_opened = (server.log().lines())
            .any(|it| it.contains(&reply.header("x-request-id")) && it.contains(SET_UP));
        if reply.status != 200 || !has_opened {
            return false;
        }
        assert_eq!(plans(&server, |_| reply).len(), usual);
        true
    });
}
