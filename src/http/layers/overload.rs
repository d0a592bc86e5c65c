//! Sheds the API requests that come while too many others are working or waiting.

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use tracing::Instrument;

use super::request_log::RequestId;
use crate::error::Code;
use crate::http::App;

/// What an admitted request logs carries its id.
pub async fn admit(State(app): State<&'static App>, request: Request, next: Next) -> Response {
    let uri = request.uri();
    let Ok(_permit) = (app.is_for_content(uri)
        || uri.path().starts_with("/auth/")
        || matches!(uri.path(), "/oauth/token" | "/next/draft-url"))
    .then(|| app.capacity.try_acquire())
    .transpose() else {
        return Code::Unavailable
            .because("The server is overloaded (limits.concurrent_requests).")
            .into_response();
    };
    let span = tracing::info_span!(
        "request",
        request_id = request.extensions().get().map(RequestId::as_str)
    );
    next.run(request).instrument(span).await
}
