//! Reads the clock, then finds out who is calling.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::HeaderValue;
use axum::http::header::{AUTHORIZATION, CACHE_CONTROL};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::percent_decode_str;
use quick_cache::sync::Cache;

use crate::editing::Services;
use crate::error::{Code, Error, Result};
use crate::http::{App, Generation};
use crate::jsonapi::params::{PREVIEW_TOKEN, Params};
use crate::model::access::Caller;
use crate::model::schema::Schema;
use crate::people::Provider;
use crate::store::{Stamps, hash_secret};

type SecretHash = [u8; 32];

/// Who is calling, and the state of the database that the reply may not be older than.
#[derive(Clone)]
pub struct Authenticated {
    pub caller: Arc<Caller>,
    pub generation: Arc<Generation>,
    pub stamps: Stamps,
}

impl Authenticated {
    /// Without the fields that the caller may not read.
    pub fn schema(&self) -> &'static Schema {
        self.generation.services.schema.seen_by(&self.caller)
    }
}

/// A secret as a request has sent it.
pub struct Secret {
    pub hash: SecretHash,
    /// Only a preview token may be there.
    in_url: bool,
    /// The header, if it may hold a provider's JWT.
    jwt: Option<HeaderValue>,
}

impl Secret {
    pub fn new(text: &str, in_url: bool) -> Self {
        Self {
            hash: hash_secret(text),
            in_url,
            jwt: None,
        }
    }
}

/// From `STEMMA_ADMIN_TOKEN`. It is not stored, so changing the variable revokes it.
pub struct AdminSecret {
    pub hash: SecretHash,
    caller: Arc<Caller>,
}

impl AdminSecret {
    pub fn new(secret: &str) -> Self {
        Self {
            hash: hash_secret(secret),
            caller: Arc::new(Caller::unrestricted("admin")),
        }
    }
}

/// The callers that this server has looked up by their secrets.
pub struct KnownCallers {
    anonymous: Arc<Caller>,
    /// Each with the access stamp, and the edition of the provider's keys, that it was looked up after.
    known: Cache<SecretHash, ((i64, u64), Arc<Caller>)>,
}

impl Default for KnownCallers {
    fn default() -> Self {
        Self {
            anonymous: Arc::default(),
            known: Cache::new(4096),
        }
    }
}

pub async fn authenticate(
    State(app): State<&'static App>,
    mut request: Request,
    next: Next,
) -> Response {
    if !app.is_for_content(request.uri()) && request.uri().path() != "/metrics" {
        return next.run(request).await;
    }
    let secret = secret(&request);
    let is_anonymous = matches!(secret, Ok(None));
    let mut response = match async { authenticated(app, secret?).await }.await {
        Ok(authenticated) => {
            request.extensions_mut().insert(authenticated);
            next.run(request).await
        }
        Err(error) => error.into_response(),
    };
    if !is_anonymous {
        let is_reusable = response
            .headers()
            .get(CACHE_CONTROL)
            .is_some_and(|value| value.as_bytes().starts_with(b"public"));
        let policy = if is_reusable {
            "private, no-cache"
        } else {
            "private, no-store"
        };
        response
            .headers_mut()
            .insert(CACHE_CONTROL, HeaderValue::from_static(policy));
    }
    response
}

fn refused(detail: &str, in_url: bool) -> Error {
    let error = Code::Unauthenticated.because(detail);
    if in_url {
        error.parameter(PREVIEW_TOKEN)
    } else {
        error.header("Authorization")
    }
}

pub fn secret(request: &Request) -> Result<Option<Secret>> {
    // Only this one parameter is parsed here, since a cached reply needs no others.
    let names_token = |pair: &&str| {
        percent_decode_str(pair.split('=').next().unwrap_or_default()).eq(PREVIEW_TOKEN.bytes())
    };
    let pairs: Vec<&str> = request
        .uri()
        .query()
        .unwrap_or_default()
        .split('&')
        .filter(names_token)
        .collect();
    let params = Params::parse(&pairs.join("&"))?;
    let mut headers = request.headers().get_all(AUTHORIZATION).iter();
    match (headers.next(), headers.next(), params.one(PREVIEW_TOKEN)?) {
        (None, _, None) => Ok(None),
        (None, _, Some(param)) => Ok(Some(Secret::new(&param.value, true))),
        (Some(header), None, None) => {
            let hash = in_header(header).ok_or_else(|| {
                refused(
                    "Send \"Bearer SECRET\", or Basic with the secret as the password.",
                    false,
                )
            })?;
            let jwt = header.as_bytes().contains(&b'.').then(|| header.clone());
            Ok(Some(Secret {
                hash,
                in_url: false,
                jwt,
            }))
        }
        _ => Err(Code::BadHeader
            .because("Send one secret: in one Authorization header, or as previewToken.")
            .header("Authorization")),
    }
}

fn in_header(header: &HeaderValue) -> Option<SecretHash> {
    match header.to_str().ok()?.split_once(' ')? {
        (scheme, secret) if scheme.eq_ignore_ascii_case("bearer") => {
            Some(hash_secret(secret.trim()))
        }
        _ => Some(hash_secret(basic_pair(header)?.split_once(':')?.1)),
    }
}

/// The name, a colon and the password.
pub fn basic_pair(header: &HeaderValue) -> Option<String> {
    let (scheme, credentials) = header.to_str().ok()?.split_once(' ')?;
    let pair = String::from_utf8(STANDARD.decode(credentials.trim()).ok()?).ok();
    pair.filter(|_| scheme.eq_ignore_ascii_case("basic"))
}

async fn look_up(app: &App, services: &Services, secret: &Secret) -> Result<Caller> {
    let mut caller = services
        .database
        .caller_with(secret.hash, app.admin.as_ref().map(|it| it.hash))
        .await?;
    let jwt = secret
        .jwt
        .as_ref()
        .and_then(|header| header.to_str().ok()?.split_once(' '));
    if let (None, Some(provider), Some((_, token))) = (&caller, &app.provider, jwt) {
        caller = Box::pin(provider.caller(services, token.trim())).await?;
    }
    caller.ok_or_else(|| {
        refused(
            "The secret is unknown or revoked, or its session has ended.",
            secret.in_url,
        )
    })
}

pub async fn authenticated(app: &App, secret: Option<Secret>) -> Result<Authenticated> {
    let (generation, stamps) = app.current.confirm().await?;
    generation.reads.purge_before(stamps.purge);
    (generation.replies.iter()).for_each(|cache| cache.purge_before(stamps.purge));
    let known_callers = &generation.known_callers;
    let Some(secret @ Secret { hash, in_url, .. }) = secret else {
        return Ok(Authenticated {
            caller: known_callers.anonymous.clone(),
            generation,
            stamps,
        });
    };
    let provider = app.provider.as_ref().filter(|_| secret.jwt.is_some());
    let now = (stamps.access, provider.map_or(0, Provider::key_edition));
    let known = match &app.admin {
        Some(admin) if admin.hash == hash => Some(admin.caller.clone()),
        _ => known_callers
            .known
            .get(&hash)
            .filter(|(checked_at, _)| *checked_at == now)
            .map(|(_, caller)| caller),
    };
    let caller = match known {
        Some(caller) => caller,
        None => {
            // Boxed, so that a known caller's request does not carry its state.
            let caller = Box::pin(look_up(app, &generation.services, &secret)).await?;
            let caller = Arc::new(caller);
            known_callers.known.insert(hash, (now, caller.clone()));
            caller
        }
    };
    if caller.expires_at.is_some_and(|at| at <= chrono::Utc::now()) {
        return Err(refused(
            if caller.is_person() {
                "The sign-in has expired."
            } else {
                "The token has expired."
            },
            in_url,
        ));
    }
    if in_url && caller.preview.is_none() {
        return Err(refused(
            "Only a preview token may be sent in the URL.",
            true,
        ));
    }
    Ok(Authenticated {
        caller,
        generation,
        stamps,
    })
}
