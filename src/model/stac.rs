//! What every write must know of STAC: the rules for an item's values, and what lists find it by.
//! `http/stac` serves it.

use std::sync::LazyLock;

use serde_json::{Value, json};

use super::content::Content;
use super::geometry::{Bbox, Envelope, Shape};
use super::ids::{TypeKey, check_id};
use super::json_text::JsonText;
use super::schema::{Attribute, Kind, Names, Rule};
use super::time;
use crate::error::quoted;

pub const COLLECTIONS: &str = "stac--collections";
pub const ITEMS: &str = "stac--items";

/// The first and the last microsecond since 1970.
pub type Span = (i64, i64);

/// The items that may lie in a region and a time. Only their envelopes are compared.
#[derive(Debug)]
pub struct Window {
    pub items: TypeKey,
    pub region: Option<Vec<Envelope>>,
    pub span: Option<Span>,
}

/// The members of an item's brief that filters and sorts use as if they were indexed attributes.
pub struct Derived {
    pub collection: Attribute,
    pub item: Attribute,
    pub start: Attribute,
}

pub static DERIVED: LazyLock<Derived> = LazyLock::new(|| {
    let member = |name, kind| Attribute {
        names: Names::new(name),
        kind,
        indexed: true,
        ..Attribute::default()
    };
    Derived {
        collection: member("+collection", Kind::String),
        item: member("+item", Kind::String),
        start: member("+start", Kind::Number),
    }
});

/// What an item adds to its brief. Items are known by their shape, since a brief must not depend
/// on the configuration of whoever wrote it.
pub fn brief_members(id: &str, content: &Content) -> Vec<(&'static str, Value)> {
    let Some((collection, item)) = id
        .split_once('/')
        .filter(|_| content.references.contains_key("collection"))
    else {
        return Vec::new();
    };
    let value = |name: &str| {
        content
            .attributes
            .get(name)
            .map(JsonText::parse)
            .unwrap_or_default()
    };
    let mut members = vec![("+collection", json!(collection)), ("+item", json!(item))];
    if let Ok((start, end)) = span(&value("properties")) {
        members.extend([("+start", json!(start)), ("+end", json!(end))]);
    }
    if let Some([west, south, east, north]) =
        footprint(&value("geometry"), &value("bbox")).envelope()
    {
        members.push((
            "+box",
            json!(format!("({west:e},{south:e}),({east:e},{north:e})")),
        ));
    }
    members
}

/// Empty for an item that has no place.
pub fn footprint(geometry: &Value, bbox: &Value) -> Shape {
    Shape::parse(geometry)
        .unwrap_or_default()
        .within(Bbox::parse(bbox).ok())
}

pub fn instant(text: &str) -> Result<i64, String> {
    let unreadable = || format!("{} is not {}", quoted(text), Kind::Datetime.described());
    Ok(time::parse_datetime(text)
        .ok_or_else(unreadable)?
        .timestamp_micros())
}

/// When an item's data was acquired. A range goes before `datetime`.
fn span(properties: &Value) -> Result<Span, String> {
    let read = |name: &str| match &properties[name] {
        Value::Null => Ok(None),
        value => instant(value.as_str().unwrap_or(""))
            .map(Some)
            .map_err(|why| format!("in {name}, {why}")),
    };
    match (
        read("datetime")?,
        read("start_datetime")?,
        read("end_datetime")?,
    ) {
        (_, Some(start), Some(end)) if start > end => {
            Err("start_datetime is after end_datetime".into())
        }
        (_, Some(start), Some(end)) => Ok((start, end)),
        (Some(at), ..) => Ok((at, at)),
        _ => Err("it needs a datetime, or both start_datetime and end_datetime".into()),
    }
}

/// The check for an attribute of either type, beyond that of its kind.
pub fn value_rule(attribute: &str) -> Option<Rule<Value>> {
    fn require(holds: bool, rule: &str) -> Result<(), String> {
        holds.then_some(()).ok_or_else(|| rule.to_owned())
    }
    Some(match attribute {
        "geometry" => |value| Shape::parse(value).map(drop),
        "bbox" => |value| Bbox::parse(value).map(drop),
        "properties" => |value| span(value).map(drop),
        "other_members" => |value| require(value.is_object(), "it is an object"),
        "assets" => |value| {
            let is_whole = value
                .as_object()
                .is_some_and(|all| all.values().all(|it| it["href"].is_string()));
            require(is_whole, "it is an object of assets, each with an href")
        },
        "stac_links" => |value| {
            let is_link = |link: &Value| link["rel"].is_string() && link["href"].is_string();
            require(
                value.as_array().is_some_and(|all| all.iter().all(is_link)),
                "it is a list of links, each with a rel and an href",
            )
        },
        "extent" => |value| {
            let [boxes, intervals] =
                [&value["spatial"]["bbox"], &value["temporal"]["interval"]].map(Value::as_array);
            let (boxes, intervals) = boxes
                .zip(intervals)
                .ok_or("it needs spatial.bbox and temporal.interval")?;
            boxes.iter().try_for_each(|it| Bbox::parse(it).map(drop))?;
            intervals.iter().try_for_each(|interval| {
                let ends = interval
                    .as_array()
                    .filter(|it| it.len() == 2)
                    .ok_or("an interval has two ends")?;
                ends.iter()
                    .filter(|it| !it.is_null())
                    .try_for_each(|it| instant(it.as_str().unwrap_or("")).map(drop))
            })
        },
        _ => return None,
    })
}

pub fn check_collection_id(id: &str) -> Result<(), String> {
    match id.contains('/') {
        true => Err("A collection's id holds no slash.".into()),
        false => check_id(id),
    }
}

pub fn check_item_id(id: &str) -> Result<(), String> {
    let (collection, item) = id
        .split_once('/')
        .ok_or("An item's resource id is COLLECTION/ITEM.")?;
    [id, collection, item].into_iter().try_for_each(check_id)
}
