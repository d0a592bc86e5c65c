//! Resolves the relationships of loaded revisions in a view.

use std::collections::{BTreeSet, HashMap};

use sqlx::Row as _;

use super::Session;
use super::query::{holds, name_list};
use crate::error::Result;
use crate::model::access::Sight;
use crate::model::content::{Reference, References, members};
use crate::model::ids::{Pick, ResourceKey};
use crate::model::node::{Linkage, Node, Parts, Target};
use crate::model::schema::{ContentType, Relationship};
use crate::model::sources::Source;
use crate::model::view::View;

fn wanted<'a>(ty: &'static ContentType, parts: &'a Parts) -> impl Iterator<Item = &'static Relationship> + 'a {
    ty.relationships.iter().filter(move |field| parts.shape.shows(ty, field.name()) || parts.shape.follows(field))
}

impl Session {
    pub(super) async fn link(
        &mut self,
        view: &View,
        nodes: &mut [Node],
        stored: &[References],
        parts: Parts<'_>,
    ) -> Result<()> {
        let (mut resources, mut pins) = (BTreeSet::new(), BTreeSet::new());
        for (node, references) in nodes.iter().zip(stored) {
            for relationship in wanted(node.ty, &parts) {
                let members = members(references, &relationship.names);
                resources.extend(members.iter().map(|member| member.resource));
                pins.extend(members.iter().filter(|_| relationship.pin).map(Reference::pick));
            }
        }
        let mut resources = Vec::from_iter(resources);
        let shown = self.shown(view, &resources).await?;
        // Not even linkage as stored names a resource whose id has passed to another.
        resources.retain(|key| parts.as_stored && !shown.contains_key(key));
        let replaced = self.replaced_among(&resources).await?;
        let open_pins = self.readable(view, &Vec::<Pick>::from_iter(pins), true).await?;

        for (node, references) in nodes.iter_mut().zip(stored) {
            let as_stored = parts.as_stored && view.caller.sight(node.ty) == Sight::Drafts;
            for relationship in wanted(node.ty, &parts) {
                let resolve = |member: &Reference| {
                    let ty = view.schema.by_key(member.type_key).filter(|_| !replaced.contains(&member.resource))?;
                    let mut shown = shown.get(&member.resource).copied();
                    if relationship.pin {
                        shown = shown.and(open_pins.contains(&member.pick()).then_some(member.revision));
                    }
                    let named =
                        if as_stored && view.caller.sight(ty) == Sight::Drafts { member.revision } else { shown? };
                    Some(Target {
                        ty,
                        id: member.id.clone(),
                        resource: member.resource,
                        named,
                        shown,
                        meta: member.meta.clone(),
                    })
                };
                let members = members(references, &relationship.names);
                node.sources.extend(members.iter().map(|member| Source::resource(member.resource)));
                let most = if relationship.many { usize::MAX } else { 1 };
                let targets = members.iter().take(most).filter_map(resolve).collect();
                node.linkage.push(Linkage { relationship, targets: relationship.inverse.is_none().then_some(targets) });
            }
        }
        if parts.inverse_members > 0 {
            self.link_inverses(view, nodes, parts).await?;
        }
        Ok(())
    }

    async fn link_inverses(&mut self, view: &View, nodes: &mut [Node], parts: Parts<'_>) -> Result<()> {
        for ty in &view.schema.types {
            let targets: Vec<ResourceKey> =
                nodes.iter().filter(|node| node.ty.key == ty.key).map(|node| node.pick.resource).collect();
            let inverses: Vec<&Relationship> = wanted(ty, &parts).filter(|_| !targets.is_empty()).collect();
            for inverse in inverses {
                let Some((owner, mirrored)) = view.schema.mirrored(inverse) else { continue };
                let mut referrers = self.referrers(view, owner, mirrored, &targets, parts.inverse_members + 1).await?;
                for node in nodes.iter_mut() {
                    if let Some(linkage) = node.linkage.iter_mut().find(|it| std::ptr::eq(it.relationship, inverse)) {
                        node.sources.push(Source::any_of(owner.key));
                        let members = referrers.remove(&node.pick.resource).unwrap_or_default();
                        linkage.targets = (members.len() <= parts.inverse_members).then_some(members);
                    }
                }
            }
        }
        Ok(())
    }

    async fn referrers(
        &mut self,
        view: &View,
        owner: &'static ContentType,
        relationship: &Relationship,
        targets: &[ResourceKey],
        most: usize,
    ) -> Result<HashMap<ResourceKey, Vec<Target>>> {
        let mut sql = self.sql(view);
        let rows = sql.view_rows(&[owner]);
        let h = rows.row.alias();
        let text = format!(
            "SELECT a.key, x.resource, x.revision, (SELECT id FROM resources WHERE key = x.resource)
             FROM unnest({}) a (key), LATERAL (
                SELECT m.resource, y.revision
                FROM (SELECT DISTINCT resource FROM mentions WHERE target = a.key AND field IN ({}) ORDER BY resource) m,
                    LATERAL (SELECT {h}.revision FROM {} WHERE {h}.resource = m.resource AND {} AND {} LIMIT 1) y
                ORDER BY m.resource LIMIT {most}) x
             ORDER BY x.resource",
            sql.bind(targets),
            name_list(&relationship.names),
            rows.from,
            rows.condition,
            holds(&rows.row, &relationship.names, "a.key"),
        );
        let mut referrers: HashMap<ResourceKey, Vec<Target>> = HashMap::new();
        for row in self.fetch(text, &sql).await? {
            let revision = row.try_get(2)?;
            let member = Target {
                ty: owner,
                id: row.try_get(3)?,
                resource: row.try_get(1)?,
                named: revision,
                shown: Some(revision),
                meta: None,
            };
            referrers.entry(row.try_get(0)?).or_default().push(member);
        }
        Ok(referrers)
    }
}
