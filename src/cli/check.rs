//! `stemma check`: what a configuration would mean for the stored content. It changes nothing.

use std::collections::{BTreeMap, HashMap};
use std::io::Write;

use super::Places;
use crate::config::Config;
use crate::error::{quoted, unknown};
use crate::model::ids::ResourceKey;
use crate::model::locales::Translates;
use crate::model::schema::{ContentType, Schema};
use crate::model::site_path;
use crate::store::{Current, Purpose, Session};

pub async fn run(places: &Places) -> anyhow::Result<()> {
    let mut config = places.config()?;
    if let Some(fault) = preview_faults(&config.schema).next() {
        anyhow::bail!("{}: {fault}", config.origin);
    }
    let mut out = std::io::stdout();
    writeln!(out, "{} is valid.", config.origin)?;
    if !places.has_database() {
        return Ok(writeln!(out, "There is no database to compare it with.")?);
    }
    let (_storage, database) = places.open(Purpose::Inspect).await?;
    let mut session = database.read().await?;
    session.read_locales(&mut config.schema).await?;
    let stored = session.stored_types().await?;
    let matches = config.schema.match_stored(&stored)?;
    for (ty, found) in config.schema.types.iter_mut().zip(&matches) {
        ty.key = found.map_or(0, |found| found.key);
    }

    config.schema.link_companions(&stored);
    let mut findings = Vec::new();
    for (ty, found) in config.schema.types.iter().zip(matches) {
        let Some(found) = found.filter(|found| found.has_content) else {
            continue;
        };
        if found.name != ty.name() {
            findings.push(format!(
                "{}: takes over the content of {}.",
                ty.name(),
                found.name
            ));
        }
        for ty in config.schema.families(&[ty]) {
            findings.extend(compare(&mut session, &config.schema, ty).await?);
        }
        findings.extend(untranslated(&mut session, &config.schema, ty).await?);
    }
    if let (None, [first, _, ..], true) = (
        &config.schema.first_locale,
        &config.schema.locales[..],
        stored.iter().any(|it| it.has_content),
    ) {
        findings.push(format!(
            "locales: all stored resources become originals in {}, for good.",
            first.tag
        ));
    }
    findings.extend(shared_paths(&mut session, &config.schema).await?);
    for gone in stored
        .iter()
        .filter(|stored| stored.has_content && config.schema.by_key(stored.key).is_none())
    {
        findings.extend(match Translates::of_stored_name(&gone.name) {
            Some(Translates { original, locale }) => config.schema.by_key(original).map(|ty| {
                format!(
                    "{} in {locale}: not configured. Its translations are kept and exported, \
                 but not served.",
                    ty.name()
                )
            }),
            None => Some(format!(
                "{}: not configured. Its content is kept and exported, but not \
                 served. If it has a new name, give that renamed_from.",
                gone.name
            )),
        });
    }
    findings.extend(unreviewable(&mut session, &config).await?);
    match session.files_outside(&config.file_store).await? {
        0 => {}
        count => findings.push(format!(
            "files: {count} are not in the configured store. They are served from where they are, \
             until you run: stemma files move"
        )),
    }
    if findings.is_empty() {
        findings.push("It changes nothing for the stored content.".to_owned());
    }
    Ok(writeln!(out, "{}", findings.join("\n"))?)
}

/// The finding for types whose drafts nobody could approve.
async fn unreviewable(session: &mut Session, config: &Config) -> anyhow::Result<Option<String>> {
    let Some(ty) = config.schema.types.iter().find(|ty| ty.needs_review) else {
        return Ok(None);
    };
    Ok(
        (config.oidc.is_none() && !session.has_publishing_person().await?).then(|| {
            format!(
                "{}: needs reviews, but no person may approve one. Invite one with: stemma user \
         invite ADDRESS --role publisher",
                ty.name()
            )
        }),
    )
}

/// `serve` only warns of these, since earlier releases started with them.
pub fn preview_faults(schema: &Schema) -> impl Iterator<Item = String> {
    schema.types.iter().flat_map(|ty| {
        ty.unknown_preview_placeholders().into_iter().map(|name| {
            let hint = match name {
                "path" => "Give the type a path.".to_owned(),
                _ => unknown("attribute", name, ty.attribute_names()),
            };
            format!(
                "types.{}.preview_url: {{{name}}} names nothing. {hint}",
                ty.name()
            )
        })
    })
}

/// The finding for latest versions that share a path. It reads them all, since a new template has
/// no index yet, and a database of an older format cannot compare paths.
async fn shared_paths(session: &mut Session, schema: &Schema) -> anyhow::Result<Option<String>> {
    let (mut seen, mut count, mut first) = (HashMap::new(), 0, None);
    for ty in schema.with_companions().filter(|ty| ty.site_path.is_some()) {
        let visit = |Current {
                         id,
                         locale,
                         content,
                         is_live,
                     }: Current| {
            let stored = serde_json::to_string(&content.attributes).unwrap_or_default();
            let path = ty.site_path.as_ref().and_then(|it| it.fill(id, &stored));
            let own = ty
                .has_localized_path()
                .then(|| schema.locale_of(locale).to_owned());
            let is_taken = |path: &String| {
                let locales: &mut Vec<_> = seen.entry(site_path::key(path)).or_default();
                let is_taken = locales
                    .iter()
                    .any(|it: &Option<_>| it.is_none() || own.is_none() || *it == own);
                locales.push(own);
                is_taken
            };
            if let Some(path) = path.filter(|_| is_live).filter(is_taken) {
                count += 1;
                first.get_or_insert_with(|| format!("{} at {}", ty.describe(id), quoted(&path)));
            }
        };
        session.each_current(ty.key, visit).await?;
    }
    Ok(first.map(|first| {
        format!(
            "paths: {count} latest versions have the path of another, such as {first}. Those stay \
             published; their next publish must change it."
        )
    }))
}

/// The localized fields that no translation in a locale has, as after making a shared one localized.
async fn untranslated(
    session: &mut Session,
    schema: &Schema,
    ty: &ContentType,
) -> anyhow::Result<Vec<String>> {
    let mut findings = Vec::new();
    for companion in schema.companions_of(ty) {
        let (mut empty, mut count) = (Vec::from_iter(companion.field_names()), 0);
        let visit = |Current { content, .. }: Current| {
            let content = content.current(companion);
            empty.retain(|it| {
                !content.attributes.contains_key(*it) && !content.references.contains_key(*it)
            });
            count += 1;
        };
        session.each_current(companion.key, visit).await?;
        findings.extend(empty.iter().filter(|_| count > 0).map(|field| {
            format!(
                "{}.{field} in {}: localized, but not translated in {count} current revisions. It is \
                 empty in those, and the originals keep their values.",
                ty.name(),
                companion.locale().unwrap_or_default()
            )
        }));
    }
    Ok(findings)
}

/// Each field and kind of finding, with how many latest versions and working copies have it, and
/// the first.
async fn compare(
    session: &mut Session,
    schema: &Schema,
    ty: &ContentType,
) -> anyhow::Result<Vec<String>> {
    let mut found: BTreeMap<(String, &str), (usize, String)> = BTreeMap::new();
    let mut note = |field: &str, kind: &'static str, id: &str, detail: &str| {
        found
            .entry((field.to_owned(), kind))
            .or_insert_with(|| (0, format!("{}. {detail}", quoted(id))))
            .0 += 1;
    };
    let mut needed: Vec<(String, String, ResourceKey)> = Vec::new();
    let visit = |Current {
                     id,
                     content,
                     is_live,
                     ..
                 }: Current| {
        for (field, member) in content
            .references_in(ty, |it| it.needs_published)
            .filter(|_| is_live)
        {
            needed.push((id.to_owned(), field.name().to_owned(), member.resource));
        }
        for (field, fault) in content.misfits(ty, schema) {
            let kind = if ty.attribute(field).is_some() || ty.relationship(field).is_some() {
                "no longer fits"
            } else if schema.original_of(ty).field_names().any(|it| it == field) {
                "shared, but translated"
            } else {
                "removed, but set"
            };
            note(field, kind, id, &fault);
        }
        let names = ty
            .attributes
            .iter()
            .map(|it| &it.names)
            .chain(ty.relationships.iter().map(|it| &it.names));
        for names in names {
            if let Some(old) = names.former.iter().find(|old| {
                content.attributes.contains_key(*old) || content.references.contains_key(*old)
            }) {
                note(
                    &names.current,
                    "renamed",
                    id,
                    &format!("It is read from {old:?}."),
                );
            }
        }
        for (field, rule) in content.broken_rules(ty).iter().filter(|_| is_live) {
            let detail = format!("Those stay published; at their next publish it must {rule}.");
            note(field, "breaks a rule", id, &detail);
        }
        let missing = content.check_required(ty, id).err().filter(|_| is_live);
        for field in missing
            .iter()
            .flat_map(|error| &error.problems)
            .filter_map(|it| it.meta.as_ref()?["field"].as_str())
        {
            note(
                field,
                "required, but missing",
                id,
                "Those stay published; their next publish must set it.",
            );
        }
    };
    session.each_current(ty.key, visit).await?;
    let unpublished = session
        .unpublished_among(&needed.iter().map(|(.., key)| *key).collect::<Vec<_>>())
        .await?;
    needed.retain(|(.., key)| unpublished.contains(key));
    needed.dedup_by(|one, other| (&one.0, &one.1) == (&other.0, &other.1));
    for (id, field, _) in &needed {
        note(
            field,
            "needs published targets, but has others",
            id,
            "Those stay published; their next publish must mend it.",
        );
    }
    for attribute in ty
        .attributes
        .iter()
        .filter(|it| it.unique && !ty.is_companion())
    {
        for id in session.sharing_a_value(schema, ty, attribute).await? {
            note(
                attribute.name(),
                "unique, but shared",
                &id,
                "Those stay published; their next publish must change it.",
            );
        }
    }
    let line = |((field, kind), (count, first))| {
        format!(
            "{}.{field}{}: {kind} in {count} current revisions, such as {first}",
            ty.name(),
            ty.locale()
                .map(|tag| format!(" in {tag}"))
                .unwrap_or_default()
        )
    };
    Ok(found.into_iter().map(line).collect())
}
