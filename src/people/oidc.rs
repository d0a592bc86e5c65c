//! OpenID Connect: the authorization code flow with PKCE, and the provider's tokens on the API.
//!
//! Beginning a sign-in stores nothing. The tab gets a random binding, and `state`, `nonce` and the
//! PKCE verifier are all derived from that with the client's secret. So only that tab can finish it,
//! on any server.

use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::Context;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::{DateTime, Utc};
use hmac::{Hmac, KeyInit, Mac};
use reqwest::Url;
use reqwest::header::CONTENT_TYPE;
use serde::Deserialize;
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::keys::{Endpoints, Keys, fetch, refused, unreachable};
use crate::config::Oidc;
use crate::editing::Services;
use crate::error::{Code, Error, Result};
use crate::jsonapi::links::escape;
use crate::model::access::{Caller, FIRST_PERSON, Role};
use crate::model::ids::check_id;
use crate::store::SignedIn;

const SECONDS_TO_FINISH: i64 = 600;
const KEYS_KEPT: Duration = Duration::from_secs(300);

pub struct Provider {
    settings: &'static Oidc,
    secret: String,
    signer: Hmac<Sha256>,
    keys: Keys,
}

/// What the provider sent the browser back with, and the tab's binding.
#[derive(Deserialize)]
pub struct Callback {
    binding: String,
    state: String,
    code: String,
    iss: Option<String>,
}

#[derive(Deserialize)]
struct Granted {
    id_token: String,
    access_token: String,
}

fn failed(why: &str) -> Error {
    Code::Unauthenticated.because(format!("The sign-in failed: {why}. Begin again."))
}

fn disabled() -> Error {
    Code::Forbidden.because("This account has been disabled.")
}

fn redirect_uri(base: &str) -> String {
    format!("{base}/console")
}

fn subject(claims: &Value) -> Result<&str> {
    let subject = claims["sub"].as_str().filter(|it| check_id(it).is_ok());
    subject.ok_or_else(|| refused("its subject is not usable"))
}

fn name(claims: &Value) -> Option<&str> {
    let names = ["name", "preferred_username", "email"].into_iter();
    names
        .filter_map(|claim| claims[claim].as_str())
        .find(|it| check_id(it).is_ok())
}

impl Provider {
    pub fn new(settings: &'static Oidc) -> anyhow::Result<Self> {
        let variable = &settings.client_secret_env;
        let secret = std::env::var(variable).ok().filter(|it| !it.is_empty());
        let secret = secret.with_context(|| format!("oidc: the variable {variable} is not set"))?;
        Ok(Self {
            keys: Keys::new(&settings.issuer.parse()?, &settings.issuer).context("oidc")?,
            signer: Hmac::new_from_slice(secret.as_bytes())?,
            settings,
            secret,
        })
    }

    /// So that a key which the provider has withdrawn stops working.
    pub async fn follow_keys(&self) {
        loop {
            self.keys.refresh().await;
            tokio::time::sleep(KEYS_KEPT).await;
        }
    }

    /// When it changes, tokens that have been checked must be checked again.
    pub fn key_edition(&self) -> u64 {
        self.keys.edition.load(Ordering::Acquire)
    }

    fn derive(&self, purpose: &str, binding: &str) -> String {
        let signer = self
            .signer
            .clone()
            .chain_update(format!("stemma {purpose} {binding}"));
        URL_SAFE_NO_PAD.encode(signer.finalize().into_bytes())
    }

    /// Where to send the browser, and the binding that its tab must keep.
    pub async fn begin(&self, base: &str) -> Result<(String, String)> {
        let (published, settings) = (self.keys.published().await?, self.settings);
        let Endpoints {
            authorization_endpoint,
            scopes_supported,
            ..
        } = &published.endpoints;
        let end = Utc::now().timestamp() + SECONDS_TO_FINISH;
        let binding = format!("{end}.{}", hex::encode(rand::random::<[u8; 32]>()));
        // Some providers refuse a scope that they do not know.
        let usual = ["profile", "email", &settings.claim].into_iter();
        let usual = usual.filter(|it| scopes_supported.iter().any(|known| known == it));
        let scopes = ["openid"]
            .into_iter()
            .chain(usual)
            .chain(settings.scopes.iter().map(String::as_str));
        let challenge = URL_SAFE_NO_PAD.encode(Sha256::digest(self.derive("verifier", &binding)));
        let mut url = Url::parse(authorization_endpoint).map_err(unreachable)?;
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("client_id", &settings.client_id),
            ("redirect_uri", &redirect_uri(base)),
            ("scope", &Vec::from_iter(scopes).join(" ")),
            ("state", &self.derive("state", &binding)),
            ("nonce", &self.derive("nonce", &binding)),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ]);
        Ok((url.into(), binding))
    }

    async fn redeem(
        &self,
        endpoints: &Endpoints,
        base: &str,
        callback: &Callback,
    ) -> Result<Granted> {
        let mut form = vec![
            ("grant_type", "authorization_code".to_owned()),
            ("code", callback.code.clone()),
            ("redirect_uri", redirect_uri(base)),
            ("code_verifier", self.derive("verifier", &callback.binding)),
        ];
        let (mut request, id) = (
            self.keys.client.post(&endpoints.token_endpoint),
            &self.settings.client_id,
        );
        let methods = endpoints.token_endpoint_auth_methods_supported.as_ref();
        if methods.is_none_or(|all| all.iter().any(|it| it == "client_secret_basic")) {
            let encoded = |text: &str| escape(text).replace(':', "%3A");
            request = request.basic_auth(encoded(id), Some(encoded(&self.secret)));
        } else {
            form.extend([
                ("client_id", id.clone()),
                ("client_secret", self.secret.clone()),
            ]);
        }
        let body = Vec::from_iter(
            form.iter()
                .map(|(name, value)| format!("{name}={}", escape(value))),
        );
        let request = request.header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        fetch(request.body(body.join("&")))
            .await?
            .ok_or_else(|| failed("the provider did not take its code"))
    }

    /// The claims of the ID token, and those that only userinfo has.
    async fn claims(&self, base: &str, callback: &Callback) -> Result<Value> {
        let (binding, client_id) = (&callback.binding, &self.settings.client_id);
        let end = binding
            .split('.')
            .next()
            .and_then(|it| it.parse::<i64>().ok());
        if Sha256::digest(&callback.state) != Sha256::digest(self.derive("state", binding)) {
            return Err(failed("its state is not the one that this tab began with"));
        } else if end < Some(Utc::now().timestamp()) {
            return Err(failed("it took too long"));
        } else if callback
            .iss
            .as_ref()
            .is_some_and(|it| *it != self.settings.issuer)
        {
            return Err(failed("the answer is from another issuer"));
        }
        let published = self.keys.published().await?;
        let granted = self.redeem(&published.endpoints, base, callback).await?;
        let mut claims = self.keys.verify(&granted.id_token, client_id).await?;
        if claims["nonce"] != self.derive("nonce", binding) {
            return Err(refused("its nonce is of another sign-in"));
        } else if claims.get("azp").is_some_and(|it| it != client_id) {
            return Err(refused("it was issued to another client"));
        }
        if let Some(url) = &published.endpoints.userinfo_endpoint {
            let request = self.keys.client.get(url).bearer_auth(granted.access_token);
            let more: serde_json::Map<String, Value> = fetch(request)
                .await?
                .ok_or_else(|| failed("userinfo was refused"))?;
            if more.get("sub") != claims.get("sub") {
                return Err(failed("userinfo is about someone else"));
            }
            for (name, value) in more {
                claims
                    .as_object_mut()
                    .map(|all| all.entry(name).or_insert(value));
            }
        }
        Ok(claims)
    }

    /// The highest that the claim gives. Its name may lead into an object, as `realm_access.roles` does.
    fn role(&self, claims: &Value) -> Result<Role> {
        let Oidc { claim, roles, .. } = self.settings;
        let nested = || claim.split('.').fold(claims, |value, key| &value[key]);
        let value = claims.get(claim).unwrap_or_else(nested);
        let values = value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice);
        let role = values.iter().filter_map(|it| roles.get(it.as_str()?)).max();
        role.copied().ok_or_else(|| {
            Code::Forbidden.because(format!(
                "The provider's claim {claim:?} gives you no role here."
            ))
        })
    }

    pub async fn finish(
        &self,
        services: &Services,
        base: &str,
        callback: &Callback,
    ) -> Result<SignedIn> {
        let claims = self.claims(base, callback).await?;
        let (issuer, subject) = (self.settings.issuer.as_str(), subject(&claims)?);
        let mut session = services.database.write().await?;
        let role = match self.role(&claims) {
            Ok(role) => role,
            Err(error) => {
                session.shut_out(issuer, subject).await?;
                return session.commit().await.and(Err(error));
            }
        };
        let person = session
            .person_from_provider((issuer, subject), name(&claims), Some(role))
            .await?;
        if person.profile.is_disabled {
            return Err(disabled());
        }
        let signed_in = session
            .start_session(person.key, services.limits.session_seconds)
            .await?;
        // Their other sessions get the new role too.
        session.note_access_change().await?;
        session.commit().await.map(|()| signed_in)
    }

    /// The caller that a bearer token stands for. `None` unless it is a JWT, and the API takes those.
    pub async fn caller(&self, services: &Services, token: &str) -> Result<Option<Caller>> {
        let Some(audience) = self
            .settings
            .audience
            .as_ref()
            .filter(|_| token.split('.').count() == 3)
        else {
            return Ok(None);
        };
        let claims = self.keys.verify(token, audience).await?;
        let (identity, role) = (
            (self.settings.issuer.as_str(), subject(&claims)?),
            self.role(&claims)?,
        );
        let mut session = services.database.write().await?;
        let person = session
            .person_from_provider(identity, name(&claims), None)
            .await?;
        session.commit().await?;
        if person.profile.is_disabled {
            return Err(disabled());
        }
        Ok(Some(Caller {
            key: FIRST_PERSON + person.key,
            person: Some(person.key),
            name: person.profile.name,
            role: Some(role),
            types: person.profile.types,
            preview: None,
            expires_at: claims["exp"]
                .as_i64()
                .and_then(|it| DateTime::from_timestamp(it, 0))
                .or(Some(Utc::now())),
        }))
    }
}
