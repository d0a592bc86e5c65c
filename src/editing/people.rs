//! Inviting and managing people over the API.

use super::Editor;
use super::scope::{Attributes, invalid};
use crate::error::{Code, Result};
use crate::model::access::{Caller, Role};
use crate::model::ids::check_id;
use crate::people;
use crate::store::{Person, Profile};

impl Caller {
    /// A caller with any bound could otherwise make a person who has none.
    pub fn require_managing_people(&self) -> Result<()> {
        self.require(Role::Admin)?;
        match self.types.is_none() && self.ends_at().is_none() {
            true => Ok(()),
            false => Err(self.denied("the admin role for all types and without an end")),
        }
    }
}

impl Editor {
    /// What `attributes` leave out stays as it is.
    fn change_profile(&self, profile: &mut Profile, attributes: &Attributes) -> Result<()> {
        if let Some(name) = attributes.text("name") {
            check_id(name).map_err(|why| invalid("name", why))?;
            profile.name = name.to_owned();
        }
        if let Some(role) = attributes.text("role") {
            profile.role = Role::parse(role).map_err(|why| invalid("role", why))?;
        }
        if attributes.0.contains_key("types") {
            profile.types = self.granted_types(attributes)?;
        }
        profile.is_disabled = attributes
            .0
            .get("disabled")
            .and_then(|it| it.as_bool())
            .unwrap_or(profile.is_disabled);
        Ok(())
    }

    /// Returns the person's id, and the invitation's secret.
    pub async fn invite_person(&mut self, attributes: &Attributes) -> Result<(String, String)> {
        self.caller.require_managing_people()?;
        let email =
            people::address(attributes.require("email")?).map_err(|why| invalid("email", why))?;
        attributes.require("role")?;
        let mut profile = Profile {
            name: email.clone(),
            role: Role::Reader,
            types: None,
            is_disabled: false,
        };
        self.change_profile(&mut profile, attributes)?;
        let session = &mut self.transaction.session;
        let person = session
            .add_person(Some(&email), &profile)
            .await
            .map_err(|it| it.at("/data/attributes/email"))?;
        Ok((
            person.id,
            session
                .invite(person.key, self.limits.invitation_seconds)
                .await?,
        ))
    }

    async fn managed_person(&mut self, id: &str) -> Result<Person> {
        self.caller.require_managing_people()?;
        self.transaction.session.lock_person(id).await
    }

    /// Returns the person's id, which may have been named by their address.
    pub async fn change_person(&mut self, id: &str, attributes: &Attributes) -> Result<String> {
        let Person {
            key,
            id,
            email,
            mut profile,
        } = self.managed_person(id).await?;
        let role = profile.role;
        self.change_profile(&mut profile, attributes)?;
        let fixed = |name: &str, why: &str| {
            Err(Code::UnsupportedWrite
                .because(why)
                .at(format!("/data/attributes/{name}")))
        };
        if attributes
            .text("email")
            .is_some_and(|it| people::address(it).ok() != email)
        {
            return fixed("email", "An address does not change. Invite the new one.");
        } else if email.is_none() && profile.role != role {
            return fixed("role", "The sign-on provider decides this person's role.");
        }
        self.transaction
            .session
            .change_person(key, &profile)
            .await
            .map(|()| id)
    }

    /// Returns what `invite_person` does.
    pub async fn reset_person(&mut self, id: &str) -> Result<(String, String)> {
        let person = self.managed_person(id).await?;
        if person.email.is_none() {
            return Err(
                Code::StateConflict.because("This person does not sign in with a password.")
            );
        }
        Ok((
            person.id,
            self.transaction
                .session
                .invite(person.key, self.limits.invitation_seconds)
                .await?,
        ))
    }
}
