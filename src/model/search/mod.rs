//! Full-text search: what is searched, and what a search text asks for.

mod snippets;
pub mod words;

use std::borrow::Cow;
use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::Value;

use self::words::{Language, fold, words};
use super::access::Role;
use super::markup;
use super::schema::{Attribute, ContentType, Schema};

/// It rises when the analysis changes, so that every index is rebuilt.
const ANALYSIS_VERSION: u32 = 1;
const MOST_WORDS: usize = 64;
const QUOTES: [char; 5] = ['"', '“', '”', '„', '＂'];

/// How much a word in an attribute counts. `A` counts most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum Weight {
    A,
    B,
    C,
    D,
}

/// A search text, understood. All of its terms must hold.
#[derive(Debug)]
pub struct Search {
    pub terms: Vec<Term>,
    /// The recipes of the types that are searched, and of their companions.
    pub recipes: Vec<i64>,
    /// The recipes of the shared attributes that translations are searched with.
    pub shared_recipes: Vec<i64>,
    /// The same text in each locale, if a searched type is localized.
    pub by_locale: Vec<(String, Search)>,
    language: Language,
}

/// What one vector of a revision is made from.
#[derive(Debug, Clone, Copy)]
pub struct Corpus<'a> {
    pub ty: &'a ContentType,
    /// Whether it has only the shared attributes, to be joined to a translation's.
    pub is_shared: bool,
    /// It has only the attributes that this role reads.
    role: Option<Role>,
}

/// A word, or several that must follow each other.
#[derive(Debug)]
pub struct Term {
    pub words: Vec<SoughtWord>,
    pub is_excluded: bool,
}

#[derive(Debug)]
pub struct SoughtWord {
    /// Any of them will do. The first is the stem.
    pub forms: Vec<String>,
    /// Then any form that starts with this will do too.
    pub prefix: Option<String>,
}

impl Schema {
    /// All that is indexed for a search of these types by a role.
    fn corpora_for<'a>(&'a self, ty: &'a ContentType, role: Option<Role>) -> Vec<Corpus<'a>> {
        let corpus = |ty, is_shared| Corpus {
            ty,
            is_shared,
            role,
        };
        let mut corpora = Vec::new();
        if corpus(ty, false).attributes().next().is_some() {
            corpora.extend(self.families(&[ty]).into_iter().map(|ty| corpus(ty, false)));
            corpora.extend(
                Some(corpus(ty, true))
                    .filter(|it| ty.is_localized && it.attributes().next().is_some()),
            );
        }
        corpora
    }

    /// All that is indexed. Roles that read different attributes have an index each, so that no word
    /// of a private one can be found, or move a score.
    pub fn corpora(&self) -> Vec<Corpus<'_>> {
        let mut corpora = Vec::new();
        for ty in &self.types {
            let roles = BTreeSet::from_iter(ty.searched().map(|it| it.access.read));
            corpora.extend(roles.iter().flat_map(|role| self.corpora_for(ty, *role)));
        }
        corpora
    }
}

impl<'a> Corpus<'a> {
    pub fn attributes(self) -> impl Iterator<Item = &'a Attribute> {
        self.ty
            .searched()
            .filter(move |it| !(self.is_shared && it.localized) && it.access.read <= self.role)
    }

    /// The language of a resource that has this locale stored.
    pub fn language(self, schema: &'a Schema, stored: Option<&'a str>) -> Option<&'a str> {
        match self.ty.is_localized {
            true => Some(schema.locale_of(stored)),
            false => self.ty.locale().or(schema.language.as_deref()),
        }
    }

    /// A number for all that its index depends on.
    pub fn recipe(self, schema: &'a Schema) -> i64 {
        let fields = self
            .attributes()
            .map(|it| (Vec::from_iter(it.names.all()), it.search, it.format));
        let language = self
            .language(schema, None)
            .and_then(|tag| tag.split('-').next());
        let (fields, is_pinned) = (Vec::from_iter(fields), self.ty.is_pinned);
        let all = serde_json::json!([ANALYSIS_VERSION, self.ty.key, language, is_pinned, fields]);
        let seed = u64::from(self.is_shared);
        xxhash_rust::xxh3::xxh3_64_with_seed(all.to_string().as_bytes(), seed).cast_signed()
    }
}

impl Attribute {
    /// The words of its value, or of each item of a list.
    pub fn readable_texts<'a>(&self, value: &'a Value) -> impl Iterator<Item = Cow<'a, str>> {
        let format = self.format;
        let items = value
            .as_array()
            .map_or(std::slice::from_ref(value), |it| it);
        let texts = items.iter().filter_map(Value::as_str);
        texts.map(move |text| markup::readable(text, format))
    }
}

impl Search {
    pub fn parse(text: &str, schema: &Schema, types: &[&ContentType]) -> Result<Self, String> {
        let mut search = Self::in_language(text, schema.language.as_deref())?;
        // The caller's schema has only what they read.
        for corpus in types
            .iter()
            .flat_map(|ty| schema.corpora_for(ty, Some(Role::Admin)))
        {
            match corpus.is_shared {
                true => search.shared_recipes.push(corpus.recipe(schema)),
                false => search.recipes.push(corpus.recipe(schema)),
            }
        }
        if types.iter().any(|ty| ty.is_localized && ty.is_searched()) {
            let tags = schema
                .locales
                .iter()
                .map(|it| &it.tag)
                .chain(&schema.first_locale);
            for tag in indexmap::IndexSet::<&String>::from_iter(tags) {
                search
                    .by_locale
                    .push((tag.clone(), Self::in_language(text, Some(tag))?));
            }
        }
        Ok(search)
    }

    /// As it reads for content in that locale.
    pub fn for_locale(&self, tag: Option<&str>) -> &Search {
        let found = self
            .by_locale
            .iter()
            .find(|(own, _)| Some(own.as_str()) == tag);
        found.map_or(self, |(_, search)| search)
    }

    fn in_language(text: &str, tag: Option<&str>) -> Result<Self, String> {
        let mut search = Self {
            terms: Vec::new(),
            recipes: Vec::new(),
            shared_recipes: Vec::new(),
            by_locale: Vec::new(),
            language: Language::of(tag),
        };
        let (mut rest, mut count) = (text.trim_start(), 0);
        while !rest.is_empty() {
            let is_excluded = rest.starts_with('-');
            rest = &rest[usize::from(is_excluded)..];
            let (term, after) = match rest.strip_prefix(QUOTES) {
                Some(quoted) => quoted.split_once(QUOTES).unwrap_or((quoted, "")),
                None => {
                    let end = rest.find(|c: char| c.is_whitespace() || QUOTES.contains(&c));
                    rest.split_at(end.unwrap_or(rest.len()))
                }
            };
            let words = search.sought(term, term.ends_with('*') || after.starts_with('*'));
            count += words.len();
            if count > MOST_WORDS {
                return Err(format!("A search has at most {MOST_WORDS} words."));
            } else if !words.is_empty() {
                search.terms.push(Term { words, is_excluded });
            }
            rest = after.trim_start();
        }
        match count {
            0 => Err("The search text has no word. Give at least one letter or digit.".to_owned()),
            _ => Ok(search),
        }
    }

    fn sought(&self, term: &str, ends_in_a_prefix: bool) -> Vec<SoughtWord> {
        let mut all = Vec::from_iter(words(term).take(MOST_WORDS + 2));
        // The pair before it covers a last lone character, and the text may go on after that.
        if let [.., before, last] = &all[..]
            && last.is_lone
            && before.span.end == last.span.end
        {
            all.pop();
        }
        let sought = all.iter().enumerate().map(|(index, word)| {
            let is_open = index + 1 == all.len() && (ends_in_a_prefix || word.is_lone);
            let prefix = is_open.then(|| fold(&word.text).into_owned());
            SoughtWord {
                forms: self.language.forms(&word.text),
                prefix,
            }
        });
        sought.collect()
    }

    /// The words that are looked for, and not excluded.
    pub fn wanted_words(&self) -> impl Iterator<Item = &SoughtWord> {
        let wanted = self.terms.iter().filter(|term| !term.is_excluded);
        wanted.flat_map(|term| &term.words)
    }
}
