//! `stemma user`.

use std::io::Write;

use clap::Subcommand;

use super::tokens::{all_rows, type_keys};
use super::{Places, variable};
use crate::model::access::Role;
use crate::model::ids::check_id;
use crate::model::system::System;
use crate::people::{address, invitation_link};
use crate::store::{Profile, Purpose};

#[derive(Subcommand)]
pub enum Command {
    /// Make an account, and print the link at which its owner sets a password
    Invite {
        #[arg(value_parser = address)]
        email: String,
        /// The author of what they write [default: the address]
        #[arg(long, value_parser = |name: &str| check_id(name).map(|()| name.to_owned()))]
        name: Option<String>,
        /// reader, previewer, editor, publisher or admin
        #[arg(long, value_parser = Role::parse)]
        role: Role,
        /// Outside these types they are anonymous
        #[arg(long, value_delimiter = ',', value_name = "A,B")]
        types: Option<Vec<String>>,
    },
    /// List everyone
    List,
    /// Sign someone out at once, on every server, and keep them out
    Disable {
        /// The address, or the id of someone from the sign-on provider
        email: String,
    },
    /// Take away the password and the sessions, and print a new link. It enables the account too
    Reset {
        #[arg(value_parser = address)]
        email: String,
    },
}

/// Where a server that is started with the same environment is.
fn usual_url() -> String {
    let listen = variable("STEMMA_LISTEN").unwrap_or_else(|| "0.0.0.0:8080".into());
    listen
        .parse()
        .map_or_else(|_| format!("http://{listen}"), super::serve::local_url)
}

pub async fn run(places: &Places, command: Command) -> anyhow::Result<()> {
    let config = places.config()?;
    let purpose = if matches!(command, Command::List) {
        Purpose::Read
    } else {
        Purpose::Write
    };
    let (_storage, database) = &places.open(purpose).await?;
    let (schema, mut out) = (Box::leak(Box::new(config.schema)), std::io::stdout());
    let (mut session, person) = match command {
        Command::List => {
            writeln!(
                out,
                "{:40} {:24} {:10} STATE",
                "ADDRESS OR ID", "NAME", "ROLE"
            )?;
            for row in all_rows(database, schema, System::Users).await? {
                let text = |name: &str| row.attributes.get(name).and_then(|it| it.as_str());
                let [name, role, state] =
                    ["name", "role", "state"].map(|it| text(it).unwrap_or_default());
                writeln!(
                    out,
                    "{:40} {name:24} {role:10} {state}",
                    text("email").unwrap_or(&row.id)
                )?;
            }
            return Ok(());
        }
        Command::Disable { email } => {
            let mut session = database.write().await?;
            let person = session.lock_person(&email.trim().to_lowercase()).await?;
            session
                .change_person(
                    person.key,
                    &Profile {
                        is_disabled: true,
                        ..person.profile
                    },
                )
                .await?;
            return Ok(session.commit().await?);
        }
        Command::Reset { email } => {
            let mut session = database.write().await?;
            let person = session.lock_person(&email).await?;
            (session, person)
        }
        Command::Invite {
            email,
            name,
            role,
            types,
        } => {
            let types = type_keys(database, schema, types).await?;
            let profile = Profile {
                name: name.unwrap_or(email.clone()),
                role,
                types,
                is_disabled: false,
            };
            let mut session = database.write().await?;
            let person = session.add_person(Some(&email), &profile).await?;
            (session, person)
        }
    };
    let secret = session
        .invite(person.key, config.limits.invitation_seconds)
        .await?;
    session.commit().await?;
    Ok(writeln!(
        out,
        "{}",
        invitation_link(&config.server.public_url.unwrap_or_else(usual_url), &secret)
    )?)
}
