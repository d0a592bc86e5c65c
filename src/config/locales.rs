//! Checks `[locales]`, and gives the localized types their companions.

use super::file::{Locales, Name};
use super::{Checked, Server, mistake};
use crate::error::not_one_of;
use crate::model::locales::{Locale, check_tag};
use crate::model::schema::Schema;

pub(super) fn add(schema: &mut Schema, given: &Locales, server: &Server) -> Checked<()> {
    schema.locales = locales(given, server)?;
    schema.language = schema.locales.first().map(|it| it.tag.clone());
    let has_others = !given.others.is_empty();
    for ty in &mut schema.types {
        (ty.attributes.iter_mut()).for_each(|it| it.localized &= has_others);
        (ty.relationships.iter_mut()).for_each(|it| it.localized &= has_others);
        let is_localized = ty.localized_fields().next().is_some();
        ty.is_localized = is_localized;
        let locales = schema.locales.iter().filter(|_| is_localized);
        schema
            .companions
            .extend(locales.map(|it| ty.companion(&it.tag)));
    }
    Ok(())
}

fn locales(given: &Locales, server: &Server) -> Checked<Vec<Locale>> {
    if let (None, Some(other)) = (&given.default, given.others.first()) {
        return Err(mistake(
            other,
            "others needs a default: the locale that the content has now",
        ));
    }
    let mut tags: Vec<&str> = Vec::new();
    for name in given.default.iter().chain(&given.others) {
        let tag = name.get_ref();
        check_tag(tag).map_err(|why| mistake(name, why))?;
        if tags.iter().any(|known| known.eq_ignore_ascii_case(tag)) {
            return Err(mistake(name, format!("the locale {tag:?} is named twice")));
        }
        // Some proxies pass the path of public_url on and some do not.
        if server.path_prefix.eq_ignore_ascii_case(&format!("/{tag}")) && !given.others.is_empty() {
            let cause = format!("/{tag}/jsonapi could mean this locale, or the path of public_url");
            return Err(mistake(
                name,
                format!("{cause}. Give public_url another path"),
            ));
        }
        tags.push(tag);
    }
    for name in (given.fallback.iter()).flat_map(|(own, next)| next.iter().chain([own])) {
        if !tags.contains(&name.get_ref().as_str()) {
            let cause = not_one_of("locale", name.get_ref(), &tags);
            return Err(mistake(name, format!("fallback: {cause}")));
        }
    }
    let locale = |tag: &str| {
        let mut chain = Vec::new();
        follow(given, &mut vec![tag], &mut chain)?;
        Ok(Locale {
            tag: tag.to_owned(),
            chain,
            collation: None,
        })
    };
    tags.into_iter().map(locale).collect()
}

/// Adds the last locale of `way` to the chain, and then each that it falls back to, with its own.
fn follow<'a>(given: &'a Locales, way: &mut Vec<&'a str>, chain: &mut Vec<String>) -> Checked<()> {
    let tag = way[way.len() - 1];
    chain.push(tag.to_owned());
    let fallback: &[Name] = given.fallback.get(tag).map_or(&[], Vec::as_slice);
    for name in fallback {
        let next = name.get_ref();
        if way.contains(&next.as_str()) {
            let cycle = way.join(" -> ");
            return Err(mistake(
                name,
                format!("fallback goes in a cycle: {cycle} -> {next}"),
            ));
        } else if !chain.contains(next) {
            way.push(next);
            follow(given, way, chain)?;
            way.pop();
        }
    }
    Ok(())
}
