//! The keys, and the only two things that are done with them.

use std::{sync::Arc, time::Instant};

use aes_kw::{KeyInit, KwAes128};
use hmac::Mac;
use tandem_config::dnp3::Hmac;

use super::Keyring;
use crate::request::Cursor;

/// What the key wrap of RFC 3394 works in, and adds.
const BLOCK_BYTES: usize = 8;
const SESSION_KEY_BYTES: std::ops::RangeInclusive<usize> = 16..=128;

/// The key that both ends have been given, under which session keys travel.
#[derive(PartialEq, Eq)]
pub struct UpdateKey([u8; 16]);

impl UpdateKey {
    /// Reads 32 hexadecimal digits, among which may be spaces, dashes and colons.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let digits: String = text.chars().filter(|&c| !c.is_whitespace() && !"-:".contains(c)).collect();
        hex::FromHex::from_hex(digits).map(Self).map_err(|_| "it must have 32 hexadecimal digits, and nothing else")
    }

    pub(super) fn wrap(&self, plain: &[u8]) -> Vec<u8> {
        let mut padded = plain.to_vec();
        padded.resize(plain.len().next_multiple_of(BLOCK_BYTES), 0);
        let mut wrapped = vec![0; padded.len() + BLOCK_BYTES];
        KwAes128::new(&self.0.into()).wrap_key(&padded, &mut wrapped).expect("the sizes are as it needs");
        wrapped
    }

    pub(super) fn unwrap(&self, wrapped: &[u8]) -> Option<Vec<u8>> {
        let mut plain = vec![0; wrapped.len().checked_sub(BLOCK_BYTES)?];
        KwAes128::new(&self.0.into()).unwrap_key(wrapped, &mut plain).is_ok().then_some(plain)
    }
}

pub(super) fn random(size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    getrandom::fill(&mut bytes).expect("the kernel has random numbers");
    bytes
}

/// One direction's session key.
pub(super) struct SessionKey(Vec<u8>);

impl SessionKey {
    fn mac<M: Mac + KeyInit>(&self, parts: [&[u8]; 2]) -> M {
        parts.into_iter().fold(M::new_from_slice(&self.0).expect("an HMAC takes any key"), Mac::chain_update)
    }

    /// The HMAC of the two `parts`, one after the other.
    pub(super) fn sign(&self, hmac: Hmac, parts: [&[u8]; 2]) -> Vec<u8> {
        match hmac {
            Hmac::Sha1Short | Hmac::Sha1 => {
                self.mac::<hmac::Hmac<sha1::Sha1>>(parts).finalize().into_bytes()[..size(hmac)].into()
            }
            Hmac::Sha256Short | Hmac::Sha256 => {
                self.mac::<hmac::Hmac<sha2::Sha256>>(parts).finalize().into_bytes()[..size(hmac)].into()
            }
        }
    }

    /// Its time does not tell how much of `proof` is right.
    pub(super) fn has_signed(&self, hmac: Hmac, parts: [&[u8]; 2], proof: &[u8]) -> bool {
        proof.len() == size(hmac)
            && match hmac {
                Hmac::Sha1Short | Hmac::Sha1 => self.mac::<hmac::Hmac<sha1::Sha1>>(parts).verify_truncated_left(proof),
                Hmac::Sha256Short | Hmac::Sha256 => {
                    self.mac::<hmac::Hmac<sha2::Sha256>>(parts).verify_truncated_left(proof)
                }
            }
            .is_ok()
    }
}

pub(super) fn size(hmac: Hmac) -> usize {
    match hmac {
        Hmac::Sha1Short => 4,
        Hmac::Sha1 => 10,
        Hmac::Sha256Short => 8,
        Hmac::Sha256 => 16,
    }
}

/// The keys of one session.
pub(super) struct Session {
    /// For what the master sends.
    pub(super) control: SessionKey,
    /// For what the outstation sends.
    pub(super) monitor: SessionKey,
    pub(super) uses: u32,
    made: Instant,
    update_key: Arc<UpdateKey>,
}

impl Session {
    pub(super) fn random(key_size: usize, update_key: Arc<UpdateKey>, now: Instant) -> Self {
        Self {
            control: SessionKey(random(key_size)),
            monitor: SessionKey(random(key_size)),
            uses: 0,
            made: now,
            update_key,
        }
    }

    /// The keys as they travel, tied to the outstation's last key `status`.
    pub(super) fn wrap(&self, status: &[u8]) -> Vec<u8> {
        let size = u16::try_from(self.control.0.len()).expect("the site's check limits it");
        self.update_key.wrap(&[&size.to_le_bytes()[..], &self.control.0, &self.monitor.0, status].concat())
    }

    pub(super) fn unwrap(wrapped: &[u8], status: &[u8], update_key: Arc<UpdateKey>, now: Instant) -> Option<Self> {
        let plain = update_key.unwrap(wrapped)?;
        let mut cursor = Cursor::new(&plain);
        let size = cursor.number(true).ok().map(usize::from).filter(|size| SESSION_KEY_BYTES.contains(size))?;
        let mut key = || cursor.bytes(size).ok().map(|key| SessionKey(key.into()));
        let (control, monitor) = (key()?, key()?);
        cursor.rest().starts_with(status).then_some(Self { control, monitor, uses: 0, made: now, update_key })
    }

    /// Whether it has had so many `times` its interval or its uses, or the update key has been replaced.
    pub(super) fn is_spent(&self, Keyring { settings, update_key }: &Keyring, times: u32, now: Instant) -> bool {
        self.uses >= times * settings.key_count
            || now >= self.made + times * settings.key_interval
            || update_key.get().as_ref() != Ok(&self.update_key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes(digits: &str) -> Vec<u8> {
        hex::decode(digits).unwrap()
    }

    /// Section 4.1, which is its one vector with a key of 128 bits.
    #[test]
    fn the_key_wrap_is_that_of_rfc_3394() {
        let key = UpdateKey::parse("00010203 04050607-08090a0b:0C0D0E0F\r\n").unwrap();
        let (plain, mut wrapped) =
            (bytes("00112233445566778899AABBCCDDEEFF"), bytes("1FA68B0A8112B447AEF34BD8FB5A7B829D3E862371D2CFE5"));
        assert_eq!((key.wrap(&plain), key.unwrap(&wrapped)), (wrapped.clone(), Some(plain)));
        wrapped[23] ^= 1;
        assert!((0..=24).all(|length| key.unwrap(&wrapped[..length]).is_none()));
    }

    /// Case 2 of RFC 2202 and of RFC 4231.
    #[test]
    fn each_hmac_is_the_left_of_the_whole() {
        let (key, parts) = (SessionKey(b"Jefe".into()), [&b"what do ya want "[..], b"for nothing?"]);
        let cases = [
            (Hmac::Sha1Short, "effcdf6a"),
            (Hmac::Sha1, "effcdf6ae5eb2fa2d274"),
            (Hmac::Sha256Short, "5bdcc146bf60754e"),
            (Hmac::Sha256, "5bdcc146bf60754e6a042426089575c7"),
        ];
        for (hmac, proof) in cases.map(|(hmac, proof)| (hmac, bytes(proof))) {
            assert_eq!(key.sign(hmac, parts), proof);
            assert!(key.has_signed(hmac, parts, &proof) && !key.has_signed(hmac, parts, &proof[..proof.len() - 1]));
        }
    }
}
