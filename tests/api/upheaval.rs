//! Two servers are written to and read from, while they and their database are killed, restored and
//! failed over.
//!
//! Each fault ends an era. A title may be shown in an era only if the database held it when the era
//! began, or if it was sent during the era.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use crate::backups::{ARTICLES, NOTES, with_swapped_keys};
use crate::support::*;

/// A title, and the eras that its request may have met.
type Sighting = (String, RangeInclusive<usize>);

#[derive(Default)]
struct World {
    addresses: Mutex<Vec<String>>,
    faults_begun: AtomicUsize,
    faults_ended: AtomicUsize,
    sent: Mutex<Vec<Sighting>>,
    shown: Mutex<Vec<Sighting>>,
    acknowledged: AtomicUsize,
    is_over: AtomicBool,
}

impl World {
    /// Sends one request to either server. The reply is `None` if that is down.
    fn send(
        &self,
        random: &mut StdRng,
        request: impl FnOnce(Client) -> reqwest::Result<Reply>,
    ) -> (Option<Reply>, RangeInclusive<usize>) {
        let client = Client::new(self.addresses.lock().unwrap().choose(random).unwrap());
        let first = self.faults_ended.load(SeqCst);
        let reply = request(client).ok();
        std::thread::sleep(std::time::Duration::from_millis(10));
        (reply, first..=self.faults_begun.load(SeqCst))
    }

    fn write(&self, random: &mut StdRng) {
        let (id, number) = (random.random_range(0..3), random.random::<u64>());
        let (name, is_draft, title) = match random.random_range(0..4) {
            0 => (format!("notes/{id}"), false, format!("PRIVATE {number}")),
            1 => (format!("articles/{id}"), true, format!("PRIVATE {number}")),
            _ => (format!("articles/{id}"), false, format!("public {number}")),
        };
        let body = json!({ "data": object(&name, json!({ "title": title })) }).to_string();
        let path = if is_draft { draft(&name) } else { name };
        let patch = |client: Client| client.bearer(ADMIN_SECRET).try_send("PATCH", &path, body);
        let (reply, eras) = self.send(random, patch);
        self.sent.lock().unwrap().push((title, eras));
        let is_acknowledged = reply.is_some_and(|reply| reply.status == 200);
        self.acknowledged.fetch_add(is_acknowledged.into(), SeqCst);
    }

    fn read(&self, random: &mut StdRng) {
        let paths = ["articles", "articles/0", "articles/1", "articles/still"];
        let path = paths.choose(random).unwrap();
        let (reply, eras) = self.send(random, |client| client.try_send("GET", path, ""));
        let text = reply.map(|reply| reply.text()).unwrap_or_default();
        assert!(!text.contains("PRIVATE"), "{path}: {text}");
        if text.contains("\"attributes\"") {
            let titles = titles(&text).map(|title| (title, eras.clone()));
            self.shown.lock().unwrap().extend(titles);
        }
    }

    /// Lets the clients work on the database as it is now.
    fn let_work(&self) {
        let (writes, reads) = (
            self.acknowledged.load(SeqCst),
            self.shown.lock().unwrap().len(),
        );
        eventually("the clients get on", || {
            self.acknowledged.load(SeqCst) > writes + 20
                && self.shown.lock().unwrap().len() > reads + 60
        });
    }
}

fn titles(text: &str) -> impl Iterator<Item = String> {
    let after_names = text.split("\"title\":\"").skip(1);
    after_names.map(|rest| rest.split('"').next().unwrap().to_owned())
}

/// Ends the clients even if the test fails.
struct Ending<'a>(&'a World);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, SeqCst);
    }
}

#[derive(Debug, Clone, Copy)]
enum Fault {
    KillServer,
    KillDatabase,
    Restore(usize),
    Failover,
}

#[test]
fn no_reply_shows_what_is_private_or_what_the_database_does_not_hold() {
    let config = format!("{NOTES}{ARTICLES}");
    let mut primary = OtherPostgres::new("", "");
    let proxy = Proxy::to_other(&primary, &config);
    let mut servers = [proxy.database.serve(), proxy.database.serve()];
    for name in (0..3).flat_map(|id| [format!("articles/{id}"), format!("notes/{id}")]) {
        let title = if name.starts_with("notes") {
            "PRIVATE"
        } else {
            "first"
        };
        servers[0].admin().create(&name, json!({ "title": title }));
    }
    let swapped = with_swapped_keys();
    let backups = [swapped.back_up("backup"), proxy.database.back_up("backup")];

    let world = World::default();
    *world.addresses.lock().unwrap() = servers.iter().map(|it| it.address.clone()).collect();
    let holdings = |postgres: &OtherPostgres| {
        HashSet::<String>::from_iter(titles(
            &postgres.sql("SELECT attributes FROM stemma.contents"),
        ))
    };
    let mut held = vec![holdings(&primary)];
    let mut random = StdRng::seed_from_u64(12);
    use Fault::*;
    let mut faults = [KillServer, KillDatabase, Restore(0), Restore(1), Failover].repeat(2);
    faults.shuffle(&mut random);
    std::thread::scope(|scope| {
        let (world, _ending) = (&world, Ending(&world));
        for seed in 0..5 {
            scope.spawn(move || {
                let mut random = StdRng::seed_from_u64(seed);
                while !world.is_over.load(SeqCst) {
                    [World::write, World::read][usize::from(seed > 1)](world, &mut random);
                }
            });
        }
        for (era, fault) in faults.iter().enumerate() {
            let standby = matches!(fault, Failover).then(|| primary.standby());
            standby.iter().for_each(OtherPostgres::stop_following);
            // Nothing else changes this article, so once cached it would stay so.
            let title = format!("still {era}");
            servers[0].wait_for_health();
            let (admin, fields) = (servers[0].admin(), json!({ "title": title }));
            admin.try_create("articles/still", fields.clone());
            admin.save("articles/still", fields);
            held[era].insert(title);
            world.let_work();

            world.faults_begun.fetch_add(1, SeqCst);
            match (fault, standby) {
                (_, Some(standby)) => {
                    standby.promote();
                    proxy.lead_to(&standby);
                    primary = standby;
                }
                (Restore(which), _) => {
                    succeeded(
                        proxy
                            .database
                            .run(&["restore", "--replace", &backups[*which]]),
                    );
                }
                (KillDatabase, _) => {
                    primary.stop();
                    primary.resume();
                }
                _ => {
                    let which = random.random_range(0..2);
                    servers[which] = proxy.database.serve();
                    world.addresses.lock().unwrap()[which] = servers[which].address.clone();
                }
            }
            world.faults_ended.fetch_add(1, SeqCst);
            held.push(holdings(&primary));
            world.let_work();
        }
    });

    for (title, eras) in world.sent.into_inner().unwrap() {
        eras.for_each(|era| _ = held[era].insert(title.clone()));
    }
    for (title, eras) in world.shown.into_inner().unwrap() {
        let is_held = eras.clone().any(|era| held[era].contains(&title));
        assert!(
            is_held,
            "{title:?} was shown in the eras {eras:?} of {faults:?}"
        );
    }
}
