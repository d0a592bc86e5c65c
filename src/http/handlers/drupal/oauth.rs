//! `/oauth/token`: the client credentials grant of RFC 6749. A token's name is the client's id.

use axum::body::Body;
use axum::extract::State;
use axum::http::header::{AUTHORIZATION, PRAGMA, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use chrono::{DurationRound, TimeDelta, Utc};
use serde_json::{Value, json};

use super::json_reply;
use crate::error::{Code, Error, quoted};
use crate::http::layers::credentials::{Secret, authenticated, basic_pair};
use crate::http::{App, body};
use crate::jsonapi::params::Params;
use crate::model::access::{Caller, Role};
use crate::model::schema::Schema;

const LIFETIME: TimeDelta = TimeDelta::hours(1);
/// Requests within this time get the same access token.
const STEP: TimeDelta = TimeDelta::minutes(1);

enum Refusal {
    /// An error code of the RFC, and its description.
    OAuth(&'static str, String),
    Server(Error),
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error.code() {
            Code::Unauthenticated => unknown_client(),
            code if code.status() < 500 => Refusal::OAuth("invalid_request", error.to_string()),
            _ => Refusal::Server(error),
        }
    }
}

fn unknown_client() -> Refusal {
    let advice = "Send the name and the secret of a valid token, as Basic or in the form.";
    Refusal::OAuth("invalid_client", advice.into())
}

pub async fn access_token(
    State(app): State<&'static App>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let (status, document) = match grant(app, &headers, body).await {
        Ok(document) => (StatusCode::OK, document),
        Err(Refusal::Server(error)) => return error.into_response(),
        Err(Refusal::OAuth(code, text)) => {
            // The RFC allows only these characters. next-drupal shows `message`.
            let text = text.replace(|c| !matches!(c, ' '..='!' | '#'..='[' | ']'..='~'), "'");
            let status = if code == "invalid_client" {
                StatusCode::UNAUTHORIZED
            } else {
                StatusCode::BAD_REQUEST
            };
            (
                status,
                json!({ "error": code, "error_description": text, "message": text }),
            )
        }
    };
    let mut response = json_reply(status, document.to_string());
    let headers = response.headers_mut();
    headers.insert(PRAGMA, HeaderValue::from_static("no-cache"));
    if status == StatusCode::UNAUTHORIZED {
        headers.insert(
            WWW_AUTHENTICATE,
            HeaderValue::from_static("Basic realm=\"stemma\""),
        );
    }
    response
}

async fn grant(app: &App, headers: &HeaderMap, body: Body) -> Result<Value, Refusal> {
    let form = Params::parse(&String::from_utf8_lossy(
        &body::read_short(app.limits, body).await?,
    ))?;
    let field = |name| {
        form.one(name)
            .map(|it| it.map(|it| it.value.as_str()).filter(|it| !it.is_empty()))
    };
    let expected = "Send a form with grant_type=client_credentials.";
    match field("grant_type")? {
        Some("client_credentials") => {}
        Some(_) => return Err(Refusal::OAuth("unsupported_grant_type", expected.into())),
        None => return Err(Refusal::OAuth("invalid_request", expected.into())),
    }
    let pair = headers.get(AUTHORIZATION).and_then(basic_pair);
    // A token's name may hold a colon. Its secret does not.
    let (name, secret) = match (&pair, field("client_secret")?) {
        (Some(pair), None) => pair.rsplit_once(':').ok_or_else(unknown_client)?,
        (None, Some(secret)) => (field("client_id")?.ok_or_else(unknown_client)?, secret),
        (None, None) => return Err(unknown_client()),
        _ => {
            return Err(Refusal::OAuth(
                "invalid_request",
                "Send the secret in one way only.".into(),
            ));
        }
    };
    let known = authenticated(app, Some(Secret::new(secret, false))).await?;
    let (parent, services) = (&*known.caller, &known.generation.services);
    // The RFC has clients escape the name in Basic, but next-drupal does not.
    let unescaped = Params::parse(&format!("name={name}")).unwrap_or_default();
    if parent.name != name && !unescaped.iter().any(|it| it.value == parent.name) {
        return Err(unknown_client());
    } else if parent.preview.is_some() || parent.is_access_token() || parent.is_person() {
        let why = "A session, a preview token or an access token cannot be exchanged.";
        return Err(Refusal::OAuth("unauthorized_client", why.into()));
    }
    let now = Utc::now();
    let end = now.duration_trunc(STEP).unwrap_or(now) + STEP + LIFETIME;
    let end = parent.expires_at.map_or(end, |own| own.min(end));
    let scope = field("scope")?.unwrap_or_default();
    let narrowed = narrow(parent, scope, services.schema)
        .map_err(|why| Refusal::OAuth("invalid_scope", why))?;
    let mut session = services.database.write().await?;
    let secret = session
        .create_access_token(
            secret,
            &Caller {
                expires_at: Some(end),
                ..narrowed
            },
        )
        .await?;
    session.commit().await?;
    let seconds = LIFETIME.min(end - now).num_seconds();
    Ok(json!({ "token_type": "Bearer", "expires_in": seconds, "access_token": secret }))
}

/// Each word of `scope` is a role or a type that the parent has.
fn narrow(parent: &Caller, scope: &str, schema: &Schema) -> Result<Caller, String> {
    let (mut role, mut types) = (None, std::collections::BTreeSet::new());
    for word in scope.split_whitespace() {
        match (Role::parse(word), schema.named(word)) {
            (Ok(asked), _) if parent.has(asked) => role = role.max(Some(asked)),
            (Err(_), Some(ty)) if parent.covers(ty.key) => drop(types.insert(ty.key)),
            _ => {
                return Err(format!(
                    "{} is neither a role nor a type that this token has.",
                    quoted(word)
                ));
            }
        }
    }
    Ok(Caller {
        key: parent.key,
        role: role.or(parent.role),
        types: if types.is_empty() {
            parent.types.clone()
        } else {
            Some(Vec::from_iter(types))
        },
        ..Caller::default()
    })
}
