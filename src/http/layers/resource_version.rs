//! Validates `resourceVersion`, before a handler runs.

use axum::extract::Request;
use axum::middleware::Next;
use axum::response::Response;

use crate::error::Result;
use crate::jsonapi::links::Urls;
use crate::jsonapi::version;

/// Parses the parameter as the Resource Versioning profile says, and leaves a `Version` on the
/// request.
///
/// It checks only the form. Whether the caller may read that version, and whether it exists,
/// depends on the resource.
pub async fn validate(mut request: Request, next: Next) -> Result<Response> {
    let requested = request
        .extensions()
        .get::<Urls>()
        .map(|urls| version::requested(&urls.params));
    if let Some(version) = requested.transpose()?.flatten() {
        request.extensions_mut().insert(version);
    }
    Ok(next.run(request).await)
}

/// For routes that have no versions. Ignoring the parameter would answer another question than the
/// one asked.
pub async fn refuse(request: Request, next: Next) -> Result<Response> {
    if request
        .extensions()
        .get::<Urls>()
        .is_some_and(|urls| urls.params.family(version::PARAMETER).next().is_some())
    {
        return Err(version::not_supported(
            "This endpoint does not take resourceVersion.",
        ));
    }
    Ok(next.run(request).await)
}
