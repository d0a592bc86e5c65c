//! The parameters of a search, from a query string or a body.

use indexmap::IndexMap;
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};

use super::call::not_offered;
use crate::error::{Result, quoted};
use crate::jsonapi::cursors::Cursors;
use crate::jsonapi::params::{Param, Params, bad};
use crate::model::geometry::{Bbox, Shape};
use crate::model::json;
use crate::model::limits::Limits;
use crate::model::node::Node;
use crate::model::query::{
    Condition, Filter, Leaf, Operator, Page, Path, Selection, SortKey, Start,
};
use crate::model::schema::{Attribute, ContentType, Kind};
use crate::model::stac::{self, DERIVED, Span, Window};

pub const PAGING: [&str; 2] = ["limit", "token"];
pub const ALL: [&str; 8] = [
    "bbox",
    "intersects",
    "datetime",
    "ids",
    "collections",
    "sortby",
    "limit",
    "token",
];
const DEFAULT_LIMIT: usize = 10;
const MOST_SORT_FIELDS: usize = 10;
/// Stand for an open end. They are beyond any year that RFC 3339 can write.
const ALL_TIME: Span = (i64::MIN / 2, i64::MAX / 2);

/// In the form of a POST's body.
pub struct Parameters(Map<String, Value>);

/// The place that items must touch.
pub struct Region {
    shape: Shape,
    heights: Option<[f64; 2]>,
}

fn member(attribute: &'static Attribute, json_path: Vec<String>) -> Path {
    Path {
        hops: Vec::new(),
        leaf: Leaf::Attribute {
            attribute,
            only_on: None,
            json_path,
        },
    }
}

fn among(attribute: &'static Attribute, values: Vec<String>) -> Filter {
    let operator = if values.len() == 1 {
        Operator::Equal
    } else {
        Operator::In
    };
    Filter::Condition(Condition {
        path: member(attribute, Vec::new()),
        operator,
        operands: vec![(Kind::String, values)],
        comma_id: None,
    })
}

fn span(text: &str) -> Result<Span, String> {
    // A `+` that was not escaped has arrived as a space.
    let instant = |text: &str| stac::instant(&text.replace(' ', "+"));
    let end = |text, open| {
        if matches!(text, "" | "..") {
            Ok(open)
        } else {
            instant(text)
        }
    };
    match text.split_once('/') {
        None => instant(text).map(|at| (at, at)),
        Some((start, last)) => match (end(start, ALL_TIME.0)?, end(last, ALL_TIME.1)?) {
            ALL_TIME => Err("an interval is open at one end at most".into()),
            (start, end) if start > end => Err("the interval ends before it starts".into()),
            span => Ok(span),
        },
    }
}

impl Parameters {
    pub fn of_query(params: &Params, limits: &Limits) -> Result<Self> {
        let mut members = Map::new();
        for name in ALL {
            let Some(text) = params.one(name)?.map(|it| it.value.as_str()) else {
                continue;
            };
            let parts = text.split(',').filter(|_| !text.is_empty());
            let number = |text: &str| text.trim().parse::<f64>().map_or(Value::Null, Value::from);
            let order = |text: &str| match text.strip_prefix('-') {
                Some(field) => json!({ "field": field, "direction": "desc" }),
                None => json!({ "field": text.trim_start_matches(['+', ' ']) }),
            };
            let value = match name {
                "bbox" => parts.map(number).collect(),
                "ids" | "collections" => parts.collect(),
                "sortby" => parts.map(order).collect(),
                "intersects" => json::parse(text.as_bytes(), limits.json_depth)
                    .map_err(|error| bad(name, error.to_string()))?,
                "limit" => text.parse().unwrap_or(json!(text)),
                _ => text.into(),
            };
            members.insert(name.to_owned(), value);
        }
        Ok(Self(members))
    }

    pub fn of_body(body: Value) -> Result<Self> {
        let Value::Object(mut members) = body else {
            return Err(crate::error::Code::BadDocument.because("A search is a JSON object."));
        };
        members.retain(|_, value| !value.is_null());
        match members.keys().find(|name| !ALL.contains(&name.as_str())) {
            Some(name) => Err(bad(&quoted(name), not_offered(&ALL))),
            None => Ok(Self(members)),
        }
    }

    /// `read` gives a clause that says what is wrong.
    fn get<T>(
        &self,
        name: &str,
        read: impl FnOnce(&Value) -> Result<T, String>,
    ) -> Result<Option<T>> {
        let read = self.0.get(name).map(read).transpose();
        read.map_err(|why| bad(name, format!("It is not usable: {why}.")))
    }

    /// A limit past `limits.page_size` is lowered to it.
    pub fn page(&self, limits: &Limits, cursors: &Cursors, sort: &[SortKey]) -> Result<Page> {
        let limit = self.get("limit", |value| {
            let is_whole = Kind::Integer.accepts(value);
            let limit = value.as_f64().filter(|it| is_whole && *it >= 1.0);
            limit
                .map(|it| it as usize)
                .ok_or("it is a whole number from 1".into())
        })?;
        let token = self.get("token", |value| {
            value
                .as_str()
                .map(str::to_owned)
                .ok_or("it is a string".into())
        })?;
        let cursor = token.map(|value| {
            cursors.decode(
                &Param {
                    name: "token".into(),
                    value,
                    raw: String::new(),
                },
                sort,
            )
        });
        let size = limit.unwrap_or(DEFAULT_LIMIT).min(limits.page_size);
        Ok(Page {
            size,
            start: cursor.transpose()?.map_or(Start::First, Start::After),
            count: false,
        })
    }

    pub fn region(&self) -> Result<Option<Region>> {
        match (
            self.get("bbox", Bbox::parse)?,
            self.get("intersects", Shape::parse)?,
        ) {
            (Some(_), Some(_)) => Err(bad("intersects", "It cannot be combined with bbox.")),
            (Some(bbox), None) => Ok(Some(Region {
                shape: bbox.shape(),
                heights: bbox.heights,
            })),
            (None, shape) => Ok(shape.map(|shape| Region {
                shape,
                heights: None,
            })),
        }
    }

    fn sort(&self, items: &'static ContentType) -> Result<Vec<SortKey>> {
        let key = |order: &Value| {
            let descending = match order["direction"].as_str() {
                Some("desc") => true,
                None | Some("asc") => false,
                _ => return Err("a direction is \"asc\" or \"desc\"".to_owned()),
            };
            let field = order["field"]
                .as_str()
                .filter(|it| !it.is_empty())
                .ok_or("each has a field")?;
            let path = match (
                field,
                field.strip_prefix("properties.").unwrap_or(field),
                items.attribute("properties"),
            ) {
                ("id", ..) => member(&DERIVED.item, Vec::new()),
                ("collection", ..) => member(&DERIVED.collection, Vec::new()),
                (_, "datetime", _) => member(&DERIVED.start, Vec::new()),
                (_, name, Some(properties)) if !name.contains('.') => {
                    member(properties, vec![name.to_owned()])
                }
                _ => {
                    return Err(format!(
                        "{} is neither id, collection nor a property",
                        quoted(field)
                    ));
                }
            };
            Ok(Vec::from_iter(path.leaf.kinds().into_iter().map(|kind| {
                SortKey {
                    path: path.clone(),
                    kind,
                    descending,
                }
            })))
        };
        let keys = self.get("sortby", |value| {
            let orders = value.as_array().filter(|it| it.len() <= MOST_SORT_FIELDS);
            orders
                .ok_or(format!("it is a list of up to {MOST_SORT_FIELDS} fields"))?
                .iter()
                .map(key)
                .collect::<Result<Vec<_>, _>>()
        })?;
        Ok(keys.into_iter().flatten().flatten().collect())
    }

    /// The items that SQL can find: with a region, a few more than touch it. `within` is the
    /// collection that the path names.
    pub fn selection(
        &self,
        items: &'static ContentType,
        (within, region): (Option<&str>, Option<&Region>),
        limits: &Limits,
        cursors: &Cursors,
    ) -> Result<Selection> {
        let mut filters =
            Vec::from_iter(within.map(|id| among(&DERIVED.collection, vec![id.to_owned()])));
        for (name, attribute) in [("ids", &DERIVED.item), ("collections", &DERIVED.collection)] {
            let read = |value: &Value| match value {
                // stac-api-validator sends one name without its list.
                Value::String(name) => Ok(vec![name.clone()]),
                _ => serde_json::from_value(value.clone())
                    .map_err(|_| "it is a list of strings".into()),
            };
            filters.extend(
                self.get(name, read)?
                    .filter(|it| !it.is_empty())
                    .map(|it| among(attribute, it)),
            );
        }
        let span = self.get("datetime", |value| {
            span(value.as_str().ok_or("it is a string")?)
        })?;
        if region.is_some() || span.is_some() {
            filters.push(Filter::Window(Window {
                items: items.key,
                region: region.map(|it| it.shape.envelopes()),
                span,
            }));
        }
        let sort = self.sort(items)?;
        let page = self.page(limits, cursors, &sort)?;
        Ok(Selection {
            filter: Some(Filter::All(filters)),
            search: None,
            sort,
            page,
        })
    }
}

impl Region {
    /// An item without heights is at all of them.
    pub fn touches(&self, item: &Node) -> bool {
        let stored: IndexMap<String, &RawValue> =
            serde_json::from_str(item.attributes.json()).unwrap_or_default();
        let value = |name: &str| {
            stored
                .get(name)
                .and_then(|it| serde_json::from_str::<Value>(it.get()).ok())
        };
        let [geometry, bbox] = ["geometry", "bbox"].map(|name| value(name).unwrap_or_default());
        let heights = self
            .heights
            .zip(Bbox::parse(&bbox).ok().and_then(|it| it.heights));
        heights.is_none_or(|([low, high], [bottom, top])| bottom <= high && low <= top)
            && stac::footprint(&geometry, &bbox).intersects(&self.shape)
    }
}
