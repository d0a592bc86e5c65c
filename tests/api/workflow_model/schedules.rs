//! The steps that make and run schedules.

use super::*;

impl Run<'_> {
    pub fn schedule(&mut self, branch: String, chosen: usize) -> Step {
        let mut attributes = json!({ "at": in_seconds(LATER), "action": "publish",
            "resourceType": "articles", "resourceId": &self.name[9..] });
        let mut is_allowed = !self.model.deleted;
        let plan = match self.random.random_range(0..6) {
            0..3 => Plan::Publish(self.model.tip),
            3 => {
                let revision = self.random.random_bool(0.7).then_some(chosen);
                (attributes["action"], attributes["revision"]) =
                    ("unpublish".into(), json!(revision.map(|it| self.id(it))));
                is_allowed &= revision.is_none_or(|it| !self.model.revisions[it].erased);
                Plan::Unpublish(revision)
            }
            _ => {
                (attributes, is_allowed) = (
                    json!({ "at": in_seconds(LATER), "action": "publish", "branch": branch }),
                    true,
                );
                Plan::Branch(branch)
            }
        };
        let reply = self.admin.post_system("schedules", attributes);
        let id = reply.json["data"]["id"].as_str();
        self.schedules.extend(id.map(|id| Schedule {
            id: id.to_owned(),
            plan,
            is_void: false,
        }));
        step("schedule", reply, is_allowed.then_some(()))
    }

    pub fn run_schedule(&mut self) -> Step {
        let Schedule { id, plan, is_void } = self.schedules.remove(0);
        let (reply, model) = (run_schedule(self.server, &id), &mut self.model);
        let (name, asked, expected) = match plan {
            _ if is_void => ("run a void schedule", None, None),
            Plan::Publish(it) => (
                "run a publish",
                Some(it),
                (!model.is_discarded(it))
                    .then(|| model.publish(it))
                    .flatten(),
            ),
            Plan::Unpublish(it) => {
                let is_replaced = it
                    .zip(model.live)
                    .is_some_and(|(planned, live)| planned != live);
                (
                    "run an unpublish",
                    None,
                    (!is_replaced).then(|| model.unpublish()).flatten(),
                )
            }
            Plan::Branch(branch) => {
                let head = model.head(View::Branch(&branch));
                let expected = self
                    .branches
                    .contains(&branch)
                    .then(|| model.end_branch(&branch, true))
                    .flatten();
                self.branches
                    .retain(|other| *other != branch || expected.is_none());
                ("run a branch", head, expected)
            }
        };
        Step {
            name,
            is_done: reply.attribute("state") == "done",
            reply,
            expected,
            asked,
        }
    }

    pub fn void_schedules(&mut self, before: &Model) {
        let after = &self.model;
        let (deleted, unpublished) = (
            after.deleted && !before.deleted,
            before.live.is_some() && after.live.is_none(),
        );
        for schedule in &mut self.schedules {
            schedule.is_void |= match &schedule.plan {
                Plan::Publish(_) => deleted || unpublished,
                Plan::Unpublish(_) => deleted,
                Plan::Branch(name) => {
                    let state = |model: &Model| {
                        model
                            .branches
                            .contains_key(name)
                            .then(|| model.head(View::Branch(name)))
                    };
                    state(before) != state(after)
                        || (state(after).is_some() && (deleted || unpublished))
                }
            };
        }
    }
}
