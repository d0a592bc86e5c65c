//! What the API's handlers take: the parsed request, and the things that its path names.

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::HeaderMap;
use axum::http::header::IF_NONE_MATCH;
use axum::http::request::Parts;
use axum::response::Response;

use super::layers::credentials::Authenticated;
use super::layers::reply_cache::Reusable;
use super::response::{Encoding, Prepared};
use super::{App, negotiation};
use crate::error::{Code, Error, Result};
use crate::jsonapi::call::{Call, Plan};
use crate::jsonapi::document::Reply;
use crate::jsonapi::endpoints::Endpoint;
use crate::jsonapi::links::Urls;
use crate::jsonapi::render;
use crate::model::read::{Loaded, ReadTarget};
use crate::model::schema::ContentType;
use crate::model::view::Version;
use crate::reading;
use crate::store::Stamps;

const ATTEMPTS: usize = 8;

/// One request to the API, as the layers have left it.
pub struct Exchange {
    pub app: &'static App,
    pub call: Call,
    pub headers: HeaderMap,
    /// The state of the database that the reply may not be older than.
    stamps: Stamps,
}

/// The content type that the path names.
pub struct Type(pub &'static ContentType);

/// The content type and the id that the path names.
pub struct Resource(pub &'static ContentType, pub String);

/// The last parameter of the path: a relationship's name, a revision, or the id of a system
/// resource.
pub struct Last(pub String);

fn unlayered() -> Error {
    Code::Internal.because("The request has not passed the API's layers.")
}

impl FromRequestParts<&'static App> for Exchange {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &&'static App) -> Result<Self> {
        let (app, headers) = (*app, std::mem::take(&mut parts.headers));
        let Authenticated { caller, stamps } = parts.extensions.remove().ok_or_else(unlayered)?;
        let urls: Urls = parts.extensions.remove().ok_or_else(unlayered)?;
        let version: Option<Version> = parts.extensions.remove();
        let mut media = negotiation::media(&headers)?;
        media.versioning |= version.is_some();
        media.cursors |= urls.params.has("page[after]") || urls.params.has("page[before]");
        let call = Call {
            schema: app.services.schema,
            limits: &app.services.limits,
            cursor_key: &app.cursor_key,
            memory: app.budget.reservation(),
            caller,
            urls,
            media,
            version,
            write_to: None,
        };
        Ok(Self {
            app,
            call,
            headers,
            stamps,
        })
    }
}

async fn path_parameters(parts: &mut Parts) -> Result<RawPathParams> {
    RawPathParams::from_request_parts(parts, &())
        .await
        .map_err(|_| unlayered())
}

fn content_type(app: &'static App, parameters: &RawPathParams) -> Result<&'static ContentType> {
    let (_, name) = parameters.iter().next().ok_or_else(unlayered)?;
    app.services
        .schema
        .find(name)
        .map_err(|why| Code::NotFound.because(why))
}

impl FromRequestParts<&'static App> for Type {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &&'static App) -> Result<Self> {
        content_type(app, &path_parameters(parts).await?).map(Self)
    }
}

impl FromRequestParts<&'static App> for Resource {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &&'static App) -> Result<Self> {
        let parameters = path_parameters(parts).await?;
        let (_, id) = parameters.iter().nth(1).ok_or_else(unlayered)?;
        Ok(Self(content_type(app, &parameters)?, id.to_owned()))
    }
}

impl FromRequestParts<&'static App> for Last {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &&'static App) -> Result<Self> {
        let parameters = path_parameters(parts).await?;
        parameters
            .iter()
            .last()
            .map(|(_, value)| Self(value.to_owned()))
            .ok_or_else(unlayered)
    }
}

impl Exchange {
    /// Checks the request, reads the target and renders it.
    pub async fn read(mut self, endpoint: Endpoint, target: ReadTarget) -> Result<Response> {
        self.call.accept(endpoint)?;
        target.authorize(&self.call.caller, self.call.version.as_ref())?;
        let plan = self.call.plan(&target)?;
        let attempt = || async {
            let (loaded, origin) = self
                .app
                .reads
                .read(self.request(&plan), &target, &plan.selection, self.stamps)
                .await?;
            Ok((self.render(&plan, loaded)?, origin))
        };
        let (reply, origin) = self.retrying(attempt).await?;
        let reply = self.prepare(reply, Some(target.content_type()));
        let mut response = reply.respond(self.headers.get_all(IF_NONE_MATCH), &self.call.memory);
        response
            .extensions_mut()
            .insert(Reusable::new((reply, origin)));
        Ok(response)
    }

    /// Sends the reply to a read that no cache may keep.
    pub fn respond(&self, reply: Reply) -> Response {
        self.prepare(reply, None)
            .respond(self.headers.get_all(IF_NONE_MATCH), &self.call.memory)
    }

    fn prepare(&self, reply: Reply, ty: Option<&ContentType>) -> Prepared {
        Prepared::new(
            &self.call,
            ty,
            reply,
            Encoding::accepted(&self.headers),
            Some(self.app.settings.max_age),
        )
    }

    /// The request as the reader needs it.
    pub fn request<'a>(&'a self, plan: &'a Plan) -> reading::Request<'a> {
        let Call {
            schema,
            limits,
            caller,
            memory,
            version,
            ..
        } = &self.call;
        reading::Request {
            schema,
            limits,
            caller,
            memory,
            now: self.stamps.now,
            version: version.as_ref(),
            shape: &plan.shape,
            relatives: plan.relatives,
        }
    }

    pub fn render(&self, plan: &Plan, loaded: Loaded) -> Result<Reply> {
        let render = || render::document(&self.call, plan, &loaded);
        if render::is_slow(&loaded) {
            tokio::task::block_in_place(render)
        } else {
            render()
        }
    }

    /// Repeats an attempt that lost a race, or that lacked memory once there is enough. Neither has
    /// changed anything.
    pub async fn retrying<T, F: Future<Output = Result<T>>>(
        &self,
        attempt: impl Fn() -> F,
    ) -> Result<T> {
        let mut attempts = 1;
        loop {
            let scope = self.call.memory.scope();
            match attempt().await {
                Err(error) if error.retryable && attempts < ATTEMPTS => drop(scope),
                result => return result,
            }
            self.call.memory.wait_to_retry(attempts).await?;
            attempts += 1;
        }
    }
}
