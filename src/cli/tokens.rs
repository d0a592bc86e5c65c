//! `stemma token`.

use std::io::Write;
use std::sync::Arc;

use anyhow::{anyhow, ensure};
use clap::Subcommand;

use super::Places;
use crate::model::access::{Caller, Role};
use crate::model::ids::{TypeKey, check_id};
use crate::model::query::{Page, Selection};
use crate::model::schema::Schema;
use crate::model::system::{System, SystemRow};
use crate::model::view::View;
use crate::store::{Database, Grant, Purpose};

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

/// The keys of the types that `--types` names.
pub async fn type_keys(
    database: &Database,
    schema: &mut Schema,
    names: Option<Vec<String>>,
) -> anyhow::Result<Option<Vec<TypeKey>>> {
    let Some(names) = names else {
        return Ok(None);
    };
    database.complete_schema(schema).await?;
    let key = |name: &String| {
        schema
            .find(name.trim())
            .map(|ty| ty.key)
            .map_err(|why| anyhow!("--types: {why}"))
    };
    names.iter().map(key).collect::<Result<_, _>>().map(Some)
}

pub async fn all_rows(
    database: &Database,
    schema: &'static Schema,
    system: System,
) -> anyhow::Result<Vec<SystemRow>> {
    let view = View::live(Arc::new(Caller::unrestricted("admin")), schema);
    let selection = Selection {
        page: Page::first(i32::MAX as usize),
        ..Selection::default()
    };
    let listing = database
        .read()
        .await?
        .list_system(&view, system, None, &selection)
        .await?;
    Ok(listing.rows.into_iter().map(|(row, _)| row).collect())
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
            let types = type_keys(database, schema, types).await?;
            let mut session = database.write().await?;
            let secret = session
                .create_token(&Grant {
                    name,
                    role,
                    types,
                    branch: None,
                    resource: None,
                    expires_at: None,
                    maker: None,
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
            let tokens = all_rows(database, schema, System::Tokens).await?;
            writeln!(out, "{:24} {:10} {:28} SCOPE", "NAME", "ROLE", "EXPIRES")?;
            for token in tokens {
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
