//! What one owner of the slave leaves for the next.

use serde::{Deserialize, Serialize};

use crate::{mailbox::Fingerprint, words::Word};

const FORMAT: u8 = 1;

/// It is part of the storage format, and takes 32 kB at most.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Memo {
    /// Those that the master will not send again by itself.
    pub(crate) words: Vec<(u16, Word)>,
    /// A request that has been carried out, and may still stand in the mailbox.
    pub(crate) standing: Option<Fingerprint>,
    /// The stale bits that have been on for long enough.
    pub(crate) stale: Vec<u16>,
    /// The rate at which the master has been heard.
    pub(crate) rate: Option<u32>,
}

impl Memo {
    /// Unless the work `goes_on`, the words are lost, and so a request that has written them is to be carried out anew.
    pub(crate) fn decode(bytes: &[u8], goes_on: bool) -> Self {
        let memo: Self = bytes.strip_prefix(&[FORMAT]).and_then(|it| postcard::from_bytes(it).ok()).unwrap_or_default();
        match goes_on {
            true => memo,
            false => {
                Self { standing: memo.standing.filter(|it| !it.is_of_words()), rate: memo.rate, ..Self::default() }
            }
        }
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        postcard::to_extend(self, vec![FORMAT]).expect("plain data serializes")
    }
}
