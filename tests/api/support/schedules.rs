//! Makes schedules, and lets their time come.

use super::*;

pub const LATER: i64 = 3600;

pub fn schedule(client: &Client, action: &str, name: &str) -> String {
    let attributes = match name.split_once('/') {
        Some((ty, id)) => {
            json!({ "at": in_seconds(LATER), "action": action, "resourceType": ty,
                "resourceId": id })
        }
        None => json!({ "at": in_seconds(LATER), "action": action, "branch": name }),
    };
    client
        .post_system("schedules", attributes)
        .is(201)
        .text_at("/data/id")
}

pub fn change_schedule(client: &Client, id: &str, attributes: Value) -> Reply {
    client.send(
        "PATCH",
        &format!("system/schedules/{id}"),
        json!({ "data": { "type": "system--schedules", "id": id, "attributes": attributes } }),
    )
}

/// Lets its time come, without approving it again.
pub fn bring_due(database: &Database, id: &str) {
    database.sql(&format!(
        "UPDATE stemma.schedules SET at = now() WHERE id = '{id}'"
    ));
}

pub fn outcome(client: &Client, id: &str) -> Reply {
    let read = || client.get(&format!("system/schedules/{id}"));
    eventually("the schedule runs", || {
        read().attribute("state") != "pending"
    });
    read()
}

/// Runs a schedule now, and returns it as it is afterwards.
pub fn run_schedule(server: &Server, id: &str) -> Reply {
    bring_due(&server.database, id);
    outcome(&server.admin(), id)
}
