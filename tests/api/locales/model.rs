//! Random edits in every language, compared after each with a model of what every view shows. One
//! server caches and one does not.

use std::collections::BTreeMap;

use super::*;

const TAGS: [&str; 4] = ["en", "de", "de-CH", "es"];
const WORDS: [&str; 5] = ["alfa", "bravo", "delta", "kilo", "zulu"];

#[derive(Clone, Debug, PartialEq)]
struct Text {
    revision: String,
    title: String,
    rank: Option<i64>,
}

/// One language of one resource.
#[derive(Clone, Default, Debug)]
struct Language {
    live: Option<Text>,
    working: Option<Text>,
    last_published: Option<Text>,
    /// `Some(None)` stages its deletion.
    on_branch: Option<Option<Text>>,
    /// Each of its revisions, and whether that has been published.
    past: Vec<(Text, bool)>,
}

#[derive(Clone, Debug)]
struct Resource {
    id: String,
    original: &'static str,
    languages: BTreeMap<&'static str, Language>,
}

#[derive(Clone, Copy, PartialEq, Debug)]
enum View {
    Live,
    Working,
    Branch,
}

impl Language {
    fn head(&self, view: View) -> Option<&Text> {
        match (view, &self.on_branch) {
            (View::Working, _) => self.working.as_ref(),
            (View::Branch, Some(head)) => head.as_ref(),
            _ => self.live.as_ref(),
        }
    }

    fn has_draft(&self) -> bool {
        self.working.is_some() && self.working != self.last_published
    }

    fn put(&mut self, view: View, text: Text) {
        self.past.retain(|(it, _)| *it != text);
        self.past.push((text.clone(), view == View::Live));
        match view {
            View::Branch => self.on_branch = Some(Some(text)),
            View::Working => self.working = Some(text),
            View::Live => {
                [self.live, self.working, self.last_published] =
                    [(); 3].map(|()| Some(text.clone()))
            }
        }
    }
}

impl Resource {
    /// What a read shows: id, locale, locales, revision, title and rank.
    fn shown(&self, view: View, chain: &[&str], is_strict: bool) -> Option<Value> {
        let head = |tag: &str| self.languages.get(tag)?.head(view);
        let rank = head(self.original)?.rank;
        let tag = *chain
            .iter()
            .chain([&self.original])
            .find(|tag| head(tag).is_some())?;
        let others = TAGS
            .into_iter()
            .filter(|it| *it != self.original && head(it).is_some());
        let locales = Vec::from_iter([self.original].into_iter().chain(others));
        let Text {
            revision, title, ..
        } = head(tag)?;
        (!is_strict || tag == chain[0])
            .then(|| json!([self.id, tag, locales, revision, title, rank]))
    }

    fn delete(&mut self, tag: &str) {
        for (_, language) in self
            .languages
            .iter_mut()
            .filter(|(own, _)| tag == self.original || **own == tag)
        {
            (language.live, language.working) = (None, None);
        }
    }
}

fn row(item: &Value) -> Value {
    let (meta, attributes) = (&item["meta"], &item["attributes"]);
    json!([
        item["id"],
        meta["locale"],
        meta["locales"],
        meta["revision"]["id"],
        attributes["title"],
        attributes["rank"]
    ])
}

struct Site {
    rng: StdRng,
    admin: Client,
    resources: Vec<Resource>,
    branch: usize,
    saves: usize,
}

impl Site {
    fn in_view(&self, view: View, path: &str) -> String {
        match view {
            View::Live => path.to_owned(),
            View::Working => draft(path),
            View::Branch => on(&self.branch.to_string(), path),
        }
    }

    fn publish_branch(&mut self) {
        self.admin
            .post(&format!("system/branches/{}/publish", self.branch))
            .is(200);
        for resource in &mut self.resources {
            let staged = resource
                .languages
                .iter_mut()
                .filter_map(|(tag, it)| Some((*tag, it.on_branch.take()?)));
            let mut staged = Vec::from_iter(staged);
            staged.sort_by_key(|(_, head)| head.is_none());
            for (tag, head) in staged {
                match head {
                    Some(text) => resource
                        .languages
                        .get_mut(tag)
                        .unwrap()
                        .put(View::Live, text),
                    None => resource.delete(tag),
                }
            }
        }
        self.branch += 1;
        self.admin.open_branch(&self.branch.to_string()).is(201);
    }

    /// Makes one edit that needs no merge, if the dice allow. Returns its kind.
    fn edit(&mut self) -> Option<&'static str> {
        let (index, tag) = (
            self.rng.random_range(0..self.resources.len()),
            *TAGS.choose(&mut self.rng)?,
        );
        let view =
            *[View::Live, View::Working, View::Working, View::Branch].choose(&mut self.rng)?;
        let (action, word, rank) = (
            self.rng.random_range(0..12),
            WORDS.choose(&mut self.rng)?,
            self.rng.random_range(0..3),
        );
        let mut resource = self.resources[index].clone();
        let path = |end: &str| only(tag, &format!("articles/{}{end}", self.resources[index].id));
        let (original, admin) = (resource.languages[resource.original].clone(), &self.admin);
        let is_on_branch = resource.languages.values().any(|it| it.on_branch.is_some());
        let is_settled =
            |it: &Language| it.working == it.live && (it.live.is_some() || it.past.is_empty());
        let can_branch = resource
            .languages
            .values()
            .all(|it| is_settled(it) || it.on_branch.is_some())
            && original.head(View::Branch).is_some();
        if (view == View::Branch && !can_branch) || (view != View::Branch && is_on_branch) {
            return None;
        }
        let own = resource.languages.entry(tag).or_default();
        let kind = match (action, view) {
            (0..6, _)
                if original.head(view).is_some() && (view != View::Live || !own.has_draft()) =>
            {
                self.saves += 1;
                let (title, rank) = (
                    format!("{word} {}", self.saves),
                    Some(rank).filter(|_| tag == resource.original),
                );
                let mut fields = json!({ "title": title });
                rank.iter().for_each(|rank| fields["rank"] = json!(rank));
                let revision = admin.save(&self.in_view(view, &path("")), fields);
                own.put(
                    view,
                    Text {
                        revision,
                        title,
                        rank,
                    },
                );
                ["live", "draft", "branch"][view as usize]
            }
            (6, View::Branch)
                if own.live.is_some()
                    && own.head(view).is_some()
                    && (tag != resource.original || !is_on_branch) =>
            {
                admin.delete(&self.in_view(view, &path(""))).is(204);
                let affected = resource
                    .languages
                    .iter_mut()
                    .filter(|(own, _)| tag == resource.original || **own == tag);
                affected.for_each(|(_, it)| it.on_branch = it.head(view).map(|_| None));
                "branch"
            }
            (6, View::Live) if own.working.is_some() => {
                admin.delete(&path("")).is(204);
                resource.delete(tag);
                "delete"
            }
            (7, View::Live) if own.live.is_some() => {
                admin.post(&path("/unpublish")).is(204);
                own.live = None;
                "unpublish"
            }
            (6, View::Working) if own.has_draft() && own.last_published.is_some() => {
                admin.delete(&draft(&path(""))).is(204);
                own.working = own.last_published.clone();
                "discard"
            }
            (7..11, View::Working) if own.working.is_some() => {
                admin.post(&path("/publish")).is(200);
                own.put(View::Live, own.working.clone()?);
                "publish"
            }
            (7.., View::Working) if tag == resource.original || original.working.is_some() => {
                let old = own.past.choose(&mut self.rng)?.0.clone();
                let revision = admin
                    .post(&at(&old.revision, &path("/restore")))
                    .is(200)
                    .revision();
                own.put(view, Text { revision, ..old });
                "restore"
            }
            (8.., View::Live) if own.working.is_some() => {
                let index = own
                    .past
                    .iter()
                    .position(|(it, was_live)| !was_live && Some(it) != own.working.as_ref())?;
                admin
                    .post(&at(&own.past.remove(index).0.revision, &path("/erase")))
                    .is(204);
                "erase"
            }
            _ => return None,
        };
        self.resources[index] = resource;
        Some(kind)
    }

    /// Makes one random query, through its pages in both directions.
    fn compare(
        &mut self,
        client: &Client,
        resources: &[Resource],
        view: View,
        wrap: impl Fn(&Self, &str) -> String,
    ) {
        let rng = &mut self.rng;
        let (tag, form, word) = (
            *TAGS.choose(rng).unwrap(),
            rng.random_range(0..4),
            *WORDS.choose(rng).unwrap(),
        );
        let chain = match (form, tag) {
            (0, _) => vec!["en"],
            (_, "de-CH") => vec![tag, "de"],
            _ => vec![tag],
        };
        let mut expected = Vec::from_iter(
            resources
                .iter()
                .filter_map(|it| it.shown(view, &chain, form == 1)),
        );
        let text = |row: &Value| row[4].as_str().unwrap().to_owned();
        let (filter, test): (String, &dyn Fn(&Value) -> bool) = match rng.random_range(0..6) {
            0 => (
                format!("filter[title][operator]=>&filter[title][value]={word}"),
                &|it| text(it).as_str() > word,
            ),
            1 => ("filter[rank]=1".into(), &|it| it[5] == 1),
            2 => (format!("filter[meta.locale]={tag}"), &|it| it[1] == tag),
            3 => (format!("filter[fulltext]=-{word}"), &|it| {
                !text(it).starts_with(word)
            }),
            _ => (String::new(), &|_| true),
        };
        expected.retain(test);
        let sort = *["", "title", "-title", "rank,title", "-rank"]
            .choose(rng)
            .unwrap();
        match sort {
            "title" => expected.sort_by_key(text),
            "-title" => expected.sort_by_key(|it| std::cmp::Reverse(text(it))),
            "rank,title" => expected.sort_by_key(|it| (it[5].as_i64(), text(it))),
            "-rank" => expected.sort_by_key(|it| std::cmp::Reverse(it[5].as_i64())),
            _ => {}
        }
        let (size, offset) = (rng.random_range(1..4), rng.random_range(0..4));
        let sort = if sort.is_empty() {
            String::new()
        } else {
            format!("&sort={sort}")
        };
        let path = format!("articles?{filter}{sort}&page[size]={size}");
        let path = wrap(
            self,
            &[path.clone(), only(tag, &path), under(tag, &path)][form.min(2)],
        );
        let rows =
            |page: &Reply| Vec::from_iter(page.json["data"].as_array().unwrap().iter().map(row));
        let pages = client.pages(&path, "next");
        assert_eq!(
            Vec::from_iter(pages.iter().flat_map(rows)),
            expected,
            "{path}"
        );
        if let Some(previous) = pages.last().and_then(|it| it.link("prev")) {
            let back = client.pages(&previous, "prev");
            let back = back.iter().rev().chain(pages.last());
            assert_eq!(Vec::from_iter(back.flat_map(rows)), expected, "{previous}");
        }
        let counted = client.get(&format!(
            "{}&page[offset]={offset}&page[count]=true",
            path.replace("[size]", "[limit]")
        ));
        assert_eq!(counted.at("/meta/count"), expected.len());
        assert_eq!(
            rows(&counted),
            Vec::from_iter(expected.into_iter().skip(offset).take(size)),
            "{path}"
        );
    }
}

#[test]
fn an_edit_changes_only_its_own_language_and_a_draft_no_public_byte() {
    let config = format!("{LOCALES}\n[server]\npublic_url = \"https://cms.example\"\n");
    let database = Database::new(LOCALES);
    let (server, cached, uncached) = (
        database.serve(),
        database.with(&config).serve(),
        database.with(&(config + "cache_mb = 0")).serve(),
    );
    let mut site = Site {
        rng: StdRng::seed_from_u64(16),
        admin: server.admin(),
        resources: Vec::new(),
        branch: 0,
        saves: 0,
    };
    site.admin.open_branch("0").is(201);
    site.admin.create("people/ada", json!({}));
    for (index, original) in ["en", "en", "de", "en", "es", "de-CH", "en"]
        .into_iter()
        .enumerate()
    {
        let (id, title, mut language) = (
            format!("r{index}"),
            format!("kilo 0{index}"),
            Language::default(),
        );
        let fields = json!({ "title": title, "rank": 1, ">author": "people/ada" });
        let revision = site
            .admin
            .create(&only(original, &format!("articles/{id}")), fields);
        language.put(
            View::Live,
            Text {
                revision,
                title,
                rank: Some(1),
            },
        );
        site.resources.push(Resource {
            id,
            original,
            languages: BTreeMap::from([(original, language)]),
        });
    }
    let public = |server: &Server| {
        let paths = [
            "articles?sort=title",
            "articles/r2",
            "articles/r0/versions",
            "people/ada?include=articles",
        ];
        let paths = paths
            .iter()
            .flat_map(|path| [(*path).to_owned(), under("de-CH", path), only("es", path)]);
        Vec::from_iter(paths.map(|path| server.anonymous().get(&path).text()))
    };
    let (mut before, mut moments, mut kinds) = (public(&cached), Vec::new(), BTreeMap::new());
    while kinds.values().sum::<usize>() < 160 {
        let kind = if site.rng.random_ratio(1, 40) {
            site.publish_branch();
            "publish branch"
        } else if let Some(kind) = site.edit() {
            kind
        } else {
            continue;
        };
        *kinds.entry(kind).or_default() += 1;
        let after = public(&cached);
        assert_eq!(after, public(&uncached), "the cache is stale after: {kind}");
        if ["draft", "branch", "discard", "restore", "erase"].contains(&kind) {
            assert_eq!(after, before, "the public sees: {kind}");
        }
        before = after;
        let (admin, now) = (site.admin.clone(), site.resources.clone());
        let view = *[View::Working, View::Branch].choose(&mut site.rng).unwrap();
        site.compare(&admin, &now, view, |site, path| site.in_view(view, path));
        site.compare(&server.anonymous(), &now, View::Live, |_, path| {
            path.to_owned()
        });
        moments.push((in_seconds(0), now));
        let (instant, then) = moments.choose(&mut site.rng).unwrap();
        site.compare(&admin, then, View::Live, |_, path| as_of(instant, path));
    }
    assert_eq!(kinds.len(), 10, "{kinds:?}");
    let (file, copy) = (database.export(), Database::new(LOCALES));
    copy.import(&file);
    assert!(copy.export() == file);
}
