//! Checks `[oidc]`.

use std::collections::HashMap;

use super::{Checked, file, mistake, web_url};
use crate::model::access::Role;

/// Single sign-on through an OpenID Connect provider.
#[derive(Debug, Clone)]
pub struct Oidc {
    /// Exactly as the provider spells it.
    pub issuer: String,
    pub client_id: String,
    pub client_secret_env: String,
    /// With one, the API takes the provider's JWTs for it.
    pub audience: Option<String>,
    /// To ask for besides the usual ones.
    pub scopes: Vec<String>,
    pub claim: String,
    /// By the claim's values.
    pub roles: HashMap<String, Role>,
}

pub(super) fn oidc(given: file::Oidc) -> Checked<Oidc> {
    let url = web_url(&given.issuer)?;
    if url.scheme() != "https" && !crate::outgoing::is_loopback(&url) {
        return Err(mistake(
            &given.issuer,
            "the issuer must use https, unless it is on this machine",
        ));
    }
    if let Some(audience) = given
        .audience
        .as_ref()
        .filter(|it| *it.get_ref() == given.client_id)
    {
        return Err(mistake(
            audience,
            "audience must differ from client_id, or ID tokens would open the API",
        ));
    }
    let (mut claim, mut roles) = (None, HashMap::new());
    for (value, text) in given.roles.get_ref() {
        if value == "claim" {
            claim = Some(text.get_ref().clone());
        } else {
            roles.insert(
                value.clone(),
                Role::parse(text.get_ref()).map_err(|why| mistake(text, why))?,
            );
        }
    }
    let example = "roles needs a claim and at least one value, as in { claim = \"groups\", desk = \"editor\" }";
    Ok(Oidc {
        claim: claim
            .filter(|_| !roles.is_empty())
            .ok_or_else(|| mistake(&given.roles, example))?,
        issuer: given.issuer.into_inner(),
        client_id: given.client_id,
        client_secret_env: given.client_secret_env,
        audience: given.audience.map(toml::Spanned::into_inner),
        scopes: given.scopes,
        roles,
    })
}
