//! A request to the STAC API, and the form of its replies.

use std::collections::HashMap;

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::HeaderValue;
use axum::http::header::{ACCEPT, CONTENT_TYPE};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::links::Links;
use crate::error::{Code, Error, Place, Result};
use crate::http::App;
use crate::http::exchange::Exchange;
use crate::http::negotiation::base_url;
use crate::jsonapi::document::Reply;
use crate::jsonapi::links::Urls;
use crate::jsonapi::params::{PREVIEW_TOKEN, Params};
use crate::jsonapi::version;
use crate::model::schema::ContentType;
use crate::model::stac::{COLLECTIONS, ITEMS};

pub const JSON: &str = "application/json";
pub const GEOJSON: &str = "application/geo+json";

pub struct StacCall {
    pub exchange: Exchange,
    pub links: Links,
    pub collections: &'static ContentType,
    pub items: &'static ContentType,
    /// The parameters of the path, by their names in the routes.
    segments: HashMap<String, String>,
}

/// An error in STAC's form.
pub struct Refusal(Error);

pub type Answer = Result<Response, Refusal>;

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let code = self.0.code();
        // Pointers lead into JSON:API documents, so only a parameter's name is of use here.
        let sentences = self.0.problems.iter().map(|problem| match &problem.place {
            Some(Place::Parameter(name)) => format!("{name}: {}", problem.detail),
            _ => problem.detail.clone(),
        });
        let body =
            json!({ "code": code.slug(), "description": Vec::from_iter(sentences).join(" ") });
        let mut response = self.0.into_response().map(|_| body.to_string().into());
        response
            .headers_mut()
            .insert(CONTENT_TYPE, HeaderValue::from_static(JSON));
        if code.status() == 422 {
            *response.status_mut() = axum::http::StatusCode::BAD_REQUEST;
        }
        response
    }
}

impl FromRequestParts<&'static App> for StacCall {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &&'static App) -> Result<Self, Refusal> {
        let unusable = || Code::BadPath.because("A segment of the path holds NUL or is not UTF-8.");
        let segments = RawPathParams::from_request_parts(parts, &())
            .await
            .map_err(|_| unusable())?;
        let segments = HashMap::<String, String>::from_iter(
            segments.iter().map(|(name, it)| (name.into(), it.into())),
        );
        if segments.values().any(|it| it.contains('\0')) {
            return Err(unusable().into());
        } else if segments
            .get("collection")
            .is_some_and(|it| it.contains('/'))
        {
            return Err(Code::NotFound
                .because("No collection's id holds a slash.")
                .into());
        }
        let params = Params::parse(parts.uri.query().unwrap_or_default())?;
        // pystac-client adds its parameters to links that have them already.
        let named = params
            .family(version::PARAMETER)
            .map(|it| &it.value)
            .chain(segments.get("view"));
        let versions = named
            .map(|it| version::parse(it))
            .collect::<Result<Vec<_>>>()?;
        if versions.iter().any(|it| *it != versions[0]) {
            return Err(version::not_supported("The request names two different versions.").into());
        }
        let (version, base) = (versions.into_iter().next(), base_url(app, &parts.headers)?);
        let links = Links::new(
            &base,
            parts.uri.path(),
            &params,
            version.as_ref(),
            segments.contains_key("view"),
        );
        let unlayered = || Code::Internal.because("The request has not passed the API's layers.");
        let authenticated = parts.extensions.remove().ok_or_else(unlayered)?;
        let mut headers = std::mem::take(&mut parts.headers);
        headers.remove(ACCEPT);
        headers.remove(CONTENT_TYPE);
        let urls = Urls {
            params,
            ..Urls::new(&base, None)
        };
        let exchange = Exchange::new(app, authenticated, urls, headers, version)?;
        let [collections, items] =
            [COLLECTIONS, ITEMS].map(|name| exchange.call.schema.named(name));
        let (collections, items) = collections.zip(items).ok_or_else(unlayered)?;
        Ok(Self {
            exchange,
            links,
            collections,
            items,
            segments,
        })
    }
}

impl StacCall {
    pub fn segment(&self, name: &str) -> Option<&str> {
        self.segments.get(name).map(String::as_str)
    }

    /// The type and the resource id of the collection or the item that the path names.
    pub fn subject(&self) -> (&'static ContentType, String) {
        let collection = self.segment("collection").unwrap_or_default();
        match self.segment("item") {
            Some(item) => (self.items, format!("{collection}/{item}")),
            None => (self.collections, collection.to_owned()),
        }
    }

    pub fn params(&self) -> &Params {
        &self.exchange.call.urls.params
    }

    /// Ignoring a parameter, such as a filter, would give the wrong rows.
    pub fn allow_only(&self, names: &[&str]) -> Result<()> {
        let is_known = |name: &str| {
            names.contains(&name) || [version::PARAMETER, PREVIEW_TOKEN].contains(&name)
        };
        match self.params().iter().find(|it| !is_known(&it.name)) {
            Some(param) => Err(param.bad(not_offered(names))),
            None => Ok(()),
        }
    }

    pub fn respond(&self, media_type: &'static str, reply: Reply) -> Answer {
        self.exchange.call.limits.check_reply(reply.body.len())?;
        Ok(labelled(self.exchange.respond(reply), media_type))
    }
}

pub fn not_offered(names: &[&str]) -> String {
    match names {
        [] => "It is not offered. This route takes only resourceVersion.".into(),
        _ => format!("It is not offered. This route takes: {}.", names.join(", ")),
    }
}

pub fn labelled(mut response: Response, media_type: &'static str) -> Response {
    if let Some(value) = response.headers_mut().get_mut(CONTENT_TYPE) {
        *value = HeaderValue::from_static(media_type);
    }
    response
}
