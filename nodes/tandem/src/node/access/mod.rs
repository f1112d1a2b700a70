//! Who may use the API, on all nodes alike.
//!
//! Every heartbeat has the checksum of the sender's [`Book`]. A node that hears another than its own sends its book.

mod accounts;
mod book;
mod guesses;
mod lock;
mod passwords;

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use tandem_journal::{DataFolder, Stamp};
use tandem_points::{Key, Timestamp};
use tokio::{
    sync::{Semaphore, watch},
    time::{sleep, timeout},
};

pub(crate) use self::accounts::SESSION_TIME;
use self::{
    book::{Book, Fingerprint},
    guesses::{Guesses, Suspect},
};
use super::{Giver, Node, Setback, clock::uptime, peers::Message, vital};
use crate::report::Role;

const RECORD: &str = "access";
/// How long a change may take to be on every node that is up.
const SHARING_TIME: Duration = Duration::from_secs(5);
/// The least time between two sendings of one book.
const RESEND_PERIOD: Duration = Duration::from_millis(250);
/// A node that has heard no other for so long goes by its own book.
const LISTENING_TIME: Duration = Duration::from_secs(5);

/// It is part of the bus format.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum News {
    Book(Arc<Book>),
    Guess(Vec<(Suspect, u32)>),
}

/// Why somebody is not let in, or a change is not made.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Denial {
    #[error("{0}")]
    Unproved(&'static str),
    #[error("there have been too many wrong passwords; try again in {} s", .0.as_secs() + 1)]
    TooSoon(Duration),
    #[error("too many logins are under way; try again")]
    Busy,
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Setback(#[from] Setback),
}

impl Denial {
    fn refused(reason: impl Into<String>) -> Self {
        Setback::Refused(reason.into()).into()
    }
}

/// Who makes a request.
#[derive(Clone, Debug)]
pub(crate) struct Holder {
    /// None while the site has no users.
    pub(crate) name: Option<String>,
    pub(crate) role: Role,
}

pub(super) struct Access {
    book: watch::Sender<Arc<Book>>,
    /// The checksum of the one on disk.
    stored: watch::Sender<Key>,
    /// What each other node has last said that it has.
    heard: watch::Sender<BTreeMap<Key, Key>>,
    /// The record could not be read, so an empty book does not mean that there are no users.
    was_unreadable: bool,
    started: tandem_cluster::Uptime,
    guesses: Mutex<Guesses>,
    /// Those who wait to have a password hashed, and the one whose turn it is.
    queue: Semaphore,
    hashing: tokio::sync::Mutex<()>,
}

impl Access {
    pub(super) fn open(folder: &DataFolder) -> Self {
        let stored =
            folder.load::<Book>(RECORD).inspect_err(|error| tracing::error!("the users cannot be read: {error}"));
        let was_unreadable = stored.is_err();
        let book = stored.ok().flatten().unwrap_or_default();
        Self {
            stored: watch::Sender::new(book.checksum()),
            book: watch::Sender::new(book.into()),
            heard: watch::Sender::default(),
            was_unreadable,
            started: uptime(),
            guesses: Mutex::default(),
            queue: Semaphore::new(passwords::MAX_WAITING),
            hashing: tokio::sync::Mutex::default(),
        }
    }

    fn book(&self) -> Arc<Book> {
        self.book.borrow().clone()
    }

    pub(super) fn checksum(&self) -> Key {
        *self.stored.borrow()
    }

    pub(super) fn note_checksum(&self, node: Key, checksum: Key) {
        self.heard.send_if_modified(|heard| heard.insert(node, checksum) != Some(checksum));
    }

    pub(super) fn handle(&self, news: News) {
        match news {
            News::Book(other) => self.edit(|book| book.merge(&other)),
            News::Guess(counts) => vital::lock(&self.guesses).note(&counts, uptime()),
        }
    }

    fn edit(&self, change: impl FnOnce(&mut Book)) {
        self.book.send_if_modified(|book| {
            let mut draft = Book::clone(book);
            change(&mut draft);
            draft.tidy();
            (draft != **book).then(|| *book = draft.into()).is_some()
        });
    }

    fn is_blank(&self) -> bool {
        *self.book() == Book::default()
    }

    pub(super) fn is_lost(&self) -> bool {
        self.was_unreadable && self.is_blank() && self.heard.borrow().is_empty()
    }

    pub(super) fn is_under_attack(&self) -> bool {
        vital::lock(&self.guesses).are_alarming(uptime())
    }
}

impl Node {
    pub(super) fn start_access(&self, must_reset: bool) {
        if must_reset {
            tracing::warn!("every user, every token and the lock are forgotten");
            self.edit_book(|book, stamp| book.reset = stamp);
            self.note_access(
                "reset",
                &Giver::at("--reset-access", None),
                "every user, every token and the lock are forgotten",
            );
        }
        self.lock_at_start();
    }

    /// Whether anybody must log in.
    pub(crate) fn has_users(&self) -> bool {
        self.access.book().has_had_users() || self.access.is_lost()
    }

    /// Whether another node has a book, and this one none yet.
    pub(crate) fn awaits_users(&self) -> bool {
        self.access.is_blank() && self.access.heard.borrow().values().any(|&theirs| theirs != self.access.checksum())
    }

    /// Whether this node has had the chance to hear that the site has users. Its disk may be new.
    pub(crate) fn has_listened_for_users(&self) -> bool {
        self.knows_the_book() || self.view().standing.is_warm || uptime() > self.access.started + LISTENING_TIME
    }

    fn knows_the_book(&self) -> bool {
        !self.access.is_blank() || !self.access.heard.borrow().is_empty() || self.plan().site.nodes.len() == 1
    }

    /// Else a node that is alone with a new disk could overrule the users and the lock that the others have.
    fn check_book_is_known(&self) -> Result<(), Denial> {
        let reason =
            "this node has not heard from another whether the site has users; start one, or this with --reset-access";
        self.knows_the_book().then_some(()).ok_or_else(|| Denial::refused(reason))
    }

    pub(crate) fn holder_of(&self, token: &str) -> Option<Holder> {
        // The site's time is a master's to set.
        let (name, role) = self.access.book().holder(Fingerprint::of(token), Timestamp::now())?;
        Some(Holder { name: Some(name), role })
    }

    /// `change` is given a stamp that is later than any in the book.
    fn edit_book(&self, change: impl FnOnce(&mut Book, Stamp)) {
        self.access.edit(|book| {
            self.clock.catch_up(book.latest_stamp());
            change(book, self.clock.stamp());
        });
    }

    /// The same, but if `change` fails, nothing of it stays.
    fn try_edit_book(&self, change: impl FnOnce(&mut Book, Stamp) -> Result<(), Denial>) -> Result<(), Denial> {
        let mut result = Ok(());
        self.edit_book(|book, stamp| {
            let mut draft = book.clone();
            result = change(&mut draft, stamp).map(|()| *book = draft);
        });
        result
    }

    /// Waits until every node that is up has stored the book as it is.
    async fn book_is_shared(&self) -> Result<(), Denial> {
        let is_shared =
            || self.access.checksum() == self.access.book().checksum() && self.nodes_that_differ().is_empty();
        let shared = async {
            while !is_shared() {
                sleep(Duration::from_millis(10)).await;
            }
        };
        let late = |_| Setback::Unknown("this node has made the change, but not every other has stored it yet".into());
        Ok(timeout(SHARING_TIME, shared).await.map_err(late)?)
    }

    fn nodes_that_differ(&self) -> Vec<Key> {
        let (view, own) = (self.view(), self.access.checksum());
        let heard = self.access.heard.borrow();
        let up = view.peers.iter().filter(|peer| peer.presence.is_some()).map(|peer| peer.node);
        up.filter(|node| heard.get(node) != Some(&own)).collect()
    }

    /// Takes each new book to the disk, and to the nodes that lack it.
    pub(super) async fn share_book(&self) {
        let (mut books, mut heard) = (self.access.book.subscribe(), self.access.heard.subscribe());
        let mut views = self.ownership.view.subscribe();
        let mut sent = None;
        loop {
            let book = books.borrow_and_update().clone();
            let checksum = book.checksum();
            if checksum != self.access.checksum() {
                self.save(RECORD, &book);
                self.access.stored.send_replace(checksum);
            }
            let behind = self.nodes_that_differ();
            if !behind.is_empty()
                && sent.is_none_or(|(last, time)| last != checksum || uptime() >= time + RESEND_PERIOD)
            {
                behind.iter().for_each(|&node| _ = self.tell(node, &Message::Access(News::Book(book.clone()))));
                sent = Some((checksum, uptime()));
            }
            tokio::select! {
                _ = books.changed() => {}
                _ = heard.changed() => {}
                _ = views.changed() => {}
                () = sleep(RESEND_PERIOD), if !behind.is_empty() => {}
            }
        }
    }
}
