//! Random sequences of editorial actions, taken on both the server and a plain model.

mod model;
mod schedules;

use std::collections::BTreeSet;

use model::{FIELDS, Model, View};

use crate::support::*;

const SEEDS: u64 = 16;
const STEPS: usize = 60;

#[derive(Clone)]
enum Plan {
    Publish(usize),
    Unpublish(Option<usize>),
    Branch(String),
}

struct Schedule {
    id: String,
    plan: Plan,
    is_void: bool,
}

/// What came of one action.
struct Step {
    name: &'static str,
    /// The server's reply, and whether that says that it was done.
    reply: Reply,
    is_done: bool,
    expected: Option<()>,
    /// The revision that someone asked to publish. A write that goes live asks for the revision
    /// that it makes.
    asked: Option<usize>,
}

fn step(name: &'static str, reply: Reply, expected: Option<()>) -> Step {
    Step {
        name,
        is_done: reply.status < 300,
        reply,
        expected,
        asked: None,
    }
}

/// The life of one id.
struct Run<'a> {
    server: &'a Server,
    admin: Client,
    name: String,
    model: Model,
    random: StdRng,
    branches: Vec<String>,
    schedules: Vec<Schedule>,
    /// Instants, and the id of the revision that was live at each.
    moments: Vec<(String, Option<String>)>,
    exports: Vec<String>,
}

impl Run<'_> {
    fn id(&self, index: usize) -> String {
        self.model.revisions[index].id.clone()
    }

    fn act(&mut self, serial: usize) -> Step {
        let field = self.random.random_range(0..3);
        let edit = (field, json!(format!("{}-01-01", 1000 + serial)));
        let fields = json!({ FIELDS[field]: edit.1 });
        let count = self.model.revisions.len();
        let chosen = self.random.random_range(count.saturating_sub(6)..count);
        let branch = self.branches.choose(&mut self.random).unwrap().clone();
        let (admin, name, chosen_id) = (self.admin.clone(), self.name.clone(), self.id(chosen));
        let views = [
            (View::Working, draft(&name)),
            (View::Live, name.clone()),
            (View::Branch(&branch), on(&branch, &name)),
        ];
        let (view, path) = views.choose(&mut self.random).unwrap().clone();
        let asks_for_new = matches!(view, View::Live).then_some(count);
        // Dead ends are left soon, and a schedule is mostly followed by something that could void
        // it.
        let number = match self.random.random_range(0..40) {
            ..25 if self.model.is_wholly_erased() => 33,
            number @ ..24 if self.model.deleted => [22, 22, 22, 32, 32, 33][number % 6],
            ..8 if self.model.live.is_none() => 13,
            0..3 if !self.schedules.is_empty() => 18,
            number => number,
        };
        let model = &mut self.model;
        match number {
            0..10 => Step {
                asked: asks_for_new,
                ..step(
                    "save",
                    admin.try_save(&path, fields),
                    model.save(view, &edit, None),
                )
            },
            10..13 => {
                let path = format!(
                    "{path}{}baseVersion=id:{chosen_id}",
                    if path.contains('?') { '&' } else { '?' }
                );
                Step {
                    asked: asks_for_new,
                    ..step(
                        "stale save",
                        admin.try_save(&path, fields),
                        model.save(view, &edit, Some(chosen)),
                    )
                }
            }
            13..18 => {
                let source = if number < 16 { model.tip } else { chosen };
                let reply =
                    admin.post(&at(&model.revisions[source].id, &format!("{name}/publish")));
                Step {
                    asked: Some(source),
                    ..step("publish", reply, model.publish(source))
                }
            }
            18 => step(
                "unpublish",
                admin.post(&format!("{name}/unpublish")),
                model.unpublish(),
            ),
            19..22 => {
                let label = if matches!(view, View::Branch(_)) {
                    "staged deletion"
                } else {
                    "delete"
                };
                step(label, admin.delete(&path), model.delete(view))
            }
            22..24 => step(
                "restore",
                admin.post(&at(&chosen_id, &format!("{name}/restore"))),
                model.restore(chosen),
            ),
            24..29 => self.end_branch(&branch, number > 24),
            29..32 => step(
                "erase",
                admin.post(&at(&chosen_id, &format!("{name}/erase"))),
                model.erase(Some(chosen)),
            ),
            32 => step(
                "erase all",
                admin.post(&format!("{name}/erase?wholeHistory=true")),
                model.erase(None),
            ),
            33 => {
                let expected = model.is_wholly_erased().then(|| *model = Model::new());
                if expected.is_some() {
                    self.schedules
                        .iter_mut()
                        .for_each(|it| it.is_void |= !matches!(it.plan, Plan::Branch(_)));
                }
                step(
                    "reuse",
                    admin.try_create(&draft(&name), json!({ "title": "start" })),
                    expected,
                )
            }
            34 if serial.is_multiple_of(2) => {
                self.exports.push(self.server.database.export());
                let said = self
                    .server
                    .database
                    .import(self.exports.choose(&mut self.random).unwrap());
                assert_holds(&said, &["Imported 0 events"]);
                step("import", admin.get(""), Some(()))
            }
            _ if self.schedules.len() > number % 2 => self.run_schedule(),
            _ => self.schedule(branch, chosen),
        }
    }

    fn end_branch(&mut self, branch: &str, publishes: bool) -> Step {
        let (path, head) = (
            format!("system/branches/{branch}"),
            self.model.head(View::Branch(branch)),
        );
        let deletes = self
            .model
            .branches
            .get(branch)
            .is_some_and(|head| head.removed);
        let reply = self.admin.post(&format!(
            "{path}/{}",
            if publishes { "publish" } else { "merge" }
        ));
        let expected = self.model.end_branch(branch, publishes);
        if reply.status >= 300 {
            self.admin.delete(&path).is(204);
            self.model.branches.remove(branch);
        }
        self.branches.retain(|other| other != branch);
        let name = if deletes {
            "end a branch that deletes"
        } else {
            "end a branch"
        };
        Step {
            asked: head.filter(|_| publishes),
            ..step(name, reply, expected)
        }
    }

    /// Learns the ids of new revisions, and compares every revision, link and view.
    fn check(&mut self) {
        let (admin, anonymous, name) = (&self.admin, &self.server.anonymous(), &self.name);
        let mut history = admin.all(&format!(
            "{name}/version-history?fields[articles]=title,slug,day"
        ));
        history.reverse();
        let kept: Vec<usize> = (0..self.model.revisions.len())
            .filter(|it| !self.model.revisions[*it].erased)
            .collect();
        assert_eq!(history.len(), kept.len());
        for (index, data) in kept.iter().zip(&history) {
            let (known, served) = (
                &mut self.model.revisions[*index].id,
                data["meta"]["revision"]["id"].as_str().unwrap(),
            );
            assert!(known.is_empty() || known == served);
            *known = served.to_owned();
        }
        let model = &self.model;
        for (&index, data) in kept.iter().zip(&history) {
            assert_eq!(
                FIELDS.map(|field| data["attributes"][field].clone()),
                model.revisions[index].values
            );
            for (link, expected) in model.links(index).as_object().unwrap() {
                let served = data["links"].get(link).map_or(Vec::new(), |it| {
                    it.as_array().cloned().unwrap_or_else(|| vec![it.clone()])
                });
                let served: Value = served
                    .iter()
                    .map(|it| {
                        it["href"]
                            .as_str()
                            .unwrap()
                            .split("resourceVersion=")
                            .nth(1)
                            .unwrap()
                    })
                    .collect();
                assert_eq!(&served, expected, "{link} of revision {index}");
            }
        }
        let mut views = vec![
            (anonymous, "rel:latest-version".to_owned(), View::Live),
            (admin, "rel:working-copy".to_owned(), View::Working),
        ];
        views.extend(
            self.branches
                .iter()
                .map(|branch| (admin, format!("onBranch:{branch}"), View::Branch(branch))),
        );
        for (client, text, view) in views {
            let listed = client
                .get(&version(
                    &text,
                    &format!("articles?fields[articles]=&filter[id]={}", &name[9..]),
                ))
                .is(200);
            assert_eq!(
                listed.json["data"][0]["meta"]["revision"]["id"],
                json!(model.head(view).map(|it| self.id(it))),
                "{text}"
            );
        }
        if model.live.is_some() {
            let versions = model
                .versions
                .iter()
                .rev()
                .filter(|version| kept.contains(version));
            assert_eq!(
                anonymous.history(name),
                versions
                    .map(|version| self.id(*version))
                    .collect::<Vec<_>>()
            );
        }
    }

    /// The promise itself, on what the public reads: only what someone asked for goes live.
    fn check_approval(&self, before: &Model, asked: Option<usize>) {
        let served =
            self.server.anonymous().get(&self.name).json["data"]["meta"]["revision"]["id"].clone();
        if served.is_null()
            || before
                .live
                .is_some_and(|live| served == before.revisions[live].id)
        {
            return;
        }
        let asked = asked.unwrap_or_else(|| panic!("{served} went live, or came back, unasked"));
        let live = self
            .model
            .revisions
            .iter()
            .find(|revision| served == revision.id)
            .unwrap();
        let is_its_merge = before
            .last_version()
            .is_some_and(|previous| live.parents == [previous, asked]);
        assert!(
            served == self.id(asked) || is_its_merge,
            "{served} is live, though {} was asked for",
            self.id(asked)
        );
    }

    fn check_the_past(&self) {
        for (instant, live) in &self.moments {
            let is_kept = |id: &&String| {
                self.model
                    .revisions
                    .iter()
                    .any(|it| it.id == **id && !it.erased)
            };
            let served = self.admin.get(&as_of(instant, &self.name));
            assert_eq!(
                served.json["data"]["meta"]["revision"]["id"],
                json!(live.as_ref().filter(is_kept))
            );
        }
    }
}

#[test]
fn random_workflows_agree_with_the_model_and_survive_an_export() {
    let (server, admin, _) = site();
    let (mut serial, mut seen) = (0, BTreeSet::new());
    for seed in 0..SEEDS {
        let mut run = Run {
            server: &server,
            admin: admin.clone(),
            name: format!("articles/{seed}"),
            model: Model::new(),
            random: StdRng::seed_from_u64(seed),
            branches: Vec::new(),
            schedules: Vec::new(),
            moments: Vec::new(),
            exports: Vec::new(),
        };
        admin.create(&draft(&run.name), json!({ "title": "start" }));
        run.check();
        run.exports.push(server.database.export());
        for _ in 0..STEPS {
            serial += 1;
            if run.branches.len() < 2 {
                run.branches
                    .push(admin.open_branch(&serial.to_string()).text_at("/data/id"));
            }
            run.moments
                .push((in_seconds(0), run.model.live.map(|live| run.id(live))));
            let before = run.model.clone();
            let Step {
                name,
                reply,
                is_done,
                expected,
                asked,
            } = run.act(serial);
            assert_eq!(
                is_done,
                expected.is_some(),
                "seed {seed}: {name}: {}: {}",
                reply.request,
                reply.text()
            );
            run.void_schedules(&before);
            run.check();
            run.check_approval(&before, asked);
            seen.insert((name, is_done));
        }
        run.check_the_past();
    }
    for name in [
        "stale save",
        "publish",
        "staged deletion",
        "end a branch that deletes",
        "erase",
        "erase all",
        "reuse",
        "run a publish",
        "run an unpublish",
    ] {
        assert!(
            seen.contains(&(name, true)) && seen.contains(&(name, false)),
            "{name}: {seen:?}"
        );
    }
    assert!(
        [
            ("import", true),
            ("run a branch", true),
            ("run a void schedule", false)
        ]
        .iter()
        .all(|it| seen.contains(it))
    );

    let (file, copy) = (server.database.export(), Database::new(SITE));
    assert!(file.matches("\"event\":\"save\"").count() > 200 && file.contains("Merge"));
    copy.import(&file);
    assert_eq!(copy.export(), file);
    let copy = copy.serve();
    for seed in 0..SEEDS {
        let [one, other] = [&server, &copy].map(|it| {
            it.admin()
                .with("host", "a")
                .get(&format!("articles/{seed}/version-history"))
                .json
        });
        assert_eq!(one, other);
    }
}
