//! Commits concurrent draft saves in groups. Each is answered only once its group is durable.
//!
//! No save waits for a group to fill: a group is whatever arrived while the last one was
//! committing.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::{Editor, Services, Subject, Written};
use crate::error::{Code, Result};
use crate::model::access::{CacheKey, Caller};
use crate::model::ids::{RevisionRef, TypeKey};
use crate::model::node::{Node, Parts, Relatives};
use crate::model::patch::Patch;
use crate::model::view::{Line, View};
use crate::store::{Allowance, Loading, Locking, STALLED};

const GROUP_SIZE: usize = 128;
/// A larger request, or a save to a larger resource, would hold up the others of its group.
pub const LARGEST_GROUPED_BYTES: usize = 128 << 10;

/// A save to a working copy whose reply is the plain resource.
pub struct DraftSave {
    pub caller: Arc<Caller>,
    pub subject: Subject,
    pub patch: Patch,
}

/// `None` asks the sender to save on its own, because the resource is large or locked, or the
/// group could not be written.
type Answer = Option<Result<Node>>;
type Job = (Arc<DraftSave>, oneshot::Sender<Answer>);

/// The way to the task that commits draft saves in groups.
pub struct SaveQueue(mpsc::UnboundedSender<Job>);

impl SaveQueue {
    pub fn start(services: Services) -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        tokio::spawn(work(services, receiver));
        Self(sender)
    }

    pub async fn save(&self, save: Arc<DraftSave>) -> Answer {
        let (sender, answer) = oneshot::channel();
        self.0.send((save, sender)).ok()?;
        answer.await.ok()?
    }
}

async fn work(services: Services, mut receiver: mpsc::UnboundedReceiver<Job>) {
    let mut waiting: Vec<Job> = Vec::new();
    while !waiting.is_empty() || receiver.recv_many(&mut waiting, GROUP_SIZE).await > 0 {
        let editor = services.begin_impatiently().await;
        waiting.extend(std::iter::from_fn(|| receiver.try_recv().ok()));
        waiting.retain(|(_, sender)| !sender.is_closed());
        // One save of a resource in each group, so that every reply shows the state that its save
        // left.
        let mut taken = HashSet::new();
        let (saves, senders): (Vec<_>, Vec<_>) = waiting
            .extract_if(.., |(save, _)| {
                taken.len() < GROUP_SIZE && taken.insert(save.subject.address())
            })
            .unzip();
        let group = tokio::spawn(async move {
            let answers = match editor {
                Ok(editor) => commit_group(editor, &saves).await,
                Err(error) => saves.iter().map(|_| Some(Err(error.clone()))).collect(),
            };
            for (sender, answer) in senders.into_iter().zip(answers) {
                let _ = sender.send(answer);
            }
        });
        let _ = tokio::time::timeout(STALLED, group).await;
    }
}

async fn commit_group(mut editor: Editor, saves: &[Arc<DraftSave>]) -> Vec<Answer> {
    let Ok(results) = write_group(&mut editor, saves).await else {
        return saves.iter().map(|_| None).collect();
    };
    // A failed commit may have gone through, so these saves are not tried again.
    let committed = editor.commit().await;
    results
        .into_iter()
        .map(|result| Some(committed.clone().and(result?)))
        .collect()
}

async fn write_group(editor: &mut Editor, saves: &[Arc<DraftSave>]) -> Result<Vec<Answer>> {
    // One locked resource must not hold up the saves of all others.
    editor.transaction.locking = Locking::Skip;
    editor.transaction.preloaded_bytes = LARGEST_GROUPED_BYTES as i32;
    let addresses: Vec<_> = saves.iter().map(|save| save.subject.address()).collect();
    editor.transaction.lock(&addresses).await?;

    let is_at_hand = |address| {
        let transaction = &editor.transaction;
        transaction.key(address).is_some_and(|key| {
            let history = transaction.history(key);
            let revision_ref = history.working_copy().map(|id| history.revision_ref(id));
            revision_ref.is_none_or(|it| transaction.loaded_content(it).is_some())
        })
    };
    let are_at_hand: Vec<bool> = addresses.iter().map(is_at_hand).collect();
    editor.transaction.locking = Locking::Wait;
    let mut written: Vec<Option<Result<Written>>> = Vec::new();
    for (save, is_at_hand) in saves.iter().zip(are_at_hand) {
        editor.caller = save.caller.clone();
        written.push(match is_at_hand {
            false => None,
            true => match editor.update(&save.subject, &save.patch).await {
                Err(error) if error.code().status() >= 500 => return Err(error),
                result => Some(result),
            },
        });
    }

    let mut nodes = load_written(editor, saves, &written).await?;
    let mut node = |written: Written| {
        nodes
            .remove(&written.revision_ref)
            .ok_or_else(|| Code::Internal.because("A saved revision cannot be read."))
    };
    Ok(written
        .into_iter()
        .map(|written| Some(written?.and_then(&mut node)))
        .collect())
}

/// The revisions that the saves resulted in, each as its caller sees it.
async fn load_written(
    editor: &mut Editor,
    saves: &[Arc<DraftSave>],
    written: &[Option<Result<Written>>],
) -> Result<HashMap<RevisionRef, Node>> {
    let mut by_caller: HashMap<(CacheKey, TypeKey), (&DraftSave, Vec<RevisionRef>)> =
        HashMap::new();
    for (save, written) in saves.iter().zip(written) {
        if let Some(Ok(written)) = written {
            by_caller
                .entry((save.caller.cache_key(), save.subject.ty.key))
                .or_insert((save, Vec::new()))
                .1
                .push(written.revision_ref);
        }
    }
    let relatives = Relatives {
        parents_and_children: true,
        recent: false,
    };
    let parts = Parts {
        inverse_members: Parts::LISTED_INVERSE_MEMBERS,
        relatives,
        ..Parts::default()
    };
    let mut nodes = HashMap::new();
    for (save, revision_refs) in by_caller.into_values() {
        editor.caller = save.caller.clone();
        let view = View {
            schema: editor.schema.seen_by(&save.caller),
            ..editor.view(Line::Working)
        };
        let loading = Loading {
            parts: &parts,
            types: &[save.subject.ty],
            allowance: Allowance::Reserved,
        };
        for slot in editor
            .session()
            .await?
            .nodes(&view, &revision_refs, loading)
            .await?
        {
            nodes.extend(slot.node.map(|node| (slot.revision_ref, node)));
        }
    }
    Ok(nodes)
}
