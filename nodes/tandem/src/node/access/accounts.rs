//! Users, their sessions, and tokens.

use std::{collections::BTreeMap, net::IpAddr, time::Duration};

use tandem_journal::Stamp;
use tandem_points::{Key, Timestamp};

use super::{
    Denial,
    book::{Book, Entry, Fingerprint, MAX_SESSIONS_PER_USER, Session, Token, User, live},
    guesses::Suspect,
};
use crate::{
    node::{Node, clock::nanos},
    report::{Account, NewToken, Role},
};

pub(crate) const SESSION_TIME: Duration = Duration::from_hours(12);
/// The most users, and the most tokens.
const MAX_ACCOUNTS: usize = 256;
const WRONG_LOGIN: &str = "the user or the password is wrong";

pub(super) fn from_now(time: Duration) -> Timestamp {
    Timestamp::from_nanos(Timestamp::now().nanos().saturating_add_unsigned(nanos(time)))
}

fn new_token() -> String {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).expect("the kernel has random numbers");
    format!("tandem_{}", hex::encode(bytes))
}

/// The form in which `name` is kept, if a new entry of `table` may have it.
fn new_name<T>(table: &BTreeMap<String, Entry<T>>, what: &str, name: &str) -> Result<String, Denial> {
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.@".contains(c));
    if !is_plain || !name.starts_with(|c: char| c.is_ascii_alphanumeric()) || name.len() > 64 {
        return Err(Denial::Invalid(
            "a name has up to 64 letters, digits and - _ . @, and begins with a letter or a digit".into(),
        ));
    }
    let name = name.to_lowercase();
    match live(table).count() {
        _ if live(table).any(|(known, _)| *known == name) => {
            Err(Denial::refused(format!("there is a {what} {name} already")))
        }
        MAX_ACCOUNTS.. => Err(Denial::refused(format!("there are {MAX_ACCOUNTS} {what}s already"))),
        _ => Ok(name),
    }
}

fn existing<'a, T>(
    table: &'a mut BTreeMap<String, Entry<T>>,
    what: &str,
    name: &str,
) -> Result<&'a mut Entry<T>, Denial> {
    let entry = table.get_mut(&name.to_lowercase()).filter(|entry| entry.value.is_some());
    entry.ok_or_else(|| Denial::refused(format!("there is no {what} {name:?}")))
}

fn check_administrator(book: &Book) -> Result<(), Denial> {
    let has_one = live(&book.users).any(|(_, user)| user.role == Role::Administrator);
    has_one.then_some(()).ok_or_else(|| Denial::refused("one of the users must be an administrator"))
}

impl Node {
    pub(crate) fn users(&self) -> Vec<Account> {
        live(&self.access.book().users)
            .map(|(name, user)| Account { name: name.clone(), role: user.role, expires: None })
            .collect()
    }

    pub(crate) fn tokens(&self) -> Vec<Account> {
        let account = |(name, token): (&String, &Token)| Account {
            name: name.clone(),
            role: token.role,
            expires: token.expires.map(Into::into),
        };
        live(&self.access.book().tokens).map(account).collect()
    }

    pub(crate) fn is_user(&self, name: &str) -> bool {
        self.access.book().user(&name.to_lowercase()).is_some()
    }

    pub(crate) async fn add_user(&self, name: &str, role: Role, password: &str) -> Result<(), Denial> {
        self.check_book_is_known()?;
        let password = self.hash_password(password).await?;
        self.try_edit_book(|book, stamp| {
            book.users.insert(
                new_name(&book.users, "user", name)?,
                Entry { stamp, value: Some(User { changed: stamp, role, password }) },
            );
            check_administrator(book)
        })?;
        self.book_is_shared().await
    }

    /// It ends the user's sessions.
    pub(crate) async fn change_user(
        &self,
        name: &str,
        role: Option<Role>,
        password: Option<&str>,
    ) -> Result<(), Denial> {
        let password = match password {
            Some(password) => Some(self.hash_password(password).await?),
            None => None,
        };
        self.try_edit_book(|book, stamp| {
            let entry = existing(&mut book.users, "user", name)?;
            let changed = |old: User| User {
                changed: stamp,
                role: role.unwrap_or(old.role),
                password: password.unwrap_or(old.password),
            };
            *entry = Entry { stamp, value: entry.value.take().map(changed) };
            role.map_or(Ok(()), |_| check_administrator(book))
        })?;
        self.book_is_shared().await
    }

    pub(crate) async fn change_own_password(
        &self,
        name: &str,
        (old, new): (&str, &str),
        from: Option<IpAddr>,
    ) -> Result<(), Denial> {
        let ((name, checked), password) = (self.check_user(name, old, from).await?, self.hash_password(new).await?);
        self.try_edit_book(|book, changed| {
            let user = existing(&mut book.users, "user", &name)?.value.as_mut().filter(|user| user.changed == checked);
            user.map(|user| *user = User { changed, role: user.role, password }).ok_or(Denial::Unproved(WRONG_LOGIN))
        })?;
        self.book_is_shared().await
    }

    pub(crate) async fn remove_user(&self, name: &str) -> Result<(), Denial> {
        self.try_edit_book(|book, stamp| {
            *existing(&mut book.users, "user", name)? = Entry { stamp, value: None };
            check_administrator(book)
        })?;
        self.book_is_shared().await
    }

    pub(crate) async fn add_token(&self, name: &str, role: Role, life: Option<Duration>) -> Result<NewToken, Denial> {
        let (token, expires) = (new_token(), life.map(from_now));
        self.try_edit_book(|book, stamp| {
            if !book.has_had_users() {
                return Err(Denial::refused("a site with no users asks for no token; add an administrator first"));
            }
            let value = Some(Token { role, fingerprint: Fingerprint::of(&token), expires });
            book.tokens.insert(new_name(&book.tokens, "token", name)?, Entry { stamp, value });
            Ok(())
        })?;
        // It is made, and can be shown only now.
        self.book_is_shared().await.ok();
        Ok(NewToken { token, role, expires: expires.map(Into::into) })
    }

    pub(crate) async fn remove_token(&self, name: &str) -> Result<(), Denial> {
        self.try_edit_book(|book, stamp| {
            existing(&mut book.tokens, "token", name).map(|entry| *entry = Entry { stamp, value: None })
        })?;
        self.book_is_shared().await
    }

    /// Gives the user's name and stamp, as they were when the password was right.
    async fn check_user(&self, name: &str, password: &str, from: Option<IpAddr>) -> Result<(String, Stamp), Denial> {
        let (book, name) = (self.access.book(), name.to_lowercase());
        // Guesses from elsewhere must not keep a user out of the place where they work.
        let is_familiar = book.sessions.values().any(|session| session.user.0 == name && session.from == from);
        let target = (!is_familiar).then(|| Suspect::User(Key::of_name(&name)));
        self.check_password(password, book.user(&name).map(|user| &*user.password), (target, from), WRONG_LOGIN)
            .await?;
        let stamp = book.user(&name).ok_or(Denial::Unproved(WRONG_LOGIN))?.changed;
        Ok((name, stamp))
    }

    pub(crate) async fn log_in(&self, name: &str, password: &str, from: Option<IpAddr>) -> Result<NewToken, Denial> {
        if !self.has_users() {
            return Err(Denial::refused("the site has no users yet; `tandem users add` makes the first"));
        }
        let (user, token, expires) =
            (self.check_user(name, password, from).await?, new_token(), from_now(SESSION_TIME));
        // Each login is written to every disk, and to the audit log.
        let is_recent = |session: &&Session| {
            session.user == user && session.expires > from_now(SESSION_TIME - Duration::from_mins(1))
        };
        if self.access.book().sessions.values().filter(is_recent).count() >= MAX_SESSIONS_PER_USER {
            return Err(Denial::refused(
                "this user has logged in too often in the last minute; a program should have a token",
            ));
        }
        let session = |began| Session { has_ended: false, began, user, from, expires };
        self.edit_book(|book, stamp| _ = book.sessions.insert(Fingerprint::of(&token), session(stamp)));
        self.book_is_shared().await.ok();
        let holder = self.holder_of(&token).ok_or(Denial::Unproved(WRONG_LOGIN))?;
        Ok(NewToken { token, role: holder.role, expires: Some(expires.into()) })
    }

    pub(crate) async fn log_out(&self, token: &str) -> Result<(), Denial> {
        self.try_edit_book(|book, _| {
            let session = book.sessions.get_mut(&Fingerprint::of(token));
            session
                .map(|session| session.has_ended = true)
                .ok_or_else(|| Denial::refused("nobody has logged in with this token"))
        })?;
        self.book_is_shared().await
    }
}
