//! Secure Authentication, version 2.

use std::time::Duration;

use crate::{
    protection::secret_file,
    settings::{Section, value},
};

/// The settings of one association, in either role.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Authentication {
    /// The file in each node's secrets folder that has the update key.
    pub update_key: String,
    /// What proves a message. No other is used or accepted.
    pub hmac: Hmac,
    /// After so long, a master changes the session keys. An outstation allows twice that.
    pub key_interval: Duration,
    /// Likewise, after so many uses.
    pub key_count: u32,
    /// Whether an outstation takes aggressive requests, or a master makes them.
    pub aggressive: bool,
    /// The random bytes in a challenge.
    pub challenge_size: usize,
    /// The bytes in each session key that a master makes.
    pub session_key_size: usize,
    /// Whether a master challenges unsolicited responses.
    pub challenge_unsolicited: bool,
    /// How long an outstation holds a request for the reply to its challenge.
    pub reply_timeout: Duration,
    /// How many failures in a row an outstation answers.
    pub max_errors: u8,
}

/// A hash, and how many bytes of its HMAC are sent. The numbers are those on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hmac {
    /// SHA-1, 4 bytes.
    Sha1Short = 1,
    /// SHA-1, 10 bytes.
    Sha1 = 2,
    /// SHA-256, 8 bytes.
    Sha256Short = 3,
    /// SHA-256, 16 bytes.
    Sha256 = 4,
}

impl Authentication {
    /// With every default of an outstation.
    pub fn new(update_key: String) -> Self {
        Self {
            update_key,
            hmac: Hmac::Sha256,
            key_interval: Duration::from_mins(15),
            key_count: 1000,
            aggressive: true,
            challenge_size: 16,
            session_key_size: 16,
            challenge_unsolicited: false,
            reply_timeout: Duration::from_secs(2),
            max_errors: 2,
        }
    }

    pub(super) fn of_route(section: &mut Section<'_>) -> Option<Self> {
        let usual = Self::read(section, true, &["reply_timeout", "max_errors"]);
        let settings = Self {
            reply_timeout: section
                .optional("reply_timeout", value::duration("10ms", "2m"))
                .unwrap_or(usual.reply_timeout),
            max_errors: section.optional("max_errors", value::integer(0..=10)).unwrap_or(usual.max_errors),
            ..usual
        };
        section.has("update_key").then_some(settings)
    }

    pub(super) fn of_device(section: &mut Section<'_>) -> Option<Self> {
        let usual = Self::read(section, false, &["session_key_size", "challenge_unsolicited"]);
        let settings = Self {
            session_key_size: section
                .optional("session_key_size", value::integer(16..=128))
                .unwrap_or(usual.session_key_size),
            challenge_unsolicited: section.optional("challenge_unsolicited", value::boolean).unwrap_or(false),
            ..usual
        };
        section.needs(&["challenge_size"], settings.challenge_unsolicited, "`challenge_unsolicited = true`");
        section.has("update_key").then_some(settings)
    }

    /// Reads what both roles have. `others` are the keys that only this one has.
    fn read(section: &mut Section<'_>, aggressive: bool, others: &[&str]) -> Self {
        let common = ["hmac", "key_interval", "key_count", "aggressive", "challenge_size"];
        section.needs(&[&common, others].concat(), section.has("update_key"), "`update_key`");
        let hmacs = [
            ("sha1-4", Hmac::Sha1Short),
            ("sha1-10", Hmac::Sha1),
            ("sha256-8", Hmac::Sha256Short),
            ("sha256-16", Hmac::Sha256),
        ];
        let usual = Self::new(section.optional("update_key", secret_file).unwrap_or_default());
        Self {
            hmac: section.optional("hmac", value::word("HMAC", &hmacs)).unwrap_or(usual.hmac),
            key_interval: section.optional("key_interval", value::duration("1s", "168h")).unwrap_or(usual.key_interval),
            key_count: section.optional("key_count", value::integer(10..=10_000)).unwrap_or(usual.key_count),
            aggressive: section.optional("aggressive", value::boolean).unwrap_or(aggressive),
            challenge_size: section.optional("challenge_size", value::integer(4..=40)).unwrap_or(usual.challenge_size),
            ..usual
        }
    }
}
