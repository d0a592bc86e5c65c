//! What every request passes on its way to the routes.

pub mod credentials;
mod overload;
pub mod paths;
mod protocol;
pub mod rate_limit;
pub mod reply_cache;
pub mod request_log;
pub mod resource_version;

use std::any::Any;
use std::convert::Infallible;
use std::time::Duration;

use axum::extract::Request;
use axum::http::header::{ALLOW, ORIGIN};
use axum::http::{HeaderName, HeaderValue, Method, StatusCode};
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Response};
use tower::ServiceBuilder;
use tower::util::BoxCloneSyncService;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};
use tower_http::validate_request::ValidateRequestHeaderLayer;

use super::{App, routes};
use crate::config;
use crate::error::Code;

/// The whole server, outermost layer first. A reply from the cache never reaches the layers below
/// that.
pub fn service(app: &'static App) -> BoxCloneSyncService<Request, Response, Infallible> {
    let rate_limit = app
        .rate_limit
        .as_ref()
        .map(|_| from_fn_with_state(app, rate_limit::enforce));
    let service = ServiceBuilder::new()
        .layer(cors(app.settings))
        .map_request(protocol::prefer_host_in_url)
        .map_request(|request| paths::clean(request, &app.settings.path_prefix))
        .layer(from_fn_with_state(app, request_log::record))
        .layer(CatchPanicLayer::custom(explain_panic))
        .layer(ValidateRequestHeaderLayer::custom(protocol::one_host))
        .option_layer(rate_limit)
        .layer(from_fn_with_state(app, credentials::authenticate))
        .layer(from_fn_with_state(app, reply_cache::reuse))
        .layer(from_fn_with_state(app, overload::admit))
        .layer(from_fn_with_state(app, paths::resolve))
        .map_response(explain_wrong_method)
        .map_response(protocol::drop_length_of_304)
        .service(routes::router(app));
    BoxCloneSyncService::new(service)
}

fn cors(settings: &config::Server) -> CorsLayer {
    let origins = match &settings.cors_origins {
        Some(origins) => AllowOrigin::list(
            origins
                .iter()
                .filter_map(|origin| HeaderValue::from_str(origin).ok()),
        ),
        None => AllowOrigin::any(),
    };
    let exposed = [
        "content-disposition",
        "content-range",
        "etag",
        "link",
        "location",
        "retry-after",
        "deprecation",
        "sunset",
        "x-request-id",
    ];
    CorsLayer::new()
        .allow_origin(origins)
        .allow_methods([
            Method::GET,
            Method::HEAD,
            Method::POST,
            Method::PUT,
            Method::PATCH,
            Method::DELETE,
        ])
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers(exposed.map(HeaderName::from_static))
        .vary(
            settings
                .cors_origins
                .iter()
                .map(|_| ORIGIN)
                .collect::<Vec<_>>(),
        )
        .max_age(Duration::from_secs(3600))
}

fn explain_panic(_: Box<dyn Any + Send>) -> Response {
    Code::Internal
        .because("The server's log has the cause.")
        .into_response()
}

/// Turns the router's empty 405 into a JSON:API error.
fn explain_wrong_method(response: Response) -> Response {
    if response.status() != StatusCode::METHOD_NOT_ALLOWED {
        return response;
    }
    let allowed = response
        .headers()
        .get(ALLOW)
        .and_then(|value| value.to_str().ok());
    let allowed = allowed.unwrap_or_default().replace(',', ", ");
    let error = Code::MethodNotAllowed.because(format!("This route takes {allowed}."));
    ([(ALLOW, allowed)], error).into_response()
}
