//! The API's handler: plan, then query in one transaction, then render.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::header::IF_NONE_MATCH;
use axum::response::Response;

use super::cache::{Origin, Reusable};
use super::credentials::Visit;
use super::response::{Encoding, Prepared, if_match};
use super::writes::Write;
use super::{App, body};
use crate::error::{Code, Result};
use crate::jsonapi::call::{Call, Plan};
use crate::jsonapi::describe;
use crate::jsonapi::document::Reply;
use crate::jsonapi::route::Route;
use crate::reading::{self, Composer, Reuse};
use crate::store::Database;

const ATTEMPTS: usize = 5;

pub async fn answer(
    State(app): State<&'static App>,
    Extension(visit): Extension<Visit>,
    Extension(call): Extension<Arc<Call>>,
    request: Request,
) -> Result<Response> {
    let (request, body) = request.into_parts();
    let encoding = Encoding::accepted(&request.headers);
    if request.method.is_safe() {
        let (reply, origin) = read(app, &visit, &call).await?;
        let reply = Prepared::new(&call, reply, encoding, Some(app.settings.max_age));
        let mut response = reply.respond(request.headers.get_all(IF_NONE_MATCH));
        if let Some(origin) = origin {
            response.extensions_mut().insert(Reusable::new((reply, origin)));
        }
        return Ok(response);
    }

    let mut write = Write {
        app,
        call: &call,
        plan: call.plan()?,
        method: request.method,
        if_match: if_match(&request.headers),
        body: None,
        body_bytes: 0,
    };
    // Before the body, so that callers who cannot write cannot make the server read one.
    write.authorize()?;
    if write.reads_body() {
        (write.body, write.body_bytes) = body::read(&call, &request.headers, body).await?;
    }
    let mut attempts = 1;
    let reply = loop {
        match write.run().await {
            Err(error) if error.retryable && attempts < ATTEMPTS => attempts += 1,
            result => break result?,
        }
    };
    Ok(Prepared::new(&call, reply, encoding, None).response())
}

/// The reply and, if it can be reused, what it depends on.
async fn read(app: &App, visit: &Visit, call: &Call) -> Result<(Reply, Option<Origin>)> {
    reading::authorize(call)?;
    let plan = call.plan()?;
    let database = &app.workshop.database;
    let reply = match &call.route {
        Route::Entry => describe::entry_point(call.schema, &call.caller, &call.urls),
        Route::Types => describe::types(call.schema, &call.caller, &call.urls),
        Route::Branch(name, _) => reading::branch_diff(&app.workshop, call, name).await?,
        // Schedules and tokens do not move the stamps, so they come from the primary and are not reused.
        Route::SystemCollection(_) | Route::SystemItem(..) => {
            Composer::new(&mut database.read().await?, call, &plan, None).read().await?
        }
        _ => {
            return match read_content(app, database, visit, call, &plan).await {
                // A replica can fail in mid-read, or cancel a query that holds up its replay.
                Err(error) if error.code() == Code::Unavailable => {
                    read_content(app, &database.primary_only().ok_or(error)?, visit, call, &plan).await
                }
                result => result,
            };
        }
    };
    Ok((reply, None))
}

async fn read_content(
    app: &App,
    database: &Database,
    visit: &Visit,
    call: &Call,
    plan: &Plan,
) -> Result<(Reply, Option<Origin>)> {
    let caller = &call.caller;
    let (past, future): (Vec<_>, Vec<_>) = call.instants()?.into_iter().partition(|at| *at < call.now);
    let mut required = visit.stamps;
    if let Some(at) = past.into_iter().max() {
        required = app.clock.settle(required, at, Duration::from_millis(call.limits.query_timeout_ms)).await?;
    }
    let (mut session, stamps) = database.read_current(|stamps| stamps.of(caller) >= required.of(caller)).await?;
    let (stamp, purge_stamp, journal) = (stamps.of(caller), stamps.purge, app.clock.journal(caller));
    let reuse = app.caches.fragments.as_ref().map(|cache| Reuse { cache, journal, stamp, purge_stamp });
    let mut composer = Composer::new(&mut session, call, plan, reuse);
    let (reply, mut sources) = (composer.read().await?, composer.sources);
    sources.sort_unstable();
    sources.dedup();
    sources.shrink_to_fit();
    Ok((reply, Some(Origin { stamp, purge_stamp, sources, until: future.into_iter().min() })))
}
