//! Renders the server's own collections.

use serde_json::{Map, Value, json};

use super::call::{Call, Plan};
use super::document::{DocumentEnd, Reply};
use super::links::href;
use super::paging::starting_at;
use crate::model::query::{Listing, Start};
use crate::model::system::{System, SystemRow};

/// One system resource, on its way to being a document.
pub struct Item {
    pub object: Value,
    pub ending: DocumentEnd,
    /// The digest of a branch.
    pub state: Option<String>,
}

impl Item {
    pub fn new(call: &Call, plan: &Plan, system: System, row: SystemRow) -> Self {
        Self {
            object: object(call, plan, system, row),
            ending: DocumentEnd::new(&call.urls),
            state: None,
        }
    }

    pub fn created(self) -> Reply {
        Reply {
            status: 201,
            ..self.into_reply()
        }
    }

    pub fn into_reply(self) -> Reply {
        let location = self.object["links"]["self"]["href"]
            .as_str()
            .map(str::to_owned);
        Reply {
            location,
            state: self.state,
            ..self.ending.with_data(&self.object)
        }
    }
}

fn object(call: &Call, plan: &Plan, system: System, mut row: SystemRow) -> Value {
    let ty = system.content_type();
    let names = ty
        .attribute_names()
        .filter(|name| plan.shape.fields.shows(ty, name));
    let attributes: Map<String, Value> = names
        .map(|name| {
            (
                name.to_owned(),
                row.attributes.remove(name).unwrap_or_default(),
            )
        })
        .collect();
    let links = json!({ "self": href(call.urls.resource(ty, &row.id)) });
    json!({ "type": ty.name(), "id": row.id, "attributes": attributes, "links": links })
}

pub fn collection(call: &Call, plan: &Plan, system: System, listing: Listing<SystemRow>) -> Reply {
    let mut ending = DocumentEnd::new(&call.urls);
    ending.add_paging(call, plan, &listing);
    if system == System::Changes {
        // `next` ends with the last page. This is where to ask again later.
        let asked = if let Start::After(cursor) = &plan.selection.page.start {
            Some(cursor)
        } else {
            None
        };
        let cursor = listing
            .rows
            .last()
            .map(|(_, cursor)| cursor)
            .or(asked)
            .map(|it| plan.cursors.encode(it));
        ending.meta.insert(
            "resume".into(),
            href(starting_at(
                &call.urls,
                cursor.map(|it| ("page[after]", it)),
            )),
        );
    }
    let render = |(row, cursor)| {
        let mut object = object(call, plan, system, row);
        object["meta"] = json!({ "page": { "cursor": plan.cursors.encode(&cursor) } });
        object
    };
    ending.with_data(&listing.rows.into_iter().map(render).collect())
}
