//! Documents for branches, schedules, tokens and changes.

use serde_json::{Map, Value, json};

use crate::error::{Code, Result, quoted};
use crate::jsonapi::call::{Call, Plan};
use crate::jsonapi::document::{Data, Document, Reply};
use crate::jsonapi::links::href;
use crate::jsonapi::paging::starting_at;
use crate::model::query::{Page, Selection, Shape, Start};
use crate::model::system::System;
use crate::model::view::Lens;
use crate::store::{Session, SystemRow};

/// One system resource, on its way to being a document.
pub struct Item<'a> {
    call: &'a Call,
    pub object: Value,
    pub meta: Map<String, Value>,
    /// The digest of a branch.
    state: Option<String>,
}

impl Item<'_> {
    pub fn into_reply(self) -> Reply {
        let text = self.object.to_string();
        let document = Document { meta: self.meta, ..Document::new(&self.call.urls, Data::One(&text)) };
        let location = self.object["links"]["self"]["href"].as_str().map(str::to_owned);
        Reply { location, state: self.state, ..document.into_reply() }
    }
}

pub fn item<'a>(call: &'a Call, shape: &Shape, system: System, mut row: SystemRow) -> Item<'a> {
    let ty = system.content_type();
    let names = ty.attribute_names().filter(|name| shape.shows(ty, name));
    let attributes: Map<String, Value> =
        names.map(|name| (name.to_owned(), row.attributes.remove(name).unwrap_or_default())).collect();
    let links = json!({ "self": href(call.urls.resource(ty, &row.id)) });
    Item {
        call,
        object: json!({ "type": ty.name(), "id": row.id, "attributes": attributes, "links": links }),
        meta: Map::new(),
        state: None,
    }
}

pub async fn find<'a>(
    session: &mut Session,
    call: &'a Call,
    shape: &Shape,
    system: System,
    id: &str,
) -> Result<Item<'a>> {
    let mut item = item(call, shape, system, row(session, call, system, id).await?);
    if system == System::Branches {
        item.state = Some(session.branch_tag(id).await?);
    }
    Ok(item)
}

pub async fn row(session: &mut Session, call: &Call, system: System, id: &str) -> Result<SystemRow> {
    let selection = Selection { page: Page { size: 1, ..Page::default() }, ..Selection::default() };
    let row = session.list_system(&call.view(Lens::LIVE), system, Some(id), &selection).await?.rows.pop();
    row.map(|(row, _)| row)
        .ok_or_else(|| Code::NotFound.because(format!("There is no {} in {}.", quoted(id), system.segment())))
}

pub(super) async fn collection(session: &mut Session, call: &Call, plan: &Plan, system: System) -> Result<Reply> {
    let listing = session.list_system(&call.view(Lens::LIVE), system, None, &plan.selection).await?;
    let mut document = Document::new(&call.urls, Data::Absent);
    super::add_paging(&mut document, call, plan, &listing);
    if system == System::Changes {
        // `next` ends with the last page. This is where to ask again later.
        let asked = if let Start::After(cursor) = &plan.selection.page.start { Some(cursor) } else { None };
        let cursor = listing.rows.last().map(|(_, cursor)| cursor).or(asked).map(|it| call.cursors().encode(it));
        document
            .meta
            .insert("resume".into(), href(starting_at(&call.urls, cursor.map(|cursor| ("page[after]", cursor)))));
    }
    let render = |(row, cursor)| {
        let mut object = item(call, &plan.shape, system, row).object;
        object["meta"] = json!({ "page": { "cursor": call.cursors().encode(&cursor) } });
        object.to_string()
    };
    let objects: Vec<String> = listing.rows.into_iter().map(render).collect();
    document.data = Data::Many(objects.iter().map(String::as_str).collect());
    Ok(document.into_reply())
}
