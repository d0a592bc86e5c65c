//! People, their sessions, and the count of failed sign-ins.

use sqlx::Row as _;

use super::tokens::new_secret;
use super::{Session, hash_secret};
use crate::error::{Code, Result, quoted};
use crate::model::access::Role;
use crate::model::ids::{PersonKey, TypeKey};
use crate::model::time::Instant;

/// Who someone is to others, and what they may do.
#[derive(Debug)]
pub struct Profile {
    pub name: String,
    pub role: Role,
    pub types: Option<Vec<TypeKey>>,
    pub is_disabled: bool,
}

#[derive(Debug)]
pub struct Person {
    pub key: PersonKey,
    pub id: String,
    /// Only a local account has one.
    pub email: Option<String>,
    pub profile: Profile,
}

/// A new session. It has no `Debug`, since that would show the secret.
pub struct SignedIn {
    pub secret: String,
    pub expires_at: Instant,
}

fn decode(row: sqlx::postgres::PgRow) -> Result<Person> {
    let role = Role::parse(row.try_get("role")?).map_err(|why| Code::Internal.because(why))?;
    Ok(Person {
        key: row.try_get("key")?,
        id: row.try_get("id")?,
        email: row.try_get("email")?,
        profile: Profile {
            name: row.try_get("name")?,
            role,
            types: row.try_get("types")?,
            is_disabled: row.try_get("is_disabled")?,
        },
    })
}

impl Session {
    /// Without an address, nobody can sign in as it by password.
    pub async fn add_person(&mut self, email: Option<&str>, profile: &Profile) -> Result<Person> {
        let insert = "INSERT INTO people (email, name, role, types) VALUES ($1, $2, $3, $4)
            ON CONFLICT DO NOTHING RETURNING *";
        let insert = sqlx::query(insert)
            .bind(email)
            .bind(&profile.name)
            .bind(profile.role.as_str())
            .bind(&profile.types);
        decode(
            insert
                .fetch_optional(&mut *self.connection)
                .await?
                .ok_or_else(|| {
                    Code::AlreadyExists.because(format!(
                        "{} has an account. Reset it instead.",
                        quoted(email.unwrap_or_default())
                    ))
                })?,
        )
    }

    /// The provider's person, made at the first sign-in. A `name` or a `role` replaces the stored one.
    pub async fn person_from_provider(
        &mut self,
        (issuer, subject): (&str, &str),
        name: Option<&str>,
        role: Option<Role>,
    ) -> Result<Person> {
        let upsert = "INSERT INTO people (issuer, subject, name, role)
            VALUES ($1, $2, coalesce($3, $2), coalesce($4, 'reader')) ON CONFLICT (issuer, subject)
            DO UPDATE SET name = coalesce($3, people.name), role = coalesce($4, people.role) RETURNING *";
        let upsert = sqlx::query(upsert)
            .bind(issuer)
            .bind(subject)
            .bind(name)
            .bind(role.map(Role::as_str));
        decode(upsert.fetch_one(&mut *self.connection).await?)
    }

    /// Ends the sessions of someone whom the provider no longer gives a role.
    pub async fn shut_out(&mut self, issuer: &str, subject: &str) -> Result<()> {
        let delete = "DELETE FROM sessions WHERE person = (
            SELECT key FROM people WHERE issuer = $1 AND subject = $2)";
        sqlx::query(delete)
            .bind(issuer)
            .bind(subject)
            .execute(&mut *self.connection)
            .await?;
        self.note_access_change().await
    }

    /// The tables may be of an older format.
    pub async fn has_publishing_person(&mut self) -> Result<bool> {
        let exists = sqlx::query_scalar("SELECT to_regclass('people') IS NOT NULL");
        let select = "SELECT EXISTS (SELECT FROM people WHERE role IN ('publisher', 'admin') AND \
         NOT is_disabled)";
        Ok(exists.fetch_one(&mut *self.connection).await?
            && sqlx::query_scalar(select)
                .fetch_one(&mut *self.connection)
                .await?)
    }

    /// Locks the person with this id or address.
    pub async fn lock_person(&mut self, name: &str) -> Result<Person> {
        let select =
            sqlx::query("SELECT * FROM people WHERE id = $1 OR email = $1 FOR NO KEY UPDATE");
        let row = select
            .bind(name)
            .fetch_optional(&mut *self.connection)
            .await?;
        decode(row.ok_or_else(|| {
            Code::NotFound.because(format!("There is no account {}.", quoted(name)))
        })?)
    }

    /// Disabling ends the sessions and the invitation too, so that enabling brings none back.
    pub async fn change_person(&mut self, key: PersonKey, profile: &Profile) -> Result<()> {
        let update = "WITH ended AS (DELETE FROM sessions WHERE person = $1 AND $5)
            UPDATE people SET name = $2, role = $3, types = $4, is_disabled = $5,
            invitation_hash = CASE WHEN NOT $5 THEN invitation_hash END WHERE key = $1";
        let update = sqlx::query(update)
            .bind(key)
            .bind(&profile.name)
            .bind(profile.role.as_str());
        update
            .bind(&profile.types)
            .bind(profile.is_disabled)
            .execute(&mut *self.connection)
            .await?;
        self.note_access_change().await
    }

    /// Takes away the password, the sessions and any earlier invitation. Returns the new one's secret.
    pub async fn invite(&mut self, key: PersonKey, seconds: u32) -> Result<String> {
        let secret = new_secret();
        let update = "WITH ended AS (DELETE FROM sessions WHERE person = $1)
            UPDATE people SET password_hash = NULL, is_disabled = false, invitation_hash = $2,
            invited_until = now() + $3 * interval '1 second' WHERE key = $1";
        let update = sqlx::query(update)
            .bind(key)
            .bind(hash_secret(&secret))
            .bind(f64::from(seconds));
        update.execute(&mut *self.connection).await?;
        self.note_access_change().await.map(|()| secret)
    }

    pub async fn is_invited(&mut self, invitation: &str) -> Result<bool> {
        let select = "SELECT EXISTS (SELECT FROM people WHERE invitation_hash = $1 AND invited_until > now())";
        let select = sqlx::query_scalar(select).bind(hash_secret(invitation));
        Ok(select.fetch_one(&mut *self.connection).await?)
    }

    /// Uses the invitation up. Returns the person and their address, unless it is not valid.
    pub async fn accept_invitation(
        &mut self,
        invitation: &str,
        password_hash: &str,
    ) -> Result<Option<(PersonKey, String)>> {
        let update = "UPDATE people SET password_hash = $2, invitation_hash = NULL
            WHERE invitation_hash = $1 AND invited_until > now() RETURNING key, email";
        let update = sqlx::query_as(update)
            .bind(hash_secret(invitation))
            .bind(password_hash);
        Ok(update.fetch_optional(&mut *self.connection).await?)
    }

    /// The account that can sign in with this address, and its password's hash. Until the transaction
    /// ends, it is neither reset nor disabled.
    pub async fn account(&mut self, email: &str) -> Result<Option<(PersonKey, String)>> {
        let select = "SELECT key, password_hash FROM people WHERE email = $1
            AND password_hash IS NOT NULL AND NOT is_disabled FOR SHARE";
        Ok(sqlx::query_as(select)
            .bind(email)
            .fetch_optional(&mut *self.connection)
            .await?)
    }

    pub async fn start_session(&mut self, person: PersonKey, seconds: u32) -> Result<SignedIn> {
        let secret = new_secret();
        let insert = "WITH expired AS (DELETE FROM sessions WHERE secret_hash = ANY(ARRAY(
                SELECT secret_hash FROM sessions WHERE expires_at < now() FOR UPDATE SKIP LOCKED)))
            INSERT INTO sessions VALUES ($1, $2, now() + $3 * interval '1 second') RETURNING expires_at";
        let insert = sqlx::query_scalar(insert)
            .bind(hash_secret(&secret))
            .bind(person)
            .bind(f64::from(seconds));
        Ok(SignedIn {
            secret,
            expires_at: insert.fetch_one(&mut *self.connection).await?,
        })
    }

    /// Returns whether there was such a session.
    pub async fn end_session(&mut self, secret_hash: [u8; 32]) -> Result<bool> {
        let delete = sqlx::query("DELETE FROM sessions WHERE secret_hash = $1").bind(secret_hash);
        let was_there = delete.execute(&mut *self.connection).await?.rows_affected() > 0;
        if was_there {
            self.note_access_change().await?;
        }
        Ok(was_there)
    }

    /// Makes every server look its callers up again. It takes the clock, so it comes last.
    pub async fn note_access_change(&mut self) -> Result<()> {
        self.run("UPDATE clock SET access_stamp = next_stamp(access_stamp)")
            .await
    }

    /// Counts one more attempt, and returns how many there have been in this quarter of an hour.
    pub async fn count_attempt(&mut self, bucket: &str) -> Result<u32> {
        let upsert = "WITH expired AS (DELETE FROM sign_in_attempts WHERE bucket = ANY(ARRAY(
                SELECT bucket FROM sign_in_attempts WHERE expires_at < now() AND bucket <> $1
                FOR UPDATE SKIP LOCKED)))
            INSERT INTO sign_in_attempts AS a VALUES ($1, 1, now() + interval '15 minutes')
            ON CONFLICT (bucket) DO UPDATE SET
            count = CASE WHEN a.expires_at < now() THEN 1 ELSE a.count + 1 END,
            expires_at = CASE WHEN a.expires_at < now() THEN excluded.expires_at ELSE a.expires_at END
            RETURNING count";
        let upsert = sqlx::query_scalar::<_, i32>(upsert).bind(hash_secret(bucket));
        Ok(upsert
            .fetch_one(&mut *self.connection)
            .await?
            .unsigned_abs())
    }

    /// Takes back up to this many attempts.
    pub async fn forgive_attempts(&mut self, bucket: &str, most: i32) -> Result<()> {
        let update =
            "UPDATE sign_in_attempts SET count = greatest(0, count - $2) WHERE bucket = $1";
        sqlx::query(update)
            .bind(hash_secret(bucket))
            .bind(most)
            .execute(&mut *self.connection)
            .await?;
        Ok(())
    }
}
