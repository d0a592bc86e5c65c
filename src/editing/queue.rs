//! Commits concurrent draft saves in groups. Each is answered only once its group is durable.
//!
//! No save waits for a group to fill: a group is whatever arrived while the last one was committing.

use std::collections::HashSet;
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::{Editor, Subject, Workshop, Written};
use crate::error::{Code, Result};
use crate::model::access::Caller;
use crate::model::ids::Pick;
use crate::model::node::{Node, Parts};
use crate::model::patch::Patch;
use crate::model::query::Shape;
use crate::model::view::Line;
use crate::store::Locking;

const GROUP_SIZE: usize = 128;

/// A save to a working copy whose reply is the plain resource.
pub struct DraftSave {
    pub caller: Arc<Caller>,
    pub subject: Subject,
    pub patch: Patch,
}

/// `None` asks the sender to save on its own, because the group could not be written.
type Answer = Option<Result<Node>>;
type Job = (Arc<DraftSave>, oneshot::Sender<Answer>);

pub struct SaveQueue(mpsc::UnboundedSender<Job>);

impl SaveQueue {
    pub fn start(workshop: Workshop) -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        tokio::spawn(work(workshop, receiver));
        Self(sender)
    }

    pub async fn save(&self, save: Arc<DraftSave>) -> Answer {
        let (sender, answer) = oneshot::channel();
        self.0.send((save, sender)).ok()?;
        answer.await.ok()?
    }
}

async fn work(workshop: Workshop, mut receiver: mpsc::UnboundedReceiver<Job>) {
    let mut waiting: Vec<Job> = Vec::new();
    while !waiting.is_empty() || receiver.recv_many(&mut waiting, GROUP_SIZE).await > 0 {
        let editor = workshop.begin(Arc::default()).await;
        waiting.extend(std::iter::from_fn(|| receiver.try_recv().ok()));
        waiting.retain(|(_, sender)| !sender.is_closed());
        // One save of a resource in each group, so that every reply shows the state that its save left.
        let mut taken = HashSet::new();
        let (saves, senders): (Vec<_>, Vec<_>) = waiting
            .extract_if(.., |(save, _)| taken.len() < GROUP_SIZE && taken.insert(save.subject.address()))
            .unzip();
        let answers = match editor {
            Ok(editor) => commit_group(editor, &saves).await,
            Err(error) => saves.iter().map(|_| Some(Err(error.clone()))).collect(),
        };
        for (sender, answer) in senders.into_iter().zip(answers) {
            let _ = sender.send(answer);
        }
    }
}

async fn commit_group(mut editor: Editor, saves: &[Arc<DraftSave>]) -> Vec<Answer> {
    let Ok(results) = write_group(&mut editor, saves).await else { return saves.iter().map(|_| None).collect() };
    // A failed commit may have gone through, so these saves are not tried again.
    let committed = editor.commit().await;
    results.into_iter().map(|result| Some(committed.clone().and(result))).collect()
}

async fn write_group(editor: &mut Editor, saves: &[Arc<DraftSave>]) -> Result<Vec<Result<Node>>> {
    // One locked resource must not hold up the saves of all others.
    editor.ledger.locking = Locking::NoWait;
    editor.ledger.loads_working_copies = true;
    let addresses: Vec<_> = saves.iter().map(|save| save.subject.address()).collect();
    editor.ledger.lock(&addresses).await?;

    let mut written: Vec<Result<Written>> = Vec::new();
    for save in saves {
        editor.caller = save.caller.clone();
        match editor.update(&save.subject, &save.patch).await {
            Err(error) if error.code().status() >= 500 => return Err(error),
            result => written.push(result),
        }
    }

    let shape = Shape::default();
    let parts = Parts {
        shape: &shape,
        as_stored: false,
        inverse_members: Parts::LISTED_INVERSE_MEMBERS,
        children: true,
        recent: false,
    };
    let mut nodes: Vec<Node> = Vec::new();
    let mut callers = HashSet::new();
    for save in saves.iter().filter(|save| callers.insert(save.caller.key)).collect::<Vec<_>>() {
        editor.caller = save.caller.clone();
        let own = saves.iter().zip(&written).filter(|(other, _)| other.caller.key == save.caller.key);
        let picks: Vec<Pick> = own.filter_map(|(_, written)| Some(written.as_ref().ok()?.pick)).collect();
        let view = editor.view(Line::Working);
        nodes.extend(editor.session().await?.nodes(&view, &picks, parts).await?);
    }
    let mut take = |written: Written| {
        let index = nodes.iter().position(|node| node.pick == written.pick);
        index
            .map(|index| nodes.swap_remove(index))
            .ok_or_else(|| Code::Internal.because("A saved revision cannot be read."))
    };
    Ok(written.into_iter().map(|written| written.and_then(&mut take)).collect())
}
