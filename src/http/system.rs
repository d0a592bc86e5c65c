//! Writes to branches, schedules and tokens.

use axum::http::Method;
use serde_json::{Map, Value, json};

use super::writes::Write;
use crate::editing::{Attributes, BranchChange, Editor, Ending};
use crate::error::{Code, Result, unknown};
use crate::jsonapi::document::Reply;
use crate::jsonapi::member::Member;
use crate::jsonapi::route::{BranchAction, Route};
use crate::model::access::Role;
use crate::model::system::System;
use crate::reading::system::{self, Item};

/// Attributes that the server sets. They are ignored in writes, so that a resource can be sent back as it was read.
const READ_ONLY: [&str; 7] = ["state", "error", "author", "createdAt", "closedAt", "ranAt", "secret"];

impl Write<'_> {
    pub async fn run_system(&self) -> Result<Reply> {
        match &self.call.route {
            Route::SystemCollection(system) => self.create_system(*system).await,
            Route::SystemItem(System::Schedules, id) if self.method == Method::PATCH => self.update_schedule(id).await,
            Route::SystemItem(system, id) => {
                let mut editor = self.editor().await?;
                match system {
                    System::Branches => editor.abandon_branch(id, &self.if_match).await?,
                    System::Schedules => editor.delete_schedule(id).await?,
                    _ => editor.revoke_token(id).await?,
                }
                editor.commit().await.map(|()| Reply::no_content())
            }
            Route::Branch(name, BranchAction::Merge) => self.end_branch(name, Ending::Merge).await,
            Route::Branch(name, _) => self.end_branch(name, Ending::Publish).await,
            _ => Err(Code::NotFound.because("No route has this path.")),
        }
    }

    fn system_data(&self, system: System) -> Result<(Member<'_>, Attributes)> {
        if system == System::Schedules {
            self.call.caller.require(Role::Publisher)?;
        }
        let (ty, data) = (system.content_type(), self.document()?.require("data")?);
        data.check_type(ty, Some(system.segment()))?;
        let mut attributes = Map::new();
        for (name, member) in data.fields("attributes")?.into_iter().filter(|(name, _)| !READ_ONLY.contains(name)) {
            let attribute = ty
                .attribute(name)
                .ok_or_else(|| member.fail(Code::UnknownField, unknown("attribute", name, ty.attribute_names())))?;
            attribute.check(member.value).map_err(|error| error.under(&member.pointer))?;
            attributes.insert(name.to_owned(), member.value.clone());
        }
        Ok((data, Attributes(attributes)))
    }

    async fn item(&self, editor: &mut Editor, system: System, id: &str) -> Result<Item<'_>> {
        system::find(editor.session().await?, self.call, &self.plan.shape, system, id).await
    }

    async fn create_system(&self, system: System) -> Result<Reply> {
        let (data, attributes) = self.system_data(system)?;
        let name = data.given("attributes")?.map(|all| all.given("name")).transpose()?.flatten().or(data.given("id")?);
        let id = match (system, name) {
            (System::Branches, _) => data.require("id")?.id()?.to_owned(),
            (System::Tokens, Some(name)) => name.id()?.to_owned(),
            (System::Tokens, None) => {
                format!("{}-{:08x}", attributes.text("role").unwrap_or("token"), rand::random::<u32>())
            }
            _ => data.new_id()?,
        };
        if self.call.urls.params.flag("strict")? {
            let mut trial = self.editor().await?;
            trial.create_schedule(&id, &attributes, &self.if_match).await?;
            trial.rehearse_schedule(&id).await?;
        }
        let mut editor = self.editor().await?;
        let secret = match system {
            System::Branches => editor.open_branch(&id, attributes.text("description")).await.map(|()| None)?,
            System::Schedules => editor.create_schedule(&id, &attributes, &self.if_match).await.map(|()| None)?,
            _ => Some(editor.create_token(&id, &attributes).await?),
        };
        let mut item = self.item(&mut editor, system, &id).await?;
        if let Some(secret) = secret {
            item.object["attributes"]["secret"] = secret.into();
        }
        editor.commit().await.map(|()| Reply { status: 201, ..item.into_reply() })
    }

    async fn update_schedule(&self, id: &str) -> Result<Reply> {
        let (data, attributes) = self.system_data(System::Schedules)?;
        data.check_id(id)?;
        if self.call.urls.params.flag("strict")? {
            let mut trial = self.editor().await?;
            trial.update_schedule(id, &attributes, &self.if_match).await?;
            trial.rehearse_schedule(id).await?;
        }
        let mut editor = self.editor().await?;
        editor.update_schedule(id, &attributes, &self.if_match).await?;
        let row = system::row(editor.session().await?, self.call, System::Schedules, id).await?;
        if let Some((name, _)) =
            attributes.0.iter().find(|(name, value)| *name != "at" && row.attributes.get(*name) != Some(value))
        {
            let detail = "Only a schedule's time can change. Delete it and make another.";
            return Err(Code::UnsupportedWrite.because(detail).at(format!("/data/attributes/{name}")));
        }
        editor.commit().await.map(|()| system::item(self.call, &self.plan.shape, System::Schedules, row).into_reply())
    }

    async fn end_branch(&self, name: &str, ending: Ending) -> Result<Reply> {
        let resolutions =
            self.body.as_ref().map_or(Ok(Vec::new()), |body| self.input().resolutions(&Member::root(body)))?;
        let mut editor = self.editor().await?;
        let changes = editor.end_branch(name, ending, &self.if_match, &resolutions).await?;
        let result = |it: &BranchChange| json!({ "type": it.ty.name(), "id": it.id, "revision": it.result.map(|id| id.to_string()) });
        let mut item = self.item(&mut editor, System::Branches, name).await?;
        item.meta.insert("changes".into(), changes.iter().map(result).collect::<Value>());
        editor.commit().await.map(|()| item.into_reply())
    }
}
