//! Signing in and out. These routes take and give plain JSON.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::error::{Code, Result};
use crate::http::layers::{credentials, rate_limit};
use crate::http::negotiation::base_url;
use crate::http::response::json_reply;
use crate::http::{App, Generation, body};
use crate::model::time;
use crate::people::Provider;
use crate::store::SignedIn;

#[derive(Deserialize)]
struct Login {
    email: String,
    password: String,
}

#[derive(Deserialize)]
struct Acceptance {
    invitation: String,
    password: String,
}

/// The parser's own message is left out, since it could quote a password.
async fn read<T: DeserializeOwned>(
    app: &App,
    body: Body,
    members: &str,
) -> Result<(T, Arc<Generation>)> {
    let parsed = serde_json::from_slice(&body::read_short(app.limits, body).await?);
    let parsed = parsed.map_err(|_| {
        Code::BadDocument.because(format!("Send a JSON object with the strings {members}."))
    })?;
    Ok((parsed, app.current.confirm().await?.0))
}

fn session(SignedIn { secret, expires_at }: SignedIn) -> Response {
    json_reply(
        StatusCode::OK,
        json!({ "token": secret, "expiresAt": time::format(expires_at) }).to_string(),
    )
}

pub async fn methods(State(app): State<&'static App>) -> Response {
    json_reply(
        StatusCode::OK,
        json!({ "password": true, "oidc": app.provider.is_some() }).to_string(),
    )
}

pub async fn login(State(app): State<&'static App>, request: Request) -> Result<Response> {
    let client = rate_limit::client(app, &request).unwrap_or(IpAddr::V4(Ipv4Addr::UNSPECIFIED));
    let (Login { email, password }, generation) =
        read(app, request.into_body(), "email and password").await?;
    app.passwords
        .sign_in(&generation.services, client, &email, password)
        .await
        .map(session)
}

pub async fn accept(State(app): State<&'static App>, body: Body) -> Result<Response> {
    let (
        Acceptance {
            invitation,
            password,
        },
        generation,
    ) = read(app, body, "invitation and password").await?;
    app.passwords
        .accept(&generation.services, &invitation, password)
        .await
        .map(session)
}

pub async fn logout(State(app): State<&'static App>, request: Request) -> Result<StatusCode> {
    let none = || {
        Code::Unauthenticated
            .because("Send the secret of a session that has not ended.")
            .header("Authorization")
    };
    let hash = credentials::secret(&request)?.ok_or_else(none)?.hash;
    let mut session = app
        .current
        .confirm()
        .await?
        .0
        .services
        .database
        .write()
        .await?;
    if !session.end_session(hash).await? {
        return Err(none());
    }
    session.commit().await.map(|()| StatusCode::NO_CONTENT)
}

fn provider(app: &App) -> Result<&Provider> {
    app.provider
        .as_ref()
        .ok_or_else(|| Code::NotFound.because("The configuration has no [oidc]."))
}

pub async fn begin_oidc(State(app): State<&'static App>, headers: HeaderMap) -> Result<Response> {
    let (url, binding) = provider(app)?.begin(&base_url(app, &headers)?).await?;
    Ok(json_reply(
        StatusCode::OK,
        json!({ "url": url, "binding": binding }).to_string(),
    ))
}

pub async fn finish_oidc(
    State(app): State<&'static App>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response> {
    let (provider, base) = (provider(app)?, base_url(app, &headers)?);
    let (callback, generation) = read(app, body, "binding, state and code").await?;
    provider
        .finish(&generation.services, &base, &callback)
        .await
        .map(session)
}
