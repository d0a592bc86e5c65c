//! The change feed and webhooks. `tests/clients` checks the signatures with the standardwebhooks
//! library.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use crate::support::*;

#[test]
fn a_reader_polling_during_concurrent_writes_misses_nothing() {
    let (first, admin, _) = site();
    let second = first.database.serve();
    let clients = [first.admin(), second.admin()];
    let results = together(7, |index| {
        if index < 6 {
            let path = format!("tags/{index}");
            let created = clients[index % 2].create(&draft(&path), json!({}));
            return (0..20)
                .map(|n| {
                    clients[n % 2].save(&draft(&path), json!({ "name": format!("MARKER{n}") }))
                })
                .chain([created])
                .collect();
        }
        let (mut url, mut seen) = ("system/changes?page[size]=7".to_owned(), Vec::new());
        eventually("all events arrive", || {
            let page = admin.get(&url).is(200);
            assert!(!page.text().contains("MARKER"));
            for event in page.at("/data").as_array().unwrap() {
                seen.push(event["attributes"]["revision"].as_str().unwrap().to_owned());
                assert_eq!(event["id"], seen.len().to_string());
            }
            url = page.text_at("/meta/resume/href");
            seen.len() == 126
        });
        seen
    });
    assert!(
        results[..6]
            .iter()
            .flatten()
            .all(|revision| results[6].contains(revision))
    );
}

#[derive(Default)]
struct Receiver {
    is_up: AtomicBool,
    refusals: AtomicUsize,
    /// Each delivery's path and event.
    received: Mutex<Vec<(String, Value)>>,
}

fn receiver() -> (String, Arc<Receiver>) {
    let (listener, receiver) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        Arc::new(Receiver::default()),
    );
    let result = (
        format!("http://{}", listener.local_addr().unwrap()),
        receiver.clone(),
    );
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten().map(BufReader::new) {
            let head: Vec<String> = stream
                .by_ref()
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty())
                .collect();
            let Some(length) = head
                .iter()
                .find_map(|line| line.strip_prefix("content-length: "))
            else {
                continue;
            };
            let mut body = vec![0; length.parse().unwrap()];
            if stream.read_exact(&mut body).is_ok() && receiver.is_up.load(Ordering::SeqCst) {
                receiver.received.lock().unwrap().push((
                    head[0].split(' ').nth(1).unwrap().to_owned(),
                    serde_json::from_slice(&body).unwrap(),
                ));
                let _ = stream
                    .get_mut()
                    .write_all(b"HTTP/1.1 204 No Content\r\nconnection: close\r\n\r\n");
            } else if receiver.refusals.fetch_add(1, Ordering::SeqCst) % 2 == 0 {
                let _ = stream
                    .get_mut()
                    .write_all(b"HTTP/1.1 503 Unavailable\r\nconnection: close\r\n\r\n");
            }
        }
    });
    result
}

#[test]
fn a_receiver_that_was_down_gets_every_event_in_order_even_across_a_restart() {
    let (url, receiver) = receiver();
    let secret = format!("whsec_{}", "c2VjcmV0".repeat(5));
    let hooks = format!(
        "[webhooks]\nall = {{ url = \"{url}/all\", secret = \"{secret}\" }}\nsite = \
         {{ url = \"{url}/PRIVATE\", secret_env = \"HOOK\", events = \"public\" }}\n"
    );
    let database = Database::new(&format!("{SITE}{hooks}"));
    assert_holds(
        &failed(database.run(&["serve", "--listen", "127.0.0.1:0"])),
        &["webhooks.site", "HOOK"],
    );
    let mut first = database.serve_with(&[("HOOK", &secret)]);
    let admin = first.admin();
    admin.create(&draft("tags/t"), json!({}));
    admin.post("tags/t/publish");
    admin.save(&draft("tags/t"), json!({ "name": "x" }));
    admin.delete("tags/t");
    eventually("deliveries are retried", || {
        receiver.refusals.load(Ordering::SeqCst) >= 4
    });
    first.terminate();
    assert!(
        first.log().contains("a webhook delivery failed")
            && !first.log().contains("PRIVATE")
            && !first.log().contains(&secret)
    );

    receiver.is_up.store(true, Ordering::SeqCst);
    let _servers = together(2, |_| database.serve_with(&[("HOOK", &secret)]));
    eventually("all events are delivered", || {
        receiver.received.lock().unwrap().len() >= 6
    });
    let received = receiver.received.lock().unwrap();
    let kinds = |path: &str| {
        received
            .iter()
            .filter(|it| it.0 == path)
            .map(|it| it.1["type"].clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(kinds("/all"), ["save", "publish", "save", "delete"]);
    assert_eq!(kinds("/PRIVATE"), ["publish", "delete"]);
}
