//! Hashing passwords and checking them, one at a time, since each takes 19 MB.

use std::net::IpAddr;

use argon2::{
    Argon2,
    password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash},
};
use tokio::task::block_in_place;

use super::{Denial, News, guesses::Suspect};
use crate::node::{Node, clock::uptime, peers::Message, vital::lock};

/// The most passwords that wait for their turn.
pub(super) const MAX_WAITING: usize = 16;
const CHARACTERS: std::ops::RangeInclusive<usize> = 8..=256;

fn hash(password: &str) -> String {
    let hashed: PasswordHash =
        Argon2::default().hash_password(password.as_bytes()).expect("the kernel has random numbers");
    hashed.to_string()
}

/// It takes as long without a hash as with one, so that nobody learns which users there are.
fn matches(password: &str, known: Option<&str>) -> bool {
    match known.and_then(|known| PasswordHash::new(known).ok()) {
        Some(known) => Argon2::default().verify_password(password.as_bytes(), &known).is_ok(),
        None => std::hint::black_box(hash(password)).is_empty(),
    }
}

impl Node {
    pub(super) async fn hash_password(&self, password: &str) -> Result<String, Denial> {
        if !CHARACTERS.contains(&password.chars().count()) {
            return Err(Denial::Invalid(format!(
                "a password has {} to {} characters",
                CHARACTERS.start(),
                CHARACTERS.end()
            )));
        }
        let _turn = self.access.hashing.lock().await;
        Ok(block_in_place(|| hash(password)))
    }

    /// Checks `password` against the hash that is `known`. A wrong one counts against `target` and the
    /// address that it is `from`.
    pub(super) async fn check_password(
        &self,
        password: &str,
        known: Option<&str>,
        (target, from): (Option<Suspect>, Option<IpAddr>),
        complaint: &'static str,
    ) -> Result<(), Denial> {
        let (access, suspects) = (&self.access, Vec::from_iter(target.into_iter().chain(from.map(Suspect::Address))));
        let check_wait = || {
            let mut guesses = lock(&access.guesses);
            let wait = guesses.wait(&suspects, uptime());
            if wait.is_zero() {
                return Ok(());
            }
            guesses.note(&[], uptime());
            Err(Denial::TooSoon(wait))
        };
        check_wait()?;
        let _queued = access.queue.try_acquire().map_err(|_| Denial::Busy)?;
        let _turn = access.hashing.lock().await;
        check_wait()?;
        if block_in_place(|| matches(password, known)) {
            return Ok(());
        }
        let counts = lock(&access.guesses).after_another(&suspects, uptime());
        self.view()
            .peers
            .iter()
            .for_each(|peer| _ = self.tell(peer.node, &Message::Access(News::Guess(counts.clone()))));
        access.handle(News::Guess(counts));
        Err(Denial::Unproved(complaint))
    }
}
