//! Random sequences of editorial actions against a plain model that walks the graph for every answer.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::*;

const FIELDS: [&str; 3] = ["title", "slug", "day"];

#[derive(Clone)]
struct Revision {
    id: String,
    parents: Vec<usize>,
    values: [Value; 3],
    branch: Option<String>,
}

/// One resource. Revisions are named by their place in `revisions`.
#[derive(Clone, Default)]
struct Model {
    revisions: Vec<Revision>,
    versions: Vec<usize>,
    live: Option<usize>,
    tip: usize,
    deleted: bool,
    /// Each open branch's head, and whether it stages a deletion.
    branches: BTreeMap<String, (usize, bool)>,
}

impl Model {
    fn ancestors(&self, of: usize) -> BTreeSet<usize> {
        let mut found = BTreeSet::from([of]);
        for index in (0..=of).rev() {
            if found.contains(&index) {
                found.extend(&self.revisions[index].parents);
            }
        }
        found
    }

    fn working(&self) -> Option<usize> {
        (!self.deleted).then_some(self.tip)
    }

    fn is_pending(&self) -> bool {
        !self.deleted && !self.versions.contains(&self.tip)
    }

    fn on(&self, branch: &str) -> Option<usize> {
        self.branches.get(branch).map_or(self.live, |&(head, removed)| (!removed).then_some(head))
    }

    fn add(&mut self, parents: Vec<usize>, values: [Value; 3], branch: Option<&str>) -> usize {
        self.revisions.push(Revision { id: String::new(), parents, values, branch: branch.map(str::to_owned) });
        self.revisions.len() - 1
    }

    fn edit(&mut self, base: usize, (field, value): &(usize, Value), branch: Option<&str>) -> usize {
        let mut values = self.revisions[base].values.clone();
        values[*field] = value.clone();
        self.add(vec![base], values, branch)
    }

    fn make_live(&mut self, revision: usize) {
        if !self.is_pending() || self.ancestors(revision).contains(&self.tip) {
            (self.tip, self.deleted) = (revision, false);
        }
        self.live = Some(revision);
        if self.versions.last() != Some(&revision) {
            self.versions.push(revision);
        }
    }

    /// `None` is a conflict.
    fn merge(&mut self, target: Option<usize>, source: usize) -> Option<usize> {
        let Some(target) = target.filter(|target| !self.ancestors(source).contains(target)) else {
            return Some(source);
        };
        if self.ancestors(target).contains(&source) {
            return Some(target);
        }
        let common = &self.ancestors(target) & &self.ancestors(source);
        let bases = common
            .iter()
            .filter(|base| !common.iter().any(|other| other != *base && self.ancestors(*other).contains(base)));
        let mut values = self.revisions[target].values.clone();
        for (field, ours) in
            values.iter_mut().enumerate().filter(|(field, ours)| self.revisions[source].values[*field] != **ours)
        {
            let theirs = &self.revisions[source].values[field];
            let olds: Vec<&Value> = bases.clone().map(|base| &self.revisions[*base].values[field]).collect();
            if olds.iter().all(|old| *old == ours) {
                *ours = theirs.clone();
            } else if !olds.iter().all(|old| *old == theirs) {
                return None;
            }
        }
        Some(self.add(vec![target, source], values, None))
    }

    /// Takes a random action on both the model and the server. Returns the reply, and whether the model accepted.
    fn step(
        &mut self,
        admin: &Client,
        name: &str,
        branch: &str,
        serial: usize,
        random: &mut StdRng,
    ) -> (Reply, Option<()>) {
        let field = random.random_range(0..3);
        let change = (field, json!(format!("{}-01-01", 1000 + serial)));
        let fields = json!({ FIELDS[field]: change.1 });
        let chosen = random.random_range(self.revisions.len().saturating_sub(6)..self.revisions.len());
        let (chosen_id, last) = (self.revisions[chosen].id.clone(), self.versions.last().copied());
        let is_withdrawn = self.deleted || (self.live.is_none() && last.is_some());
        match random.random_range(0..22) {
            0..4 => (
                admin.try_save(&draft(name), fields),
                self.working().map(|base| self.tip = self.edit(base, &change, None)),
            ),
            4..6 => (
                admin.try_save(name, fields),
                self.live.map(|base| self.edit(base, &change, None)).map(|new| self.make_live(new)),
            ),
            6..10 => {
                let new = self.on(branch).map(|base| self.edit(base, &change, Some(branch)));
                (
                    admin.try_save(&on(branch, name), fields),
                    new.map(|new| _ = self.branches.insert(branch.into(), (new, false))),
                )
            }
            number @ 10..14 => {
                let source = if number < 13 { self.tip } else { chosen };
                let reply = admin.post(&at(&self.revisions[source].id, &format!("{name}/publish")));
                let is_allowed = !self.deleted && (!self.versions.contains(&source) || last == Some(source));
                (reply, is_allowed.then(|| self.merge(last, source)).flatten().map(|result| self.make_live(result)))
            }
            14 => (admin.post(&format!("{name}/unpublish")), self.working().map(|_| self.live = None)),
            15 => (admin.delete(name), self.working().map(|_| (self.live, self.deleted) = (None, true))),
            16 => (
                admin.delete(&draft(name)),
                self.is_pending()
                    .then(|| last.map_or_else(|| self.deleted = true, |_| ()))
                    .map(|()| self.tip = last.unwrap_or(self.tip)),
            ),
            17..19 => {
                let parents = [self.tip]
                    .into_iter()
                    .chain(last.filter(|last| !self.ancestors(self.tip).contains(last)))
                    .collect();
                (self.tip, self.deleted) = (self.add(parents, self.revisions[chosen].values.clone(), None), false);
                (admin.post(&at(&chosen_id, &format!("{name}/restore"))), Some(()))
            }
            19 if random.random_bool(0.3) => (
                admin.delete(&on(branch, name)),
                self.on(branch).map(|head| _ = self.branches.insert(branch.into(), (head, true))),
            ),
            number => {
                let publishes = number != 19;
                let reply =
                    admin.post(&format!("system/branches/{branch}/{}", if publishes { "publish" } else { "merge" }));
                let outcome = match self.branches.get(branch).copied() {
                    None => Some(()),
                    Some((_, true)) if self.deleted => Some(()),
                    _ if is_withdrawn => None,
                    Some((head, true)) => (publishes && self.ancestors(head).contains(&last.unwrap()))
                        .then(|| (self.live, self.deleted) = (None, true)),
                    Some((head, false)) if publishes => self.merge(last, head).map(|result| self.make_live(result)),
                    Some((head, false)) => self.merge(Some(self.tip), head).map(|result| self.tip = result),
                };
                if outcome.is_none() {
                    admin.delete(&format!("system/branches/{branch}")).is(204);
                }
                self.branches.remove(branch);
                (reply, outcome)
            }
        }
    }

    fn links(&self, index: usize) -> Value {
        let id = |index: usize| format!("id:{}", self.revisions[index].id);
        let place = self.versions.iter().position(|version| *version == index);
        let (predecessor, successor) = match place {
            Some(place) => (place.checked_sub(1).map(|place| &self.versions[place]), self.versions.get(place + 1)),
            None => (
                self.versions.iter().rfind(|version| self.ancestors(index).contains(version)),
                self.versions.iter().find(|version| self.ancestors(**version).contains(&index)),
            ),
        };
        let (working, view) =
            match self.revisions[index].branch.as_ref().filter(|branch| self.branches.contains_key(*branch)) {
                Some(branch) => (self.on(branch), format!("onBranch:{branch}")),
                None => (self.working(), "rel:working-copy".into()),
            };
        let children = (0..self.revisions.len()).filter(|child| self.revisions[*child].parents.contains(&index));
        json!({
            "latest-version": Vec::from_iter(self.live.filter(|live| *live != index).map(|_| "rel:latest-version")),
            "working-copy": Vec::from_iter(working.filter(|working| *working != index).map(|_| view)),
            "predecessor-version": Vec::from_iter(predecessor.copied().map(id)),
            "successor-version": Vec::from_iter(successor.copied().map(id)),
            "prior-working-copy": self.revisions[index].parents.iter().copied().map(id).collect::<Vec<_>>(),
            "subsequent-working-copy": children.map(id).collect::<Vec<_>>(),
        })
    }

    /// Learns the ids of new revisions, and compares every revision, link and view.
    fn check(&mut self, admin: &Client, anonymous: &Client, name: &str, branches: &[String]) {
        let mut history = admin.all(&format!("{name}/version-history?fields[articles]=title,slug,day"));
        history.reverse();
        assert_eq!(history.len(), self.revisions.len());
        for (revision, data) in self.revisions.iter_mut().zip(&history).filter(|(revision, _)| revision.id.is_empty()) {
            revision.id = data["meta"]["revision"]["id"].as_str().unwrap().to_owned();
        }
        for (index, data) in history.iter().enumerate() {
            assert_eq!(FIELDS.map(|field| data["attributes"][field].clone()), self.revisions[index].values);
            for (link, expected) in self.links(index).as_object().unwrap() {
                let served = data["links"]
                    .get(link)
                    .map_or(Vec::new(), |it| it.as_array().cloned().unwrap_or_else(|| vec![it.clone()]));
                let served: Value = served
                    .iter()
                    .map(|it| it["href"].as_str().unwrap().split("resourceVersion=").nth(1).unwrap())
                    .collect();
                assert_eq!(&served, expected, "{link} of revision {index}");
            }
        }
        let id = |index: Option<usize>| json!(index.map(|index| &self.revisions[index].id));
        let mut views = vec![
            (anonymous, "rel:latest-version".to_owned(), self.live),
            (admin, "rel:working-copy".to_owned(), self.working()),
        ];
        views.extend(branches.iter().map(|branch| (admin, format!("onBranch:{branch}"), self.on(branch))));
        for (client, view, expected) in views {
            let listed =
                client.get(&version(&view, &format!("articles?fields[articles]=&filter[id]={}", &name[9..]))).is(200);
            assert_eq!(listed.json["data"][0]["meta"]["revision"]["id"], id(expected), "{view}");
        }
        if self.live.is_some() {
            assert_eq!(
                anonymous.history(name),
                self.versions.iter().rev().map(|version| id(Some(*version))).collect::<Vec<_>>()
            );
        }
    }
}

#[test]
fn random_workflows_agree_with_the_model_and_survive_an_export() {
    let (server, admin, anonymous) = site();
    let mut serial = 0;
    for seed in 0..16 {
        let (mut random, name, mut model) = (StdRng::seed_from_u64(seed), format!("articles/{seed}"), Model::default());
        model.add(Vec::new(), [json!("start"), Value::Null, Value::Null], None);
        admin.create(&draft(&name), json!({ "title": "start" }));
        let (mut branches, mut moments) = (Vec::<String>::new(), Vec::new());
        for _ in 0..40 {
            serial += 1;
            branches.retain(|branch| admin.get(&format!("system/branches/{branch}")).attribute("state") == "open");
            if branches.len() < 2 {
                branches.push(admin.open_branch(&serial.to_string()).text_at("/data/id"));
            }
            model.check(&admin, &anonymous, &name, &branches);
            moments.push((in_seconds(0), model.live.map(|live| model.revisions[live].id.clone())));
            let branch = branches.choose(&mut random).unwrap();
            let (reply, accepted) = model.step(&admin, &name, branch, serial, &mut random);
            assert_eq!(reply.status < 300, accepted.is_some(), "seed {seed}: {}: {}", reply.request, reply.text());
        }
        for (instant, live) in moments {
            assert_eq!(admin.get(&as_of(&instant, &name)).json["data"]["meta"]["revision"]["id"], json!(live));
        }
    }
    let (file, copy) = (server.database.export(), Database::new(SITE));
    assert!(file.matches("\"event\":\"save\"").count() > 200 && file.contains("Merge"));
    copy.import(&file);
    let copy = copy.serve();
    for seed in 0..16 {
        let [one, other] = [&server, &copy]
            .map(|it| it.admin().with("host", "a").get(&format!("articles/{seed}/version-history")).json);
        assert_eq!(one, other);
    }
}
