//! Every route of the server but STAC's, which are in `stac/mod.rs`.

use axum::Router;
use axum::middleware::from_fn;
use axum::routing::{MethodRouter, any, get, post};

use super::handlers::{
    auth, branches, collections, console, downloads, drupal, history, info, operations, paths,
    relationships, resources, reviews, schedules, system, tokens, uploads, users, workflow,
};
use super::layers::resource_version;
use super::{App, stac};
use crate::model::system::System;

type Routes = Router<&'static App>;

pub fn router(app: &'static App) -> Router {
    Router::new()
        .merge(at_a_version().route_layer(from_fn(resource_version::validate)))
        .merge(
            histories()
                .merge(system())
                .route_layer(from_fn(resource_version::refuse)),
        )
        .route(
            "/files/{type}/{id}/{sha256}/{filename}",
            get(downloads::original),
        )
        .route(
            "/files/{type}/{id}/{sha256}/{style}/{variant}",
            get(downloads::style),
        )
        .merge(stac::routes(app))
        .route("/router/translate-path", get(drupal::translate_path))
        .route("/subrequests", post(drupal::subrequests))
        .route("/next/draft-url", post(drupal::draft_url))
        .route("/oauth/token", post(drupal::access_token))
        .route("/auth/methods", get(auth::methods))
        .route("/auth/login", post(auth::login))
        .route("/auth/accept", post(auth::accept))
        .route("/auth/logout", post(auth::logout))
        .route("/auth/oidc/begin", post(auth::begin_oidc))
        .route("/auth/oidc/finish", post(auth::finish_oidc))
        .route("/health", get(info::health))
        .route("/metrics", get(info::metrics))
        .route("/openapi.json", get(info::openapi))
        .route("/", get(console::welcome))
        .route("/console", get(console::page))
        .route("/console/{*path}", get(console::asset))
        .fallback(info::not_found)
        .with_state(app)
}

/// The routes that take `resourceVersion`. By the time they are matched, `node/article` has become
/// `node--article`. Two of them take a POST only where it uploads a file, which their fallbacks decide.
fn at_a_version() -> Routes {
    Router::new()
        .route("/jsonapi", get(system::entry_point))
        .route(
            "/jsonapi/{type}",
            get(collections::list).post(resources::create),
        )
        .route(
            "/jsonapi/{type}/{id}",
            get(resources::show)
                .patch(resources::update)
                .delete(resources::delete)
                .fallback(uploads::to_new_target),
        )
        .route(
            "/jsonapi/{type}/{id}/{relationship}",
            get(relationships::related).fallback(uploads::to_field),
        )
        .route(
            "/jsonapi/{type}/{id}/relationships/{relationship}",
            get(relationships::show)
                .post(relationships::add)
                .patch(relationships::replace)
                .delete(relationships::remove),
        )
        .route("/jsonapi/{type}/{id}/diff", get(history::diff))
        .route("/jsonapi/{type}/{id}/publish", post(workflow::publish))
        .route("/jsonapi/{type}/{id}/unpublish", post(workflow::unpublish))
        .route("/jsonapi/{type}/{id}/restore", post(workflow::restore))
        .route("/jsonapi/{type}/{id}/erase", post(workflow::erase))
        .route("/jsonapi/operations", post(operations::run))
        .route("/jsonapi/system/search", get(collections::search))
        .route("/jsonapi/system/paths", get(paths::show_home))
        .route("/jsonapi/system/paths/{*path}", get(paths::show))
}

fn histories() -> Routes {
    Router::new()
        .route(
            "/jsonapi/{type}/{id}/version-history",
            get(history::revisions),
        )
        .route("/jsonapi/{type}/{id}/versions", get(history::versions))
        .route(
            "/jsonapi/{type}/{id}/versions/{revision}",
            get(history::permalink),
        )
}

fn system() -> Routes {
    Router::new()
        .route("/jsonapi/system/types", get(system::types))
        .route("/jsonapi/system/html", post(system::html))
        .route("/jsonapi/system/uploads", post(uploads::create))
        .route(
            "/jsonapi/system/branches",
            list(System::Branches).post(branches::open),
        )
        .route(
            "/jsonapi/system/branches/{id}",
            get(branches::show).delete(branches::abandon),
        )
        .route("/jsonapi/system/branches/{id}/diff", get(branches::diff))
        .route("/jsonapi/system/branches/{id}/merge", post(branches::merge))
        .route(
            "/jsonapi/system/branches/{id}/publish",
            post(branches::publish),
        )
        .route(
            "/jsonapi/system/schedules",
            list(System::Schedules).post(schedules::create),
        )
        .route(
            "/jsonapi/system/schedules/{id}",
            show(System::Schedules)
                .patch(schedules::update)
                .delete(schedules::delete),
        )
        .route(
            "/jsonapi/system/pending-schedules",
            list(System::PendingSchedules),
        )
        .route(
            "/jsonapi/system/pending-schedules/{id}",
            show(System::PendingSchedules),
        )
        .route(
            "/jsonapi/system/tokens",
            list(System::Tokens).post(tokens::create),
        )
        .route(
            "/jsonapi/system/tokens/{id}",
            show(System::Tokens).delete(tokens::revoke),
        )
        .route(
            "/jsonapi/system/users",
            list(System::Users).post(users::invite),
        )
        .route(
            "/jsonapi/system/users/{id}",
            show(System::Users).patch(users::change),
        )
        .route("/jsonapi/system/users/{id}/reset", post(users::reset))
        .route(
            "/jsonapi/system/reviews",
            list(System::Reviews).post(reviews::ask),
        )
        .route(
            "/jsonapi/system/reviews/{id}",
            show(System::Reviews).patch(reviews::decide),
        )
        .route("/jsonapi/system/changes", list(System::Changes))
        .route("/jsonapi/system/changes/{id}", show(System::Changes))
        .route("/jsonapi/system/{*unknown}", any(system::not_found))
}

fn list(collection: System) -> MethodRouter<&'static App> {
    get(move |exchange| system::list(exchange, collection))
}

fn show(collection: System) -> MethodRouter<&'static App> {
    get(move |exchange, id| system::show(exchange, collection, id))
}
