//! Opening, reviewing and closing branches.

use std::sync::Arc;

use axum::body::Body;
use axum::response::Response;
use serde_json::{Value, json};

use super::system::{self, begin_write, committed, item, primary_data};
use crate::editing::{BranchChange, Ending};
use crate::error::Result;
use crate::http::exchange::{Exchange, Last};
use crate::jsonapi::call::Plan;
use crate::jsonapi::diffs::{BranchDiff, BranchEntry};
use crate::jsonapi::document::Reply;
use crate::jsonapi::endpoints;
use crate::model::ids::RevisionRef;
use crate::model::node::Parts;
use crate::model::query::Fieldsets;
use crate::model::system::System::Branches;
use crate::model::view::Line;
use crate::reading::Reader;

/// How many of a branch's changes are loaded at once for its diff, as far as they are small.
const CHANGES_AT_ONCE: usize = 100;

pub async fn show(name: Last, exchange: Exchange) -> Result<Response> {
    system::show(exchange, Branches, name).await
}

pub async fn open(exchange: Exchange, body: Body) -> Result<Response> {
    let write = begin_write(exchange, endpoints::CREATE, Branches, body).await?;
    let open = || async {
        let (data, attributes) = primary_data(&write, Branches)?;
        let name = data.require("id")?.id()?;
        let mut editor = write.editor().await?;
        editor
            .open_branch(name, attributes.text("description"))
            .await?;
        Ok(committed(&write, editor, Branches, name).await?.created())
    };
    write.run(open).await
}

pub async fn abandon(Last(name): Last, exchange: Exchange) -> Result<Response> {
    let write = begin_write(exchange, endpoints::CHANGE, Branches, Body::empty()).await?;
    let abandon = || async {
        let mut editor = write.editor().await?;
        editor.abandon_branch(&name, &write.precondition).await?;
        editor.commit().await.map(|()| Reply::no_content())
    };
    write.run(abandon).await
}

pub async fn merge(Last(name): Last, exchange: Exchange, body: Body) -> Result<Response> {
    end(&name, Ending::Merge, exchange, body).await
}

pub async fn publish(Last(name): Last, exchange: Exchange, body: Body) -> Result<Response> {
    end(&name, Ending::Publish, exchange, body).await
}

async fn end(name: &str, ending: Ending, exchange: Exchange, body: Body) -> Result<Response> {
    let write = begin_write(exchange, endpoints::END_BRANCH, Branches, body).await?;
    let end = || async {
        let resolutions = write.resolutions()?;
        let mut editor = write.editor().await?;
        let changes = editor
            .end_branch(name, ending, &write.precondition, &resolutions)
            .await?;
        let mut branch = item(
            editor.session().await?,
            write.call(),
            &write.plan,
            Branches,
            name,
        )
        .await?;
        branch
            .ending
            .meta
            .insert("changes".into(), changes.iter().map(result).collect());
        editor.commit().await.map(|()| branch.into_reply())
    };
    write.run(end).await
}

fn result(change: &BranchChange) -> Value {
    let mut result = json!({ "type": change.ty.name(), "id": change.id,
        "revision": change.result.map(|id| id.to_string()) });
    if let Some(tag) = &change.locale {
        result["locale"] = tag.as_str().into();
    }
    result
}

/// What the branch changes, from where it started, and what would conflict if it were published
/// now.
pub async fn diff(Last(name): Last, mut exchange: Exchange) -> Result<Response> {
    exchange.call.accept(endpoints::PLAIN)?;
    let plan = exchange.call.plan_unpaged(&[])?;
    Ok(exchange.respond(
        exchange
            .retrying(|| review(&exchange, &plan, &name))
            .await?,
    ))
}

async fn review(exchange: &Exchange, plan: &Plan, name: &str) -> Result<Reply> {
    let (call, services) = (&exchange.call, &exchange.generation.services);
    let (mut editor, branch, mut changes) = services
        .review_branch(call.caller.clone(), name, &call.memory)
        .await?;
    for change in &mut changes {
        change.ty = call.schema.by_key(change.ty.key).unwrap_or(change.ty);
        change.conflicts = change.conflicts.take().map(|it| call.schema.conceal(it));
    }
    let session = editor.session().await?;
    let (parts, types) = (
        Arc::new(Parts::as_stored(Fieldsets::default())),
        Vec::from_iter(&call.schema.types),
    );
    let mut diff = BranchDiff::new(call);
    for changes in changes.chunks(CHANGES_AT_ONCE) {
        let _scope = call.memory.scope();
        // A growing text can take twice its size.
        call.memory.add(2 * diff.bytes())?;
        let revision_refs: Vec<RevisionRef> = changes
            .iter()
            .flat_map(BranchChange::sides)
            .flatten()
            .collect();
        let reader = Reader::in_session(exchange.request(plan), session);
        let (small, start) = (
            reader
                .through(Line::Branch(branch), None)
                .load_small(&revision_refs, &types, &parts)
                .await?,
            diff.bytes(),
        );
        for change in changes {
            let _scope = call.memory.scope();
            call.memory.add(2 * (diff.bytes() - start))?;
            let lacking: Vec<RevisionRef> = change
                .sides()
                .into_iter()
                .flatten()
                .filter(|it| !small.contains_key(it))
                .collect();
            let reader = Reader::in_session(exchange.request(plan), session);
            let large = reader
                .through(Line::Branch(branch), None)
                .load(&lacking, &[call.schema.original_of(change.ty)], &parts)
                .await?;
            let sides = change.sides().map(|revision_ref| {
                small
                    .get(&revision_ref?)
                    .or(large.get(&revision_ref?))
                    .map(Arc::as_ref)
            });
            tokio::task::block_in_place(|| diff.add(&entry(change), sides))?;
        }
    }
    Ok(diff.into_reply(session.branch_tag(name).await?))
}

fn entry(change: &BranchChange) -> BranchEntry<'_> {
    let problems = change.conflicts.iter().flat_map(|error| &error.problems);
    BranchEntry {
        ty: change.ty,
        id: &change.id,
        locale: change.locale.as_deref(),
        change: match (change.head.removed, change.base) {
            (true, _) => "deleted",
            (false, None) => "created",
            (false, Some(_)) => "updated",
        },
        revision: change.head.revision,
        base: change.base,
        target: change.target,
        conflicts: problems
            .filter_map(|problem| problem.meta.as_ref())
            .collect(),
    }
}
