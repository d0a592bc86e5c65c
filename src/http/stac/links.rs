//! The links that the server owns.

use serde_json::{Value, json};

use super::ROOT;
use super::call::{GEOJSON, JSON};
use crate::jsonapi::links::{Urls, escape};
use crate::jsonapi::params::Params;
use crate::jsonapi::version;
use crate::model::access::Caller;
use crate::model::node::Node;
use crate::model::view::Version;

/// A client's own links of these kinds are dropped.
pub const OWNED: [&str; 10] = [
    "self",
    "root",
    "parent",
    "collection",
    "items",
    "permalink",
    "version-history",
    "latest-version",
    "predecessor-version",
    "successor-version",
];

pub struct Links {
    /// The catalogue's root with no view.
    plain: String,
    /// Its root in the request's view, so that a client that follows links stays there.
    pub root: String,
    /// The request's path under the root, and its query.
    request: Urls,
    /// The request's own URL.
    pub this: String,
}

pub fn link(rel: &str, media_type: &str, href: String) -> Value {
    json!({ "rel": rel, "type": media_type, "href": href })
}

/// The path of a collection or an item, by its resource id, and its media type.
pub fn path_of(id: &str) -> (String, &'static str) {
    match id.split_once('/') {
        Some((collection, item)) => (
            format!("/collections/{}/items/{}", escape(collection), escape(item)),
            GEOJSON,
        ),
        None => (format!("/collections/{}", escape(id)), JSON),
    }
}

impl Links {
    pub fn new(
        base: &str,
        path: &str,
        params: &Params,
        version: Option<&Version>,
        is_in_path: bool,
    ) -> Self {
        let plain = format!("{base}{ROOT}");
        let at = |version: &Version| format!("{plain}/at/{}", escape(&version.to_string()));
        let view = version.filter(|it| !matches!(it, Version::Id(_)));
        let request = |root| Urls {
            root,
            prefix: None,
            path: path.trim_end_matches('/').to_owned(),
            params: params.clone(),
        };
        let this = request(version.filter(|_| is_in_path).map_or(plain.clone(), at)).this();
        let root = view.map_or(plain.clone(), at);
        Self {
            request: request(root.clone()),
            root,
            plain,
            this,
        }
    }

    pub fn root(&self) -> Value {
        link("root", JSON, self.root.clone())
    }

    /// `self` and `root`, and `next` if there is a token for it.
    pub fn of_page(&self, media_type: &str, token: Option<String>) -> Vec<Value> {
        let is_kept = |name: &str| name != "token" && name != version::PARAMETER;
        let next = token.map(|token| {
            self.request
                .request(|it| is_kept(&it.name), Some(("token", token)))
        });
        let always = [link("self", media_type, self.this.clone()), self.root()];
        always
            .into_iter()
            .chain(next.map(|url| link("next", media_type, url)))
            .collect()
    }

    pub fn permalink(&self, id: &str, revision: impl std::fmt::Display) -> String {
        format!("{}{}/versions/{revision}", self.plain, path_of(id).0)
    }

    /// `this` is the record's URL, if that is not its usual one.
    pub fn of_record(&self, caller: &Caller, node: &Node, this: Option<&str>) -> Vec<Value> {
        let ((path, media_type), root) = (path_of(&node.id), &self.root);
        let url = format!("{root}{path}");
        let mut links = vec![
            link("self", media_type, this.map_or(url.clone(), str::to_owned)),
            self.root(),
        ];
        match node.id.split_once('/') {
            Some((collection, _)) => {
                links.extend(
                    ["parent", "collection"]
                        .map(|rel| link(rel, JSON, format!("{root}{}", path_of(collection).0))),
                );
            }
            None => links.extend([
                link("parent", JSON, root.clone()),
                link("items", GEOJSON, format!("{url}/items")),
            ]),
        }
        links.extend(node.latest.map(|_| {
            link(
                "latest-version",
                media_type,
                format!("{}{path}", self.plain),
            )
        }));
        if caller.may_read_history(node.ty, &node.id) {
            links.push(link("version-history", JSON, format!("{url}/versions")));
            let own = Some(node.revision_ref.revision).filter(|_| node.is_version());
            for (rel, revision) in [
                ("permalink", own),
                ("predecessor-version", node.predecessor),
                ("successor-version", node.successor),
            ] {
                links
                    .extend(revision.map(|it| link(rel, media_type, self.permalink(&node.id, it))));
            }
        }
        links
    }
}
