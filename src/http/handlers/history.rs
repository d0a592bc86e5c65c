//! A resource's past.

use axum::response::Response;

use crate::error::Result;
use crate::http::exchange::{Exchange, Last, Resource};
use crate::jsonapi::{endpoints, version};
use crate::model::read::{HistoryScope, ReadTarget};

pub async fn revisions(Resource(ty, id): Resource, exchange: Exchange) -> Result<Response> {
    exchange
        .read(
            endpoints::HISTORY,
            ReadTarget::History(ty, id, HistoryScope::Revisions),
        )
        .await
}

pub async fn versions(Resource(ty, id): Resource, exchange: Exchange) -> Result<Response> {
    exchange
        .read(
            endpoints::HISTORY,
            ReadTarget::History(ty, id, HistoryScope::Versions),
        )
        .await
}

pub async fn permalink(
    Resource(ty, id): Resource,
    Last(revision): Last,
    exchange: Exchange,
) -> Result<Response> {
    exchange
        .read(endpoints::SHOW, ReadTarget::Permalink(ty, id, revision))
        .await
}

pub async fn diff(Resource(ty, id): Resource, exchange: Exchange) -> Result<Response> {
    let base = version::base(&exchange.call.urls.params)?;
    exchange
        .read(endpoints::DIFF, ReadTarget::Diff(ty, id, base))
        .await
}
