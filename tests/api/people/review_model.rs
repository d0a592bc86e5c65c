//! Random work by three publishers on a type with `review = true`.
//!
//! Each save writes a value that names its writer, and that no other save has. The model knows which
//! values were on show when someone else approved. No other value may ever be live.

use std::collections::{BTreeMap, BTreeSet};

use super::*;

const CONFIG: &str =
    "[types.articles]\nreview = true\nattributes.a.type = 'string'\nattributes.b.type = 'string'";
const NAMES: [&str; 3] = ["ada", "ben", "cy"];
const SEEDS: u64 = 8;
const STEPS: usize = 130;

fn values(reply: &Reply) -> Vec<String> {
    ["a", "b"]
        .iter()
        .filter_map(|it| Some(reply.json["data"]["attributes"][it].as_str()?.to_owned()))
        .collect()
}

struct Run<'a> {
    server: &'a Server,
    name: String,
    branch: String,
    random: StdRng,
    revisions: Vec<String>,
    /// Each with the values that it showed when it was asked for.
    reviews: Vec<(String, Vec<String>)>,
    /// By review.
    approved: BTreeMap<String, Vec<String>>,
    has_been_live: BTreeSet<String>,
}

impl Run<'_> {
    /// Returns the action's name, and whether the server did it.
    fn act(&mut self, who: &str, client: &Client, serial: usize) -> (&'static str, bool) {
        let (name, branch, random) = (self.name.as_str(), self.branch.clone(), &mut self.random);
        let (field, value) = (
            *["a", "b"].choose(random).unwrap(),
            format!("{who} {name} {serial}"),
        );
        let (fields, old) = (
            json!({ field: value }),
            self.revisions.choose(random).unwrap().clone(),
        );
        let post = |path: &str| resolving(client, "POST", path, Value::Null, &json!(value));
        let is_of_branch = random.random_bool(0.4);
        let (subject, view) = if is_of_branch {
            (branch.as_str(), on(&branch, name))
        } else {
            (name, draft(name))
        };
        let (action, reply) = match random.random_range(0..32) {
            0..5 => ("save", client.try_save(&view, fields)),
            5 => ("live save", client.try_save(name, fields)),
            6 => (
                "stale live save",
                client.try_save(&format!("{name}?baseVersion=id:{old}"), fields),
            ),
            7 => (
                "restore",
                client.post(&at(&old, &format!("{name}/restore"))),
            ),
            8 => ("discard", client.delete(&view)),
            9 => ("unpublish", client.post(&format!("{name}/unpublish"))),
            10 => ("merge", post(&format!("system/branches/{branch}/merge"))),
            11 => ("publish old", post(&at(&old, &format!("{name}/publish")))),
            12 => {
                let update = json!({ "op": "update", "data": object(name, fields) });
                let publish = json!({ "op": "update", "href": format!("{name}/publish") });
                (
                    "batch",
                    client.operations(&draft("operations"), vec![update, publish]),
                )
            }
            13..15 => {
                let mut attributes = json!({ "at": in_seconds(LATER), "action": "publish" });
                let scope = if is_of_branch {
                    json!({ "branch": branch })
                } else {
                    json!({ "resourceType": "articles", "resourceId": &name[9..] })
                };
                json_patch::merge(&mut attributes, &scope);
                let made = client.post_system("schedules", attributes);
                let is_done = made.status == 201
                    && run_schedule(self.server, &made.text_at("/data/id")).attribute("state")
                        == "done";
                return ("schedule", is_done);
            }
            15..20 if is_of_branch => (
                "publish branch",
                post(&format!("system/branches/{branch}/publish")),
            ),
            15..20 => ("publish", post(&format!("{name}/publish"))),
            20..25 => {
                let reply = try_ask(client, subject);
                if reply.status == 201 {
                    self.reviews
                        .push((reply.text_at("/data/id"), values(&client.get(&view))));
                }
                return ("ask", reply.status == 201);
            }
            number => {
                let Some((review, shown)) = self.reviews.iter().rev().take(2).choose(random) else {
                    return ("answer nothing", false);
                };
                let state = if number == 25 { "declined" } else { "approved" };
                let is_done = answer(client, review, state).status == 200;
                if is_done && state == "approved" {
                    let theirs = shown.iter().filter(|it| !it.starts_with(who));
                    self.approved
                        .entry(review.clone())
                        .or_default()
                        .extend(theirs.cloned());
                } else if is_done {
                    self.approved.remove(review);
                }
                return (state, is_done);
            }
        };
        self.revisions.extend(
            reply.json["data"]["meta"]["revision"]["id"]
                .as_str()
                .map(str::to_owned),
        );
        (action, reply.status < 300)
    }
}

#[test]
fn nothing_goes_live_that_someone_else_has_not_approved() {
    let (server, admin, anonymous) = site_with(CONFIG);
    let people = NAMES.map(|name| person(&server, name, "publisher"));
    let runs = together(SEEDS as usize, |seed| {
        let name = format!("articles/{seed}");
        let mut run = Run {
            server: &server,
            revisions: vec![admin.create(&draft(&name), json!({}))],
            branch: String::new(),
            name,
            random: StdRng::seed_from_u64(seed as u64),
            reviews: Vec::new(),
            approved: BTreeMap::new(),
            has_been_live: BTreeSet::new(),
        };
        let mut log = Vec::new();
        for serial in 0..STEPS {
            if admin.get(&format!("system/branches/{}", run.branch)).json["data"]["attributes"]["state"]
                != "open"
            {
                run.branch = format!("b{seed}-{serial}");
                admin.open_branch(&run.branch).is(201);
            }
            let index = run.random.random_range(0..NAMES.len());
            log.push(run.act(NAMES[index], &people[index], serial));
            for value in values(&anonymous.get(&run.name)) {
                let is_approved = run.approved.values().flatten().any(|it| *it == value);
                assert!(
                    !run.has_been_live.insert(value.clone()) || is_approved,
                    "seed {seed}: {value} after {log:?}"
                );
            }
        }
        log
    });
    let seen = BTreeSet::from_iter(runs.concat());
    for action in ["publish", "publish branch", "schedule", "approved"] {
        assert!(
            seen.contains(&(action, true)) && seen.contains(&(action, false)),
            "{action}: {seen:?}"
        );
    }
}
