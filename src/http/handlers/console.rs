//! Serves the editors' page. It is static: all that it shows comes from the public API.

use axum::extract::State;
use axum::http::{Uri, header};
use axum::response::{IntoResponse, Redirect, Response};

use crate::error::{Code, Result};
use crate::http::App;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types inert";

macro_rules! assets {
    ($($path:literal),* $(,)?) => {
        &[$(($path, include_str!(concat!("../../console/", $path)))),*]
    };
}

const PAGE: &str = include_str!("../../console/index.html");
const ASSETS: &[(&str, &str)] = assets![
    "api.js",
    "dom.js",
    "icon.svg",
    "json.js",
    "kept.js",
    "main.js",
    "parts/branch-changes.js",
    "parts/colleagues.js",
    "parts/conflicts.js",
    "parts/controls.js",
    "parts/diff.js",
    "parts/draft.js",
    "parts/editor.js",
    "parts/file-control.js",
    "parts/filters.js",
    "parts/form.js",
    "parts/graph.js",
    "parts/languages.js",
    "parts/markdown-editor.js",
    "parts/markup.js",
    "parts/offers.js",
    "parts/original.js",
    "parts/picker.js",
    "parts/pictures.js",
    "parts/publishing.js",
    "parts/resource.js",
    "parts/reviewing.js",
    "parts/rights.js",
    "parts/scheduling.js",
    "parts/selection.js",
    "parts/sharing.js",
    "parts/shell.js",
    "parts/spelling.js",
    "parts/subjects.js",
    "parts/titles.js",
    "parts/widgets.js",
    "route.js",
    "screens/activity.js",
    "screens/branch.js",
    "screens/branches.js",
    "screens/edit.js",
    "screens/history.js",
    "screens/list.js",
    "screens/preview.js",
    "screens/review.js",
    "screens/reviews.js",
    "screens/schedules.js",
    "screens/search.js",
    "screens/sign-in.js",
    "screens/tokens.js",
    "screens/trash.js",
    "screens/users.js",
    "session.js",
    "styles/base.css",
    "styles/content.css",
    "styles/layout.css",
    "styles/screens.css",
];

fn serve(media_type: &'static str, body: impl IntoResponse) -> Response {
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    (headers, body).into_response()
}

pub async fn welcome(State(app): State<&'static App>) -> Redirect {
    Redirect::temporary(&format!("{}/console", app.settings.path_prefix))
}

pub async fn page(State(app): State<&'static App>) -> Response {
    serve(
        "text/html; charset=utf-8",
        PAGE.replace("{prefix}", &app.settings.path_prefix.replace('&', "&amp;")),
    )
}

pub async fn asset(uri: Uri) -> Result<Response> {
    let name = uri.path().strip_prefix("/console/").unwrap_or_default();
    let (_, body) = ASSETS
        .iter()
        .find(|(known, _)| *known == name)
        .ok_or_else(|| Code::NotFound.because("The console has no such file."))?;
    let media_type = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(serve(media_type, *body))
}
