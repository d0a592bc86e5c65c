//! Renders what a read has found as a document.

use indexmap::IndexSet;

use super::call::{Call, Plan};
use super::document::{DocumentEnd, Reply, START};
use super::links::{at_version, href};
use super::output::put;
use super::params::LANG_CODE;
use super::resource::{Style, write_linkage};
use super::{diffs, locales};
use crate::error::{Code, Result};
use crate::model::limits::exceeded;
use crate::model::node::Node;
use crate::model::read::{Loaded, Primary, Reached};

fn primary(loaded: &Loaded) -> Vec<&Reached> {
    match &loaded.primary {
        Primary::One(one) => one.iter().collect(),
        Primary::Page(listing) => listing.rows.iter().map(|(reached, _)| reached).collect(),
        Primary::Results(results) => results.iter().flatten().collect(),
        Primary::Linkage(_) | Primary::Diff { .. } => Vec::new(),
    }
}

/// Every resource object of the document.
fn resources(loaded: &Loaded) -> Vec<&Reached> {
    primary(loaded)
        .into_iter()
        .chain(loaded.included.iter().flatten())
        .collect()
}

/// The value of `Content-Language`: the locales of the primary data, else the one that was asked for.
fn language(call: &Call, loaded: &Loaded) -> Option<String> {
    let asked = call
        .schema
        .locale(call.locale)
        .filter(|_| call.schema.locales.len() > 1)?;
    let nodes = match &loaded.primary {
        Primary::Linkage(node) | Primary::Diff { after: node, .. } => vec![node],
        _ => primary(loaded).into_iter().map(|it| &it.node).collect(),
    };
    let tags = nodes
        .iter()
        .filter_map(|it| Some(it.localized.as_ref()?.locale.as_str()));
    let tags = Vec::from_iter(IndexSet::<&str>::from_iter(tags)).join(", ");
    Some(if tags.is_empty() {
        asked.tag.clone()
    } else {
        tags
    })
}

/// Whether rendering takes long enough to hold up other requests on its thread.
pub fn is_slow(plan: &Plan, loaded: &Loaded) -> bool {
    let reads_text = plan.shape.has_html || plan.shape.has_snippets;
    matches!(loaded.primary, Primary::Diff { .. })
        || resources(loaded)
            .iter()
            .map(|it| it.node.attributes.json().len() + 1024)
            .sum::<usize>()
            > if reads_text { 64 << 10 } else { 2 << 20 }
}

pub fn document(call: &Call, plan: &Plan, loaded: &Loaded) -> Result<Reply> {
    let style = Style::new(call, plan, loaded.view.as_ref());
    // The reader has reserved memory for the content, but knows nothing of links.
    let sizes = resources(loaded)
        .into_iter()
        .map(|it| (it.node.attributes.json().len(), style.link_bytes(&it.node)));
    let (content, links) = sizes.fold((0, 512), |sums, sizes| (sums.0 + sizes.0, sums.1 + sizes.1));
    call.memory.add(links)?;
    let out = &mut String::with_capacity(content + links);
    let (mut reply, mut ending) = (Reply::ok(Vec::new()), DocumentEnd::new(&call.urls));
    put!(out, START);
    match &loaded.primary {
        Primary::One(None) => put!(out, r#","data":null"#),
        Primary::One(Some(reached @ Reached { node, .. })) => {
            put!(out, r#","data":"#);
            style.write(out, reached, None)?;
            reply.state = Some(node.revision_ref.revision.to_string());
            (reply.link, reply.location) = (style.link_header(node), Some(style.self_link(node)));
        }
        Primary::Page(listing) => {
            let rows = listing.rows.iter();
            let scored = rows.map(|(reached, cursor)| (reached, cursor.values.last()));
            let scored = scored.map(|(it, score)| (it, score.and_then(Option::as_deref)));
            write_list(out, r#","data":["#, &style, scored)?;
            if plan.is_search_incomplete {
                ending.meta.insert("searchIncomplete".into(), true.into());
            }
            ending.add_paging(call, plan, listing);
        }
        Primary::Linkage(owner) => {
            write_relationship(out, call, owner, &mut ending)?;
            reply.state = Some(owner.revision_ref.revision.to_string());
        }
        Primary::Diff { before, after } => {
            diffs::write_of_resource(out, call, before.as_deref(), after)?
        }
        Primary::Results(results) => {
            write_results(out, &style, results)?;
            ending.links.clear();
        }
    }
    if let Some(included) = &loaded.included {
        write_list(
            out,
            r#","included":["#,
            &style,
            included.iter().map(|it| (it, None)),
        )?;
    }
    ending.write(out);
    reply.language = language(call, loaded);
    call.limits.check_reply(out.len())?;
    Ok(Reply {
        body: std::mem::take(out).into_bytes(),
        ..reply
    })
}

fn write_list<'a>(
    out: &mut String,
    opening: &str,
    style: &Style,
    items: impl Iterator<Item = (&'a Reached, Option<&'a str>)>,
) -> Result<()> {
    put!(out, opening);
    for (index, (reached, score)) in items.enumerate() {
        put!(out, if index > 0 { "," } else { "" });
        style.write(out, reached, score)?;
    }
    put!(out, "]");
    Ok(())
}

fn write_results(out: &mut String, style: &Style, results: &[Option<Reached>]) -> Result<()> {
    put!(out, r#","atomic:results":["#);
    for (index, result) in results.iter().enumerate() {
        put!(out, if index > 0 { ",{" } else { "{" });
        if let Some(reached) = result {
            put!(out, r#""data":"#);
            style.write(out, reached, None)?;
        }
        put!(out, "}");
    }
    put!(out, "]");
    Ok(())
}

/// `owner` has been loaded with the one relationship.
fn write_relationship(
    out: &mut String,
    call: &Call,
    owner: &Node,
    ending: &mut DocumentEnd,
) -> Result<()> {
    for linkage in &owner.linkage {
        let related = format!(
            "{}/{}",
            call.urls.resource(owner.ty, &owner.id),
            linkage.relationship.name()
        );
        put!(out, r#","data":"#);
        if !write_linkage(out, linkage, call.media.revisions) {
            let what = format!("The number of members, which {related} gives in pages,");
            return Err(exceeded(
                Code::LimitExceeded,
                &what,
                "included_resources",
                call.limits.included_resources,
            ));
        }
        let mut query = call.version.as_ref().map(at_version).unwrap_or_default();
        let code = locales::code(call, owner).filter(|_| call.urls.params.has(LANG_CODE));
        let code = locales::with_code(&query, code);
        put!(&mut query, code);
        ending
            .links
            .insert("related".into(), href(related + &query));
    }
    Ok(())
}
