//! Records, their versions, and searches.

use std::sync::Arc;

use axum::body::Body;
use serde_json::{Value, json};

use super::call::{Answer, GEOJSON, JSON, StacCall};
use super::description::STAC_VERSION;
use super::documents;
use super::links::{link, path_of};
use super::search::{self, Parameters};
use crate::error::{Code, Result};
use crate::http::body;
use crate::jsonapi::call::Plan;
use crate::jsonapi::cursors::Cursors;
use crate::jsonapi::document::Reply;
use crate::model::node::{Node, Relatives};
use crate::model::query::{
    Condition, Fieldsets, Filter, Leaf, Listing, Operator, Path, RevisionField, Selection, Shape,
};
use crate::model::read::{HistoryScope, Primary, ReadTarget};
use crate::model::schema::{ContentType, Kind};
use crate::model::time;
use crate::model::view::Version;

/// Anyone may post a search. This is room for a geometry at its limit.
const LONGEST_SEARCH: usize = 1 << 20;
/// What a record's links take in a reply, besides their hosts and ids.
const LINK_BYTES: usize = 2048;

impl StacCall {
    /// With `is_whole` it loads all attributes, else none. It never loads linkage.
    pub fn plan(&self, ty: &ContentType, is_whole: bool) -> Plan {
        let names = ty
            .attribute_names()
            .filter(|_| is_whole)
            .map(str::to_owned)
            .collect();
        Plan {
            shape: Shape {
                fields: Fieldsets(vec![(ty.key, names)]),
                ..Shape::default()
            },
            selection: Selection::default(),
            cursors: Cursors::none(&self.exchange.call.cursor_key),
            relatives: Relatives::default(),
            is_search_incomplete: false,
        }
    }

    fn authorize(&self, target: &ReadTarget) -> Result<Cursors> {
        let call = &self.exchange.call;
        target.authorize(&call.caller, call.version.as_ref())?;
        Ok(Cursors::of_content(&call.cursor_key, &call.caller, target))
    }

    /// One resource comes as a page of one.
    async fn read(
        &self,
        target: &ReadTarget,
        plan: &Plan,
        selection: &Selection,
    ) -> Result<Listing<Arc<Node>>> {
        let exchange = &self.exchange;
        self.authorize(target)?;
        let read = || {
            exchange.generation.reads.read(
                exchange.request(plan),
                target,
                selection,
                exchange.stamps,
            )
        };
        Ok(match exchange.retrying(read).await?.0.primary {
            Primary::Page(listing) => listing.filter_map(|it| Some(it.node)),
            Primary::One(Some(it)) => Listing {
                rows: vec![(it.node, Default::default())],
                has_more: false,
                count: None,
            },
            _ => return Err(Code::Internal.because("The read gave no record.")),
        })
    }

    pub fn render(&self, node: &Node, this: Option<&str>) -> Result<String> {
        let call = &self.exchange.call;
        call.memory.add(
            node.attributes.json().len()
                + LINK_BYTES
                + 10 * (self.links.root.len() + 3 * node.id.len()),
        )?;
        documents::render(
            &node.id,
            node.attributes.json(),
            self.links.of_record(&call.caller, node, this),
        )
    }

    /// `document` with the records as its member `name`.
    fn respond_with_page(
        &self,
        media_type: &'static str,
        document: &Value,
        name: &str,
        page: &Listing<Arc<Node>>,
    ) -> Answer {
        let mut out = document.to_string();
        out.pop();
        out += &format!(r#","{name}":["#);
        tokio::task::block_in_place(|| {
            for (index, (node, _)) in page.rows.iter().enumerate() {
                out.extend([if index > 0 { "," } else { "" }, &self.render(node, None)?]);
            }
            Ok::<_, crate::error::Error>(())
        })?;
        self.respond(media_type, Reply::ok((out + "]}").into_bytes()))
    }

    /// For a route that takes only a limit and a token.
    fn paging(&self, cursors: &Cursors) -> Result<Selection> {
        self.allow_only(&search::PAGING)?;
        let limits = self.exchange.call.limits;
        let page = Parameters::of_query(self.params(), limits)?.page(limits, cursors, &[])?;
        Ok(Selection {
            page,
            ..Selection::default()
        })
    }
}

fn next_token<T>(page: &Listing<T>, cursors: &Cursors) -> Option<String> {
    page.rows
        .last()
        .filter(|_| page.has_more)
        .map(|(_, cursor)| cursors.encode(cursor))
}

pub async fn record(call: StacCall) -> Answer {
    call.allow_only(&[])?;
    let (ty, id) = call.subject();
    let target = match call.segment("version") {
        Some(revision) => ReadTarget::Permalink(ty, id.clone(), revision.to_owned()),
        None => ReadTarget::Resource(ty, id.clone()),
    };
    let plan = call.plan(ty, true);
    let (node, _) = &call.read(&target, &plan, &plan.selection).await?.rows[0];
    let body = call.render(node, Some(&call.links.this))?.into_bytes();
    call.respond(
        path_of(&id).1,
        Reply {
            state: Some(node.revision_ref.revision.to_string()),
            ..Reply::ok(body)
        },
    )
}

pub async fn collections(call: StacCall) -> Answer {
    let target = ReadTarget::Collection(call.collections);
    let cursors = call.authorize(&target)?;
    let page = call
        .read(
            &target,
            &call.plan(call.collections, true),
            &call.paging(&cursors)?,
        )
        .await?;
    let document = json!({ "links": call.links.of_page(JSON, next_token(&page, &cursors)) });
    call.respond_with_page(JSON, &document, "collections", &page)
}

/// At a past instant it lists those that had been published by then.
pub async fn versions(call: StacCall) -> Answer {
    let (ty, id) = call.subject();
    let target = ReadTarget::History(ty, id.clone(), HistoryScope::Versions);
    let cursors = call.authorize(&target)?;
    let mut selection = call.paging(&cursors)?;
    if let Some(Version::AsOf(at)) = &call.exchange.call.version {
        selection.filter = Some(Filter::Condition(Condition {
            path: Path {
                hops: Vec::new(),
                leaf: Leaf::Revision(RevisionField::PublishedAt),
            },
            operator: Operator::LessOrEqual,
            operands: vec![(
                Kind::Datetime,
                vec![format!("{}e-6", at.timestamp_micros())],
            )],
            comma_id: None,
        }));
    }
    let page = call
        .read(&target, &call.plan(ty, false), &selection)
        .await?;
    let (mut links, media_type) = (
        call.links.of_page(JSON, next_token(&page, &cursors)),
        path_of(&id).1,
    );
    for (node, _) in &page.rows {
        let url = call.links.permalink(&id, node.revision_ref.revision);
        let mut version = link(
            if media_type == GEOJSON {
                "item"
            } else {
                "child"
            },
            media_type,
            url,
        );
        version["title"] = json!(node.published_at.map(time::format));
        links.push(version);
    }
    let catalogue = json!({
        "type": "Catalog", "stac_version": STAC_VERSION, "id": format!("{}-versions", id.replace('/', "-")),
        "description": format!("The versions of {id}, newest first."), "links": links,
    });
    call.respond(JSON, Reply::ok(catalogue.to_string().into_bytes()))
}

/// A search of all items, or of those of the collection that the path names.
pub async fn search(call: StacCall) -> Answer {
    call.allow_only(&search::ALL)?;
    let (page, token) = find(
        &call,
        &Parameters::of_query(call.params(), call.exchange.call.limits)?,
    )
    .await?;
    let mut links = call.links.of_page(GEOJSON, token);
    let collection = call
        .segment("collection")
        .map(|id| format!("{}{}", call.links.root, path_of(id).0));
    links.extend(collection.map(|url| link("collection", JSON, url)));
    respond_with_items(&call, &page, links)
}

pub async fn posted_search(call: StacCall, body: Body) -> Answer {
    call.allow_only(&[])?;
    call.authorize(&ReadTarget::Collection(call.items))?;
    let body = body::read_json(
        &call.exchange.call,
        &call.exchange.headers,
        body,
        LONGEST_SEARCH,
    )
    .await?;
    let (page, token) = find(&call, &Parameters::of_body(body)?).await?;
    let mut links = call.links.of_page(GEOJSON, None);
    links.extend(token.map(|token| {
        json!({ "rel": "next", "type": GEOJSON, "href": format!("{}/search", call.links.root),
            "method": "POST", "body": { "token": token }, "merge": true })
    }));
    respond_with_items(&call, &page, links)
}

fn respond_with_items(call: &StacCall, page: &Listing<Arc<Node>>, links: Vec<Value>) -> Answer {
    let document =
        json!({ "type": "FeatureCollection", "numberReturned": page.rows.len(), "links": links });
    call.respond_with_page(GEOJSON, &document, "features", page)
}

/// A page of items, and the token of the next.
async fn find(
    call: &StacCall,
    parameters: &Parameters,
) -> Result<(Listing<Arc<Node>>, Option<String>)> {
    let (exchange, target) = (&call.exchange, ReadTarget::Collection(call.items));
    let (cursors, region, within) = (
        call.authorize(&target)?,
        parameters.region()?,
        call.segment("collection"),
    );
    let selection = || {
        parameters.selection(
            call.items,
            (within, region.as_ref()),
            exchange.call.limits,
            &cursors,
        )
    };
    let plan = call.plan(call.items, true);
    let page = match &region {
        None => call.read(&target, &plan, &selection()?).await?,
        Some(region) => {
            let sift = || async {
                let (reads, request) = (&exchange.generation.reads, exchange.request(&plan));
                reads
                    .sift(request, &target, selection()?, exchange.stamps, |it| {
                        region.touches(it)
                    })
                    .await
            };
            exchange.retrying(sift).await?
        }
    };
    // A collection that does not exist is a 404, and not an empty list.
    if let Some(id) = within.filter(|_| page.rows.is_empty()) {
        let plan = call.plan(call.collections, false);
        call.read(
            &ReadTarget::Resource(call.collections, id.to_owned()),
            &plan,
            &plan.selection,
        )
        .await?;
    }
    let token = next_token(&page, &cursors);
    Ok((page, token))
}
