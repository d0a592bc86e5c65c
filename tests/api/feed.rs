//! The change feed and webhooks. `tests/clients` checks the signatures with the standardwebhooks
//! library.

use std::time::Duration;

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

#[test]
fn a_receiver_that_was_down_gets_every_event_in_order_even_across_a_restart() {
    let receiver = Receiver::start();
    let (url, secret) = (&receiver.url, HOOK_SECRET);
    (receiver.refusals.lock().unwrap()).extend(["503 Unavailable", ""].repeat(100));
    let hooks = format!(
        "[webhooks]\nall = {{ url = \"{url}/all\", secret = \"{secret}\" }}\nsite = \
         {{ url = \"{url}/PRIVATE\", secret_env = \"HOOK\", events = \"public\" }}\n"
    );
    let database = Database::new(&format!("{SITE}{hooks}"));
    assert_holds(
        &failed(database.run(&["serve", "--listen", "127.0.0.1:0"])),
        &["webhooks.site", "HOOK"],
    );
    let mut first = database.serve_with(&[("HOOK", secret)]);
    let admin = first.admin();
    admin.create(&draft("tags/t"), json!({}));
    admin.post("tags/t/publish");
    admin.save(&draft("tags/t"), json!({ "name": "x" }));
    admin.delete("tags/t");
    eventually("deliveries are retried", || receiver.all().len() >= 4);
    first.terminate();
    assert!(
        first.log().contains("a webhook delivery failed")
            && !first.log().contains("PRIVATE")
            && !first.log().contains(secret)
    );

    receiver.refusals.lock().unwrap().clear();
    let _servers = together(2, |_| database.serve_with(&[("HOOK", secret)]));
    let received = receiver.accepted(6);
    let kinds = |path: &str| {
        received
            .iter()
            .filter(|it| it.path == path)
            .map(|it| it.body["type"].clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(kinds("/all"), ["save", "publish", "save", "delete"]);
    assert_eq!(kinds("/PRIVATE"), ["publish", "delete"]);
}

#[test]
fn a_receiver_that_asks_for_a_pause_gets_it_and_the_same_id_again() {
    let receiver = Receiver::start();
    (receiver.refusals.lock().unwrap()).push_back("429 Too Many Requests\r\nRetry-After: 3");
    let (_server, admin, _) = site_with(&receiver.config(""));
    admin.create(&draft("tags/t"), json!({}));
    receiver.accepted(1);
    let [refused, accepted] = &receiver.all()[..] else {
        panic!("{:?}", receiver.all())
    };
    assert_eq!(refused.id, accepted.id);
    assert!(accepted.at - refused.at >= Duration::from_secs(3));
}

#[test]
fn a_hook_on_loopback_needs_no_certificates_and_takes_no_proxy() {
    let (receiver, proxy) = (Receiver::start(), Receiver::start());
    let far = format!("[webhooks.far]\nurl = \"http://site.invalid/\"\nsecret = \"{HOOK_SECRET}\"");
    let database = Database::new(&receiver.config(&far));
    let variables = [
        ("http_proxy", proxy.url.as_str()),
        ("HTTP_PROXY", &proxy.url),
        ("no_proxy", ""),
        ("NO_PROXY", ""),
        ("SSL_CERT_FILE", "/dev/null"),
        ("SSL_CERT_DIR", "/dev/null"),
    ];
    let server = database.serve_with(&variables);
    server.admin().create(&draft("tags/t"), json!({}));
    assert_eq!(receiver.accepted(1)[0].path, "/");
    let proxied = Vec::from_iter(proxy.accepted(1).into_iter().map(|it| it.path));
    assert_eq!(proxied, ["http://site.invalid/"]);

    let secure = database.with(&receiver.config("").replace("http:", "https:"));
    let mut serve = secure.command(&["serve", "--listen", "127.0.0.1:0"]);
    let message = failed(serve.envs(variables).output().unwrap());
    assert_holds(&message, &["webhooks.site", "ca-certificates"]);
}

fn sizes(deliveries: &[Delivery]) -> Vec<usize> {
    let size = |delivery: &Delivery| ids(&delivery.body["data"]).len();
    deliveries.iter().map(size).collect()
}

#[test]
fn a_branch_or_an_import_is_one_batch_of_bounded_size() {
    let receiver = Receiver::start();
    let (server, admin, _) = site_with(&receiver.config("events = \"public\"\nbatch_seconds = 1"));
    let _second = server.database.serve();
    admin.open_branch("b");
    let pages = (0..30).map(|n| object(&format!("people/{n}"), json!({})));
    admin.create_all(&on("b", "operations"), pages);
    admin.post("system/branches/b/publish").is(200);
    let first = &receiver.accepted(1)[0].body;
    let feed = admin.all("system/changes?filter[public]=true");
    assert_eq!(first["type"], "batch");
    assert_eq!(ids(&first["data"]), ids(&json!(feed)));
    assert_eq!(first["data"][29]["attributes"], feed[29]["attributes"]);

    server.database.import(old_tags(1100));
    assert_eq!(sizes(&receiver.accepted(3)), [30, 1000, 100]);
    let refused = server.database.with(&receiver.config("batch_seconds = 0"));
    assert_holds(&refused.refusal(), &["stemma.toml:", "from 1 to 3600"]);
}

#[test]
fn a_batch_is_sent_even_if_it_is_never_quiet_and_is_repeated_as_it_was() {
    let receiver = Receiver::start();
    (receiver.refusals.lock().unwrap()).push_back("503 Unavailable");
    let (_server, admin, _) = site_with(&receiver.config("batch_seconds = 1"));
    let mut count = 0;
    eventually("a batch is repeated while events keep coming", || {
        count += 1;
        admin.create(&draft(&format!("tags/{count}")), json!({}));
        std::thread::sleep(Duration::from_millis(100));
        receiver.all().len() >= 2
    });
    let all = receiver.all();
    assert_eq!((&all[0].id, &all[0].body), (&all[1].id, &all[1].body));
    eventually("every event arrives once", || {
        sizes(&receiver.accepted(1)).iter().sum::<usize>() == count
    });
}
