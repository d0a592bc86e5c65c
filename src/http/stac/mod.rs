//! The STAC API: a second way to read and write the resources of two built-in types.

mod call;
mod description;
mod documents;
mod links;
mod reads;
mod search;
mod writes;

use axum::Router;
use axum::routing::get;

use super::App;

pub const ROOT: &str = "/stac";

/// There are none without `[stac]`.
pub fn routes(app: &App) -> Router<&'static App> {
    if app.configured_types.catalogue.is_none() {
        return Router::new();
    }
    let catalogue = Router::new()
        .route("/", get(description::landing_page))
        .route("/conformance", get(description::conformance))
        .route("/api", get(description::openapi))
        .route("/search", get(reads::search).post(reads::posted_search))
        .route("/collections", get(reads::collections).post(writes::create))
        .route("/collections/{collection}", record())
        .route("/collections/{collection}/versions", get(reads::versions))
        .route(
            "/collections/{collection}/versions/{version}",
            get(reads::record),
        )
        .route(
            "/collections/{collection}/items",
            get(reads::search).post(writes::create),
        )
        .route("/collections/{collection}/items/{item}", record())
        .route(
            "/collections/{collection}/items/{item}/versions",
            get(reads::versions),
        )
        .route(
            "/collections/{collection}/items/{item}/versions/{version}",
            get(reads::record),
        );
    Router::new()
        .nest(ROOT, catalogue.clone())
        .nest(&format!("{ROOT}/at/{{view}}"), catalogue)
}

fn record() -> axum::routing::MethodRouter<&'static App> {
    get(reads::record)
        .put(writes::replace)
        .patch(writes::merge)
        .delete(writes::delete)
}
