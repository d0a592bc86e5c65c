//! `stemma token`.

use std::io::Write;
use std::sync::Arc;

use anyhow::{anyhow, ensure};
use clap::Subcommand;

use super::Places;
use crate::model::access::{Caller, Role};
use crate::model::ids::check_id;
use crate::model::query::{Page, Selection};
use crate::model::system::System;
use crate::model::view::View;
use crate::store::{Grant, Purpose};

#[derive(Subcommand)]
pub enum Command {
    /// Create a token and print its secret, which is shown only once
    Create {
        /// The author of what the token writes
        #[arg(value_parser = |name: &str| check_id(name).map(|()| name.to_owned()))]
        name: String,
        /// reader, previewer, editor, publisher or admin
        #[arg(long, env = "STEMMA_ROLE", value_parser = Role::parse)]
        role: Role,
        /// Outside these types the token is anonymous
        #[arg(long, env = "STEMMA_TYPES", value_delimiter = ',', value_name = "A,B")]
        types: Option<Vec<String>>,
    },
    /// List the tokens that have not been revoked
    List,
    /// Stop a token at once, on every server
    Revoke { name: String },
}

pub async fn run(places: &Places, command: Command) -> anyhow::Result<()> {
    let schema = Box::leak(Box::new(places.config()?.schema));
    let purpose = match command {
        Command::List => Purpose::Read,
        _ => Purpose::Write,
    };
    let (_storage, database) = &places.open(purpose).await?;
    let mut out = std::io::stdout();
    match command {
        Command::Create { name, role, types } => {
            if types.is_some() {
                database.complete_schema(schema).await?;
            }
            let key = |name: &String| {
                schema
                    .find(name.trim())
                    .map(|ty| ty.key)
                    .map_err(|why| anyhow!("--types: {why}"))
            };
            let types = types
                .map(|names| names.iter().map(key).collect())
                .transpose()?;
            let mut session = database.write().await?;
            let secret = session
                .create_token(&Grant {
                    name,
                    role,
                    types,
                    branch: None,
                    resource: None,
                    expires_at: None,
                })
                .await?;
            session.commit().await?;
            writeln!(out, "{secret}")?;
        }
        Command::Revoke { name } => {
            let mut session = database.write().await?;
            ensure!(
                session.revoke_token(&name, None).await?,
                "there is no token named {name:?}"
            );
            session.commit().await?;
        }
        Command::List => {
            let view = View::live(Arc::new(Caller::unrestricted("admin")), schema);
            let selection = Selection {
                page: Page {
                    size: i32::MAX as usize,
                    ..Page::default()
                },
                ..Selection::default()
            };
            let tokens = database
                .read()
                .await?
                .list_system(&view, System::Tokens, None, &selection)
                .await?;
            writeln!(out, "{:24} {:10} {:28} SCOPE", "NAME", "ROLE", "EXPIRES")?;
            for (token, _) in tokens.rows {
                let text = |name: &str| token.attributes.get(name).and_then(|value| value.as_str());
                let scope = match (
                    text("branch"),
                    text("resourceType").zip(text("resourceId")),
                    token.attributes.get("types"),
                ) {
                    (Some(branch), ..) => format!("branch {branch}"),
                    (_, Some((ty, id)), _) => format!("{ty}/{id}"),
                    (.., Some(serde_json::Value::Array(types))) => types
                        .iter()
                        .filter_map(|ty| ty.as_str())
                        .collect::<Vec<_>>()
                        .join(","),
                    _ => "all types".to_owned(),
                };
                writeln!(
                    out,
                    "{:24} {:10} {:28} {scope}",
                    token.id,
                    text("role").unwrap_or_default(),
                    text("expiresAt").unwrap_or("never")
                )?;
            }
        }
    }
    Ok(())
}
