//! The lock: a second password, without which nobody changes the site, whatever their role.

use std::{net::IpAddr, time::Duration};

use tandem_points::Timestamp;

use super::{Denial, accounts::from_now, book::Entry, guesses::Suspect};
use crate::{node::Node, report::LockState};

/// It locks itself when it has not been needed for so long.
const IDLE_TIME: Duration = Duration::from_mins(30);
/// That time is put off no more often than this.
const STEP: Duration = Duration::from_mins(1);

impl Node {
    pub(crate) fn lock_state(&self) -> LockState {
        let book = self.access.book();
        // A clock that has been set back must not keep it open.
        let is_open =
            book.unlocked_until.value.is_some_and(|until| Timestamp::now() < until && until < from_now(2 * IDLE_TIME));
        match book.lock_password.value {
            None if !self.access.is_lost() => LockState::NoPassword,
            _ if is_open && book.unlocked_until.stamp > book.lock_password.stamp => LockState::Unlocked,
            _ => LockState::Locked,
        }
    }

    fn unlock_until(&self, until: Option<Timestamp>) {
        self.edit_book(|book, stamp| book.unlocked_until = Entry { stamp, value: until });
    }

    pub(super) fn lock_at_start(&self) {
        if self.lock_state() == LockState::Unlocked {
            self.unlock_until(None);
        }
    }

    /// Whether the lock lets a change through now, which also keeps it open.
    pub(crate) fn passes_lock(&self) -> bool {
        let state = self.lock_state();
        if state == LockState::Unlocked && self.access.book().unlocked_until.value < Some(from_now(IDLE_TIME - STEP)) {
            // Its stamp stays, so that this cannot outdo a locking.
            self.edit_book(|book, _| {
                book.unlocked_until.value.iter_mut().for_each(|until| *until = from_now(IDLE_TIME));
            });
        }
        state != LockState::Locked
    }

    fn lock_password(&self) -> Result<String, Denial> {
        let hash = self.access.book().lock_password.value.clone();
        hash.ok_or_else(|| Denial::refused("the lock has no password; `tandem lock password` gives it one"))
    }

    async fn check_lock_password(&self, password: &str, from: Option<IpAddr>) -> Result<(), Denial> {
        let known = self.lock_password()?;
        self.check_password(password, Some(&known), (Some(Suspect::Lock), from), "the lock's password is wrong").await
    }

    pub(crate) async fn lock_site(&self) -> Result<(), Denial> {
        self.lock_password()?;
        self.unlock_until(None);
        self.book_is_shared().await
    }

    pub(crate) async fn unlock_site(&self, password: &str, from: Option<IpAddr>) -> Result<(), Denial> {
        self.check_lock_password(password, from).await?;
        self.unlock_until(Some(from_now(IDLE_TIME)));
        self.book_is_shared().await
    }

    /// Gives the lock a `new` password, which locks it, or none.
    pub(crate) async fn set_lock_password(
        &self,
        old: Option<&str>,
        new: Option<&str>,
        from: Option<IpAddr>,
    ) -> Result<(), Denial> {
        self.check_book_is_known()?;
        match (self.lock_state(), old) {
            (LockState::NoPassword, _) => {}
            (_, Some(old)) => self.check_lock_password(old, from).await?,
            (_, None) => return Err(Denial::Invalid("the lock has a password, which must be given".into())),
        }
        let value = match new {
            Some(new) => Some(self.hash_password(new).await?),
            None => None,
        };
        self.edit_book(|book, stamp| book.lock_password = Entry { stamp, value });
        self.book_is_shared().await
    }
}
