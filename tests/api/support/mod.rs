//! What the tests share: a cluster, a database and server for each test, and a client.

mod client;
mod files;
mod other_servers;
mod postgres;
mod proxy;
mod receiver;
mod schedules;
mod schema;
mod server;

use std::path::PathBuf;
use std::time::{Duration, Instant};

pub use client::*;
pub use files::*;
pub use other_servers::*;
pub use postgres::*;
pub use proxy::Proxy;
pub use rand::prelude::*;
pub use receiver::*;
pub use schedules::*;
pub use serde_json::{Value, json};
pub use server::*;

pub const SITE: &str = include_str!("../../fixtures/site.toml");
pub const LOCALES: &str = include_str!("../../fixtures/locales.toml");

pub const PAGES: &str = include_str!("../../fixtures/pages.toml");

/// A server with the usual types on a database of its own, and its admin and anonymous clients.
pub fn site() -> (Server, Client, Client) {
    site_with(SITE)
}

pub fn site_with(config: &str) -> (Server, Client, Client) {
    let server = Database::new(config).serve();
    let (admin, anonymous) = (server.admin(), server.anonymous());
    (server, admin, anonymous)
}

/// A file of the data that is not part of the project. A test that calls this is marked
/// `#[ignore]`, and `scripts/test` runs it when the data is at hand.
pub fn shared(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("STEMMA_SHARED").expect("STEMMA_SHARED is not set"))
        .join("data")
        .join(path)
}

/// Waits for something that happens in the background. The deadline only stops a hang.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(90);
    while !holds() {
        assert!(Instant::now() < deadline, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(15));
    }
}

/// Runs `work(0)` to `work(count - 1)` at once.
pub fn together<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (barrier, work) = (&std::sync::Barrier::new(count), &work);
    std::thread::scope(|scope| {
        let start = |index| {
            scope.spawn(move || {
                barrier.wait();
                work(index)
            })
        };
        (0..count)
            .map(start)
            .collect::<Vec<_>>()
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

pub fn in_seconds(seconds: i64) -> String {
    (chrono::Utc::now() + chrono::Duration::seconds(seconds))
        .to_rfc3339_opts(chrono::SecondsFormat::Micros, true)
}

#[track_caller]
pub fn assert_holds(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in: {text}");
    }
}

/// A history file that saves and publishes `count` tags, long ago.
pub fn old_tags(count: usize) -> String {
    let events = (0..count).flat_map(|id| {
        let common = json!({ "event": "publish", "type": "tags", "id": id.to_string(),
            "revision": "0000000a", "at": "2020-01-01T00:00:00Z" });
        let mut save = common.clone();
        (save["event"], save["parents"]) = (json!("save"), json!([]));
        [save, common]
    });
    lines(&events.collect::<Vec<_>>())
}

pub fn lines(events: &[Value]) -> String {
    events.iter().map(|event| format!("{event}\n")).collect()
}
