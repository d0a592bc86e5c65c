//! Local accounts: setting a password, and signing in with one.

use std::net::IpAddr;
use std::sync::{Arc, LazyLock};

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;

use crate::editing::Services;
use crate::error::{Code, Result};
use crate::model::limits::exceeded;
use crate::store::SignedIn;

const SHORTEST_PASSWORD: usize = 12;
const MOST_WAITING: usize = 64;
/// Many people can share one address.
const ACCOUNTS_PER_CLIENT: u32 = 10;

/// What an unknown address is checked against, so that it takes as long as a known one.
static DECOY: LazyLock<String> =
    LazyLock::new(|| hash(&hex::encode(rand::random::<[u8; 16]>())).unwrap_or_default());

/// Hashes a few passwords at a time, since each takes a core and 19 MiB.
pub struct Passwords {
    working: Arc<Semaphore>,
    waiting: Semaphore,
}

impl Default for Passwords {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            working: Arc::new(Semaphore::new((cores / 2).clamp(1, 4))),
            waiting: Semaphore::new(MOST_WAITING),
        }
    }
}

/// Keyboards spell the same letters in different ways.
fn bytes(password: &str) -> Vec<u8> {
    String::from_iter(password.nfkc()).into_bytes()
}

fn hash(password: &str) -> Option<String> {
    Some(
        Argon2::default()
            .hash_password(&bytes(password))
            .ok()?
            .to_string(),
    )
}

fn is_right(password: &str, hash: &str) -> bool {
    PasswordHash::new(hash).is_ok_and(|hash| {
        Argon2::default()
            .verify_password(&bytes(password), &hash)
            .is_ok()
    })
}

fn account_bucket(email: &str) -> String {
    format!("account {email}")
}

/// One IPv6 client has a whole /64.
fn client_bucket(client: IpAddr) -> String {
    match client.to_canonical() {
        IpAddr::V6(address) => format!("client {:x}", address.to_bits() >> 64),
        address => format!("client {address}"),
    }
}

impl Passwords {
    async fn off_thread<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T> {
        let permit = self.working.clone().acquire_owned().await;
        // The permit goes with the work, which runs on if the client hangs up.
        let done = tokio::task::spawn_blocking(move || (work(), permit).0).await;
        done.map_err(|_| Code::Internal.because("The password could not be checked."))
    }

    fn admit(&self) -> Result<impl Sized> {
        (self.waiting.try_acquire())
            .map_err(|_| Code::Unavailable.because("Too many people are signing in. Try again."))
    }

    pub async fn accept(
        &self,
        services: &Services,
        invitation: &str,
        password: String,
    ) -> Result<SignedIn> {
        let _place = self.admit()?;
        let spent = || {
            Code::Unauthenticated
                .because("The invitation has been used or has expired. Ask for a new one.")
                .at("/invitation")
        };
        if !services
            .database
            .read()
            .await?
            .is_invited(invitation)
            .await?
        {
            return Err(spent());
        } else if password.chars().count() < SHORTEST_PASSWORD {
            let detail = format!("A password has at least {SHORTEST_PASSWORD} characters.");
            return Err(Code::InvalidValue.because(detail).at("/password"));
        }
        let hash = self.off_thread(move || hash(&password)).await?;
        let hash =
            hash.ok_or_else(|| Code::Internal.because("The password could not be hashed."))?;
        let mut session = services.database.write().await?;
        let (person, email) = session
            .accept_invitation(invitation, &hash)
            .await?
            .ok_or_else(spent)?;
        session
            .forgive_attempts(&account_bucket(&email), i32::MAX)
            .await?;
        let signed_in = session
            .start_session(person, services.limits.session_seconds)
            .await?;
        session.commit().await.map(|()| signed_in)
    }

    pub async fn sign_in(
        &self,
        services: &Services,
        client: IpAddr,
        email: &str,
        password: String,
    ) -> Result<SignedIn> {
        let _place = self.admit()?;
        let (email, most) = (
            super::address(email).unwrap_or_default(),
            services.limits.sign_in_attempts,
        );
        let (by_client, by_account) = (client_bucket(client), account_bucket(&email));
        // Attempts are counted before they are checked, so that many at once gain nothing.
        let mut session = services.database.write().await?;
        let is_allowed = session.count_attempt(&by_client).await?
            <= most.saturating_mul(ACCOUNTS_PER_CLIENT)
            && session.count_attempt(&by_account).await? <= most;
        let account = session.account(&email).await?;
        session.commit().await?;
        if !is_allowed {
            let what = "Wait a quarter of an hour. The number of failed sign-ins";
            return Err(exceeded(
                Code::RateLimited,
                what,
                "sign_in_attempts",
                most as usize,
            ));
        }
        let stored = account.as_ref().map(|(_, hash)| hash.clone());
        let check = move || is_right(&password, stored.as_ref().unwrap_or(&*DECOY));
        let wrong =
            || Code::Unauthenticated.because("The e-mail address or the password is wrong.");
        if !self.off_thread(check).await? {
            return Err(wrong());
        }
        let mut session = services.database.write().await?;
        session.forgive_attempts(&by_client, 1).await?;
        session.forgive_attempts(&by_account, i32::MAX).await?;
        // It may have been reset or disabled meanwhile.
        let still = session
            .account(&email)
            .await?
            .filter(|it| Some(it) == account.as_ref());
        let signed_in = session
            .start_session(still.ok_or_else(wrong)?.0, services.limits.session_seconds)
            .await?;
        session.commit().await.map(|()| signed_in)
    }
}
