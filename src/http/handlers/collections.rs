//! All the resources of a type.

use axum::response::Response;

use crate::error::Result;
use crate::http::exchange::{Exchange, Type};
use crate::jsonapi::filter::FULLTEXT;
use crate::jsonapi::{endpoints, params};
use crate::model::read::ReadTarget;

pub async fn list(Type(ty): Type, exchange: Exchange) -> Result<Response> {
    exchange
        .read(endpoints::LIST, ReadTarget::Collection(ty))
        .await
}

/// Searches every type that the caller may read at the request's version.
pub async fn search(exchange: Exchange) -> Result<Response> {
    let (call, version) = (
        &exchange.call,
        exchange.call.version.clone().unwrap_or_default(),
    );
    let mut searched = call.schema.types.iter().filter(|ty| ty.is_searched());
    let readable = searched
        .clone()
        .filter(|ty| call.caller.may_ask(&version, ty, None));
    let mut types = Vec::from_iter(readable);
    if types.is_empty() {
        // Asking for it gets the caller the reason.
        types.push(searched.next().ok_or_else(|| {
            params::bad(
                FULLTEXT,
                "No attribute is searched. Mark some with search = true.",
            )
        })?);
    }
    exchange
        .read(endpoints::LIST, ReadTarget::Across(types))
        .await
}
