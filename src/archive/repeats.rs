//! Recognises the events of a history file that the database already has, so that a second import
//! changes nothing.

use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;

use super::line::Save;
use crate::error::{Code, Result};
use crate::model::content::Content;
use crate::model::event::Change;
use crate::model::ids::{Address, BranchKey, ResourceKey, RevisionId};
use crate::model::time::Instant;
use crate::store::{Fingerprint, WriteTransaction};

/// What an import knows of the events that the database had before it.
#[derive(Default)]
pub struct Repeats {
    /// For each id that has been used again, the erased resources that had it.
    replaced: HashMap<Address, Vec<ResourceKey>>,
    /// How often the log has each event of the batch. An erased resource's events count as its
    /// successor's.
    logged: HashMap<Fingerprint, usize>,
    /// How often the file has matched each of those. Equal events can fall into two batches.
    matched: HashMap<Fingerprint, usize>,
    /// What the file has live so far, for the resources that were there before the import.
    live_in_file: HashMap<ResourceKey, Option<RevisionId>>,
    /// Resources from this one on are the import's own.
    first_created: Option<ResourceKey>,
}

impl Repeats {
    pub async fn start(transaction: &mut WriteTransaction) -> Result<Self> {
        let mut repeats = Self::default();
        for (address, key) in transaction.replaced_resources().await? {
            repeats.note_replaced(address, key);
        }
        Ok(repeats)
    }

    pub fn note_replaced(&mut self, address: Address, key: ResourceKey) {
        self.replaced.entry(address).or_default().push(key);
    }

    pub fn note_created(&mut self, keys: &[ResourceKey]) {
        self.first_created = self.first_created.or(keys.iter().copied().min());
    }

    fn is_own(&self, key: ResourceKey) -> bool {
        self.first_created.is_some_and(|first| key >= first)
    }

    /// Reads what the log has of a batch's resources, which must be locked, between its first and
    /// last instant.
    pub async fn load(
        &mut self,
        transaction: &mut WriteTransaction,
        named: &[Address],
        from: Instant,
        to: Instant,
    ) -> Result<()> {
        let mut successors: HashMap<ResourceKey, ResourceKey> = HashMap::new();
        for (address, key) in named
            .iter()
            .filter_map(|address| Some((address, transaction.key(address)?)))
        {
            successors.extend(
                self.replaced
                    .get(address)
                    .into_iter()
                    .flatten()
                    .map(|erased| (*erased, key)),
            );
            successors.extend((!self.is_own(key)).then_some((key, key)));
        }
        self.logged.clear();
        self.matched.retain(|(.., at), _| *at >= from);
        for mut event in transaction
            .logged(&successors.keys().copied().collect::<Vec<_>>(), from, to)
            .await?
        {
            event.0 = successors[&event.0];
            *self.logged.entry(event).or_default() += 1;
        }
        Ok(())
    }

    /// Whether the log has this event, and no earlier line has been taken for it.
    pub fn is_logged(&mut self, event: Fingerprint) -> bool {
        let Some(logged) = self.logged.get(&event) else {
            return false;
        };
        let matched = self.matched.entry(event).or_default();
        *matched += 1;
        *matched <= *logged
    }

    /// Whether a change other than a save is to be skipped. Call it once for each, in the file's
    /// order.
    pub async fn has(
        &mut self,
        transaction: &mut WriteTransaction,
        key: ResourceKey,
        change: &Change,
        branch: Option<BranchKey>,
        at: Instant,
    ) -> Result<bool> {
        let tracks = change.moves_latest() && !self.is_own(key);
        let live_in_file = if tracks {
            self.live_in_file.insert(key, change.revision())
        } else {
            None
        };
        // Publishing what is live already is not logged, so a second run must find out that it was
        // live then.
        let (published, history) = (
            change.revision().filter(|_| change.moves_latest()),
            transaction.history(key),
        );
        let is_past = published.is_some() && history.live_changed_at >= Some(at);
        if (is_past && live_in_file == Some(published))
            || self.is_logged((key, change.kind().to_owned(), change.revision(), branch, at))
            || (published.is_some() && history.latest == published)
        {
            return Ok(true);
        }
        Ok(is_past
            && tracks
            && live_in_file.is_none()
            && transaction.live_before(key, at).await? == published)
    }

    /// A revision never changes, so a second save of one must say the same.
    pub fn check_same(
        &self,
        transaction: &WriteTransaction,
        key: ResourceKey,
        save: &Save,
    ) -> Result<()> {
        let history = transaction.history(key);
        let content = transaction
            .loaded_content(history.revision_ref(save.revision))
            .filter(|_| !save.erased);
        let is_same = history
            .graph
            .get(save.revision)
            .is_some_and(|stored| stored.parents == save.parents)
            && content.is_none_or(|content| {
                has_attributes(content, save) && self.has_members(content, save)
            });
        if is_same {
            return Ok(());
        }
        Err(Code::AlreadyExists.because(format!(
            "Revision {} exists with other content or parents.",
            save.revision
        )))
    }

    fn has_members(&self, content: &Content, save: &Save) -> bool {
        let names: HashSet<&String> = content
            .references
            .keys()
            .chain(save.relationships.iter().map(|it| &it.0))
            .collect();
        names.into_iter().all(|name| {
            let mut sent: IndexMap<&String, &Option<String>> = IndexMap::new();
            for mention in save
                .relationships
                .iter()
                .filter(|it| it.0 == *name)
                .flat_map(|it| &it.1)
            {
                sent.entry(&mention.id).or_insert(&mention.meta);
            }
            // An export leaves out a member whose id had passed to another resource.
            let members = content.members(name);
            let stored = members.iter().filter(|member| {
                let is_erased = self
                    .replaced
                    .get(&member.address())
                    .is_some_and(|keys| keys.contains(&member.resource));
                let has_successor = || {
                    members
                        .iter()
                        .any(|it| it.id == member.id && it.resource > member.resource)
                };
                !is_erased || (sent.contains_key(&member.id) && !has_successor())
            });
            // The first release dropped `meta`, so its absence is no difference.
            let stored: Vec<_> = stored.collect();
            stored.len() == sent.len()
                && stored.iter().zip(&sent).all(|(it, (id, meta))| {
                    it.id == **id && (it.meta.is_none() || it.meta == **meta)
                })
        })
    }
}

fn has_attributes(content: &Content, save: &Save) -> bool {
    content.attributes.len() == save.attributes.len()
        && content
            .attributes
            .iter()
            .all(|(name, value)| save.attributes.get(name) == Some(&value.parse()))
}
