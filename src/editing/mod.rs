//! Every way of changing content. An `Editor` is one transaction, shared by handlers, batches and schedules.

mod aim;
mod branches;
mod erase;
mod members;
mod merging;
mod publish;
pub mod queue;
mod save;
mod schedules;
mod scope;
mod tokens;

use std::sync::Arc;

use serde_json::json;

pub use self::aim::{IfMatch, Subject};
pub use self::branches::{BranchChange, Ending};
pub use self::scope::Attributes;
use crate::error::{Code, Error, Result, quoted};
use crate::model::access::Caller;
use crate::model::content::Content;
use crate::model::event::{Change, Signature};
use crate::model::ids::{Pick, ResourceKey, RevisionId};
use crate::model::limits::Limits;
use crate::model::schema::{ContentType, Schema};
use crate::model::view::{Lens, Line, Version, View};
use crate::store::{Database, Ledger, Session};

/// What editing needs, whoever asks.
#[derive(Clone)]
pub struct Workshop {
    pub database: Database,
    pub schema: &'static Schema,
    pub limits: Limits,
}

pub struct Editor {
    ledger: Ledger,
    schema: &'static Schema,
    limits: Limits,
    pub caller: Arc<Caller>,
    /// The pointer to the operation under way, for errors that only show at the commit.
    pub place: String,
    published: Vec<Published>,
}

struct Published {
    ty: &'static ContentType,
    key: ResourceKey,
    place: String,
}

/// The revision that a write resulted in, and the view that shows it.
#[derive(Debug, Clone)]
pub struct Written {
    pub pick: Pick,
    pub line: Line,
    pub version: Version,
}

impl Workshop {
    pub async fn begin(&self, caller: Arc<Caller>) -> Result<Editor> {
        Ok(self.editor(Ledger::begin(&self.database).await?, caller))
    }

    fn editor(&self, ledger: Ledger, caller: Arc<Caller>) -> Editor {
        Editor { ledger, schema: self.schema, limits: self.limits, caller, place: String::new(), published: Vec::new() }
    }
}

impl Editor {
    pub fn view(&self, line: Line) -> View {
        View { lens: Lens::Head(line), caller: self.caller.clone(), schema: self.schema }
    }

    /// The transaction, for reading what has been written in it so far.
    pub async fn session(&mut self) -> Result<&mut Session> {
        self.ledger.flush().await?;
        Ok(&mut self.ledger.session)
    }

    pub async fn commit(mut self) -> Result<()> {
        self.seal().await?;
        self.ledger.session.commit().await
    }

    /// The rules that span resources are checked on the final state, so one transaction can swap two slugs.
    async fn seal(&mut self) -> Result<()> {
        self.published.retain(|it| self.ledger.history(it.key).latest.is_some());
        self.published.reverse();
        self.published.sort_by_key(|it| it.key);
        self.published.dedup_by_key(|it| it.key);
        self.ledger.flush().await?;
        self.check_pins().await?;
        self.ledger.seal().await?;
        self.check_unique().await
    }

    fn signature(&self) -> Signature {
        Signature { at: self.ledger.now(), author: self.caller.name.clone() }
    }

    fn record(&mut self, key: ResourceKey, change: Change) -> Result<()> {
        self.ledger.record(key, change, None, self.signature())
    }

    /// A revision's content under today's names; `None` if it was erased.
    async fn content(&mut self, ty: &ContentType, key: ResourceKey, revision: RevisionId) -> Result<Option<Content>> {
        let pick = Pick { resource: key, revision };
        self.ledger.load_contents(&[pick]).await?;
        Ok(self.ledger.content(pick).map(|content| content.current(ty)))
    }

    async fn check_pins(&mut self) -> Result<()> {
        let mut pins = Vec::new();
        for published in &self.published {
            let history = self.ledger.history(published.key);
            let content = history.latest.and_then(|id| self.ledger.content(history.pick(id)));
            for (field, member) in content.into_iter().flat_map(|content| content.pins(published.ty)) {
                pins.push((published, field.to_owned(), member.clone()));
            }
        }
        let drafts =
            self.ledger.drafts_among(&pins.iter().map(|(.., member)| member.pick()).collect::<Vec<_>>()).await?;
        Error::all(pins.iter().filter(|(.., member)| drafts.contains(&member.pick())).map(
            |(published, field, member)| {
                let problem =
                    format!("pins a draft of {}. Publish that revision first, or both together", quoted(&member.id));
                self.field_error(Code::PinnedDraft, published, "relationships", field, &problem)
            },
        ))
    }

    async fn check_unique(&mut self) -> Result<()> {
        let mut errors = Vec::new();
        for ty in &self.schema.types {
            let keys: Vec<ResourceKey> =
                self.published.iter().filter(|it| it.ty.key == ty.key).map(|it| it.key).collect();
            for attribute in ty.attributes.iter().filter(|attribute| attribute.unique && !keys.is_empty()) {
                for (key, other) in self.ledger.duplicates(ty, attribute, &keys).await? {
                    let problem = format!("must be unique, and the published {} has the same value", quoted(&other));
                    let published = self.published.iter().find(|it| it.key == key);
                    errors.extend(
                        published
                            .map(|it| self.field_error(Code::NotUnique, it, "attributes", attribute.name(), &problem)),
                    );
                }
            }
        }
        Error::all(errors)
    }

    fn field_error(&self, code: Code, published: &Published, section: &str, field: &str, problem: &str) -> Error {
        let (ty, id) = (published.ty.name(), &self.ledger.history(published.key).address.id);
        code.because(format!("{field:?} of {ty} {} {problem}.", quoted(id)))
            .at(format!("{}/data/{section}/{field}", published.place))
            .meta(json!({ "type": ty, "id": id, "field": field }))
    }
}
