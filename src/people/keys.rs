//! What a provider publishes: its endpoints, and the keys that its tokens are checked with.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::{Duration, Instant};

use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{AlgorithmFamily, DecodingKey, Validation};
use reqwest::{Client, RequestBuilder, Url};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::Mutex;

use crate::error::{Code, Error, Result, quoted};

/// However many tokens name unknown keys, the provider is asked no more often.
const SHORTEST_PAUSE: Duration = Duration::from_secs(3);
const LARGEST_ANSWER: usize = 1 << 20;

#[derive(Deserialize)]
pub struct Endpoints {
    issuer: String,
    jwks_uri: String,
    pub authorization_endpoint: String,
    pub token_endpoint: String,
    pub userinfo_endpoint: Option<String>,
    #[serde(default)]
    pub scopes_supported: Vec<String>,
    pub token_endpoint_auth_methods_supported: Option<Vec<String>>,
}

pub struct Published {
    pub endpoints: Endpoints,
    keys: Vec<(Option<String>, DecodingKey)>,
}

pub struct Keys {
    pub client: Client,
    issuer: String,
    /// How often they have been fetched.
    pub edition: AtomicU64,
    known: RwLock<Option<Arc<Published>>>,
    /// Whoever holds it is asking the provider.
    asked_at: Mutex<Option<Instant>>,
}

pub fn unreachable(cause: impl std::fmt::Display) -> Error {
    tracing::warn!("the sign-on provider is not usable: {cause}");
    Code::Unavailable
        .because("The sign-on provider is not usable now. The server's log has the cause.")
}

pub fn refused(why: &str) -> Error {
    Code::Unauthenticated.because(format!("The provider's token is refused: {why}."))
}

/// `None` if the provider refuses the request.
pub async fn fetch<T: DeserializeOwned>(request: RequestBuilder) -> Result<Option<T>> {
    let failed = |error: reqwest::Error| unreachable(format!("{:#}", anyhow::Error::from(error)));
    let (mut response, mut bytes) = (request.send().await.map_err(failed)?, Vec::new());
    let (status, path) = (response.status(), response.url().path().to_owned());
    while let Some(chunk) = response.chunk().await.map_err(failed)? {
        bytes.extend(chunk);
        if bytes.len() > LARGEST_ANSWER {
            return Err(unreachable(format!("the answer of {path} is too long")));
        }
    }
    if status.is_client_error() {
        let error = serde_json::from_slice::<Value>(&bytes).unwrap_or_default()["error"].take();
        tracing::warn!(
            "the sign-on provider answered {status} at {path}: {}",
            quoted(error.as_str().unwrap_or("no cause"))
        );
        return Ok(None);
    }
    // The parser's own message could quote a token.
    let parsed = serde_json::from_slice(&bytes)
        .ok()
        .filter(|_| status.is_success());
    parsed
        .map(Some)
        .ok_or_else(|| unreachable(format!("{path} answered {status}, and not as expected")))
}

impl Keys {
    pub fn new(issuer: &Url, text: &str) -> anyhow::Result<Self> {
        Ok(Self {
            client: crate::outgoing::client(issuer)?,
            issuer: text.to_owned(),
            edition: AtomicU64::default(),
            known: RwLock::default(),
            asked_at: Mutex::default(),
        })
    }

    fn known(&self) -> Option<Arc<Published>> {
        self.known
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// If the provider does not answer, what is known stays.
    pub async fn refresh(&self) {
        let mut asked_at = self.asked_at.lock().await;
        if asked_at.is_none_or(|at| at.elapsed() > SHORTEST_PAUSE) {
            *asked_at = Some(Instant::now());
            if let Ok(published) = self.ask().await {
                *self.known.write().unwrap_or_else(PoisonError::into_inner) =
                    Some(Arc::new(published));
                self.edition.fetch_add(1, Ordering::Release);
            }
            *asked_at = Some(Instant::now());
        }
    }

    async fn ask(&self) -> Result<Published> {
        let url = format!(
            "{}/.well-known/openid-configuration",
            self.issuer.trim_end_matches('/')
        );
        let missing = || unreachable("it publishes no configuration or no keys");
        let endpoints: Endpoints = fetch(self.client.get(url)).await?.ok_or_else(missing)?;
        if endpoints.issuer != self.issuer {
            return Err(unreachable(format!(
                "it calls itself {}, which oidc.issuer must be",
                quoted(&endpoints.issuer)
            )));
        }
        let set: Value = fetch(self.client.get(&endpoints.jwks_uri))
            .await?
            .ok_or_else(missing)?;
        let signs = |key: &&Value| key["use"] != "enc";
        let keys = set["keys"]
            .as_array()
            .into_iter()
            .flatten()
            .filter(signs)
            .filter_map(|key| {
                let decoding =
                    DecodingKey::from_jwk(&serde_json::from_value(key.clone()).ok()?).ok()?;
                Some((key["kid"].as_str().map(str::to_owned), decoding))
            });
        Ok(Published {
            keys: keys.collect(),
            endpoints,
        })
    }

    pub async fn published(&self) -> Result<Arc<Published>> {
        if self.known().is_none() {
            self.refresh().await;
        }
        self.known()
            .ok_or_else(|| unreachable("it has not answered yet"))
    }

    /// The claims of a token that the provider has signed for `audience`, and that is valid now.
    pub async fn verify(&self, token: &str, audience: &str) -> Result<Value> {
        let header = jsonwebtoken::decode_header(token)
            .map_err(|_| refused("it is no JWT with a known algorithm"))?;
        if header.alg.family() == AlgorithmFamily::Hmac {
            return Err(refused("its algorithm is not asymmetric"));
        }
        let find = |published: Arc<Published>| {
            let fits = |(id, key): &&(Option<String>, DecodingKey)| {
                (header.kid.is_none() || *id == header.kid) && key.family() == header.alg.family()
            };
            published.keys.iter().find(fits).map(|(_, key)| key.clone())
        };
        if find(self.published().await?).is_none() {
            self.refresh().await;
        }
        let key = find(self.published().await?).ok_or_else(|| refused("its key is unknown"))?;
        let mut rules = Validation::new(header.alg);
        rules.set_required_spec_claims(&["exp", "iss", "aud", "sub"]);
        rules.set_issuer(&[&self.issuer]);
        rules.set_audience(&[audience]);
        rules.validate_nbf = true;
        let decoded = jsonwebtoken::decode(token, &key, &rules).map_err(|error| {
            refused(match error.kind() {
                ErrorKind::InvalidIssuer => "it is from another issuer",
                ErrorKind::InvalidAudience => "it is for another audience",
                ErrorKind::ExpiredSignature => "it has expired",
                ErrorKind::ImmatureSignature => "it is not valid yet",
                ErrorKind::MissingRequiredClaim(_) => "it lacks exp, iss, aud or sub",
                _ => "its signature or its form is wrong",
            })
        });
        Ok(decoded?.claims)
    }
}
