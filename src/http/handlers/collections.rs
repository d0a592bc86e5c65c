//! All the resources of a type.

use axum::response::Response;

use crate::error::Result;
use crate::http::exchange::{Exchange, Type};
use crate::jsonapi::endpoints;
use crate::model::read::ReadTarget;

pub async fn list(Type(ty): Type, exchange: Exchange) -> Result<Response> {
    exchange
        .read(endpoints::LIST, ReadTarget::Collection(ty))
        .await
}
