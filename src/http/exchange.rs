//! What the API's handlers take: the parsed request, and the things that its path names.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::HeaderMap;
use axum::http::header::IF_NONE_MATCH;
use axum::http::request::Parts;
use axum::response::Response;

use super::layers::credentials::Authenticated;
use super::layers::reply_cache::Reusable;
use super::response::{Encoding, Prepared};
use super::{App, Generation, negotiation};
use crate::error::{Code, Error, Result};
use crate::jsonapi::call::{Call, Plan};
use crate::jsonapi::document::Reply;
use crate::jsonapi::endpoints::Endpoint;
use crate::jsonapi::links::Urls;
use crate::jsonapi::render;
use crate::model::locales::LocaleChoice;
use crate::model::read::{Loaded, ReadTarget};
use crate::model::schema::ContentType;
use crate::model::view::Version;
use crate::reading::{self, Origin, PathRequest};
use crate::store::{PathMatch, Stamps};

const ATTEMPTS: usize = 8;
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// One request to the API, as the layers have left it.
pub struct Exchange {
    pub app: &'static App,
    pub generation: Arc<Generation>,
    pub call: Call,
    pub headers: HeaderMap,
    /// The state of the database that the reply may not be older than.
    pub stamps: Stamps,
}

/// The content type that the path names. Like `Resource`, a handler takes it before `Exchange`.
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
        let authenticated = parts.extensions.remove().ok_or_else(unlayered)?;
        let urls = parts.extensions.remove().ok_or_else(unlayered)?;
        let (headers, version) = (
            std::mem::take(&mut parts.headers),
            parts.extensions.remove(),
        );
        Self::new(app, authenticated, urls, headers, version)
    }
}

async fn path_parameters(parts: &mut Parts) -> Result<RawPathParams> {
    RawPathParams::from_request_parts(parts, &())
        .await
        .map_err(|_| unlayered())
}

fn content_type(parts: &Parts, parameters: &RawPathParams) -> Result<&'static ContentType> {
    let (_, name) = parameters.iter().next().ok_or_else(unlayered)?;
    let authenticated: &Authenticated = parts.extensions.get().ok_or_else(unlayered)?;
    authenticated
        .schema()
        .find(name)
        .map_err(|why| Code::NotFound.because(why))
}

impl FromRequestParts<&'static App> for Type {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &&'static App) -> Result<Self> {
        let parameters = path_parameters(parts).await?;
        content_type(parts, &parameters).map(Self)
    }
}

impl FromRequestParts<&'static App> for Resource {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &&'static App) -> Result<Self> {
        let parameters = path_parameters(parts).await?;
        let (_, id) = parameters.iter().nth(1).ok_or_else(unlayered)?;
        Ok(Self(content_type(parts, &parameters)?, id.to_owned()))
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
    pub fn new(
        app: &'static App,
        Authenticated {
            caller,
            generation,
            stamps,
        }: Authenticated,
        urls: Urls,
        headers: HeaderMap,
        version: Option<Version>,
    ) -> Result<Self> {
        let mut media = negotiation::media(&headers)?;
        media.versioning |= version.is_some();
        media.cursors |= urls.params.has("page[after]") || urls.params.has("page[before]");
        let call = Call {
            schema: generation.services.schema.seen_by(&caller),
            limits: app.limits,
            cursor_key: generation.cursor_key.clone(),
            memory: app.budget.reservation(),
            caller,
            urls,
            media,
            version,
            write_to: None,
            locale: LocaleChoice::Unnamed,
        };
        Ok(Self {
            app,
            generation,
            call,
            headers,
            stamps,
        })
    }

    /// Checks the request, reads the target and renders it. A reply that has an origin may be kept.
    pub async fn load(
        &mut self,
        endpoint: Endpoint,
        target: &ReadTarget,
    ) -> Result<(Reply, Option<Origin>)> {
        self.call.accept(endpoint)?;
        target.authorize(&self.call.caller, self.call.version.as_ref())?;
        let mut plan = self.call.plan(target)?;
        plan.is_search_incomplete = plan.selection.search.is_some()
            && !self.generation.services.is_search_complete.load(SeqCst);
        let attempt = || async {
            let (loaded, origin) = self
                .generation
                .reads
                .read(self.request(&plan), target, &plan.selection, self.stamps)
                .await?;
            Ok((self.render(&plan, loaded)?, origin))
        };
        let (reply, origin) = self.retrying(attempt).await?;
        Ok((reply, Some(origin).filter(|_| !plan.is_search_incomplete)))
    }

    /// Like `load`, and sends the reply.
    pub async fn read(mut self, endpoint: Endpoint, target: ReadTarget) -> Result<Response> {
        let (reply, origin) = self.load(endpoint, &target).await?;
        Ok(self.send(reply, &target, origin))
    }

    pub fn send(&self, reply: Reply, target: &ReadTarget, origin: Option<Origin>) -> Response {
        let reply = self.prepare(reply, target.content_type());
        let mut response = reply.respond(self.headers.get_all(IF_NONE_MATCH), &self.call.memory);
        if let Some(origin) = origin {
            response
                .extensions_mut()
                .insert(Reusable::new((reply, origin)));
        }
        response
    }

    /// The resource that a site's path leads to, at the request's version.
    pub async fn find_path(&self, path: &str, finds_drafts: bool) -> Result<Option<PathMatch>> {
        let Call {
            schema,
            limits,
            caller,
            version,
            ..
        } = &self.call;
        let version = version.as_ref().unwrap_or(&Version::Latest);
        let find = || {
            let request = PathRequest {
                schema,
                limits,
                caller,
                path,
                version,
                locale: self.call.locale,
                finds_drafts,
            };
            self.generation.reads.find_path(request, self.stamps)
        };
        self.retrying(find).await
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
            locale: self.call.locale,
            shape: &plan.shape,
            relatives: plan.relatives,
        }
    }

    pub fn render(&self, plan: &Plan, loaded: Loaded) -> Result<Reply> {
        let render = || render::document(&self.call, plan, &loaded);
        if render::is_slow(plan, &loaded) {
            tokio::task::block_in_place(render)
        } else {
            render()
        }
    }

    /// Repeats an attempt that lost a race, met a lock, or lacked memory. None of those has changed
    /// anything.
    pub async fn retrying<T, F: Future<Output = Result<T>>>(
        &self,
        attempt: impl Fn() -> F,
    ) -> Result<T> {
        let (mut attempts, mut pause, started) = (1, FIRST_PAUSE, Instant::now());
        let patience = Duration::from_millis(self.app.limits.query_timeout_ms);
        loop {
            let scope = self.call.memory.scope();
            match attempt().await {
                Err(error) if error.retryable && attempts < ATTEMPTS => {
                    drop(scope);
                    self.call.memory.wait_to_retry(attempts).await?;
                    attempts += 1;
                }
                // It waits here, where it holds no connection.
                Err(error) if error.blocked && started.elapsed() < patience => {
                    drop(scope);
                    if pause == FIRST_PAUSE {
                        tracing::info!("waiting for a lock that another write holds");
                    }
                    tokio::time::sleep(pause.mul_f64(rand::random_range(0.5..1.0))).await;
                    pause = LONGEST_PAUSE.min(2 * pause);
                }
                // A restore can put tables of another format under a statement.
                Err(error) if error.code() == Code::Internal => {
                    return self.generation.reads.clock.now().await.and(Err(error));
                }
                result => return result.map_err(|error| self.call.schema.conceal(error)),
            }
        }
    }
}
