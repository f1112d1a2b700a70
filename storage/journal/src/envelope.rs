//! The wrapping of every stored record and bus message: a version byte, a postcard body and a
//! little-endian CRC-32 of both.

use postcard::ser_flavors::Flavor;
use serde::{Serialize, de::DeserializeOwned};

/// Why bytes could not be opened.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum EnvelopeError {
    /// The bytes changed on the way.
    #[error("its checksum is wrong")]
    Checksum,
    /// Another release wrote them.
    #[error("it has format version {found}, and this release of Tandem reads version {known}")]
    Version {
        /// The version of the bytes.
        found: u8,
        /// The version that was asked for.
        known: u8,
    },
    /// They are whole, but not the expected type.
    #[error("its content is malformed")]
    Malformed,
}

/// Wraps `body`.
///
/// # Panics
/// If `body` refuses to serialize, which plain data never does.
pub fn seal(version: u8, body: &impl Serialize) -> Vec<u8> {
    seal_after(Vec::with_capacity(256), version, body)
}

/// Adds to `bytes` what [`seal`] would give.
pub(crate) fn seal_after(mut bytes: Vec<u8>, version: u8, body: &impl Serialize) -> Vec<u8> {
    let start = bytes.len();
    bytes.push(version);
    let mut bytes = postcard::serialize_with_flavor(body, Appender(bytes)).expect("plain data serializes");
    bytes.extend(crc32fast::hash(&bytes[start..]).to_le_bytes());
    bytes
}

/// postcard's own way of adding to a vector goes byte by byte.
struct Appender(Vec<u8>);

impl Flavor for Appender {
    type Output = Vec<u8>;

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<Vec<u8>> {
        Ok(self.0)
    }
}

/// Unwraps what [`seal`] made.
pub fn open<T: DeserializeOwned>(version: u8, bytes: &[u8]) -> Result<T, EnvelopeError> {
    let (covered, checksum) = bytes.split_last_chunk().ok_or(EnvelopeError::Checksum)?;
    if crc32fast::hash(covered) != u32::from_le_bytes(*checksum) {
        return Err(EnvelopeError::Checksum);
    }
    let (&found, body) = covered.split_first().ok_or(EnvelopeError::Malformed)?;
    if found != version {
        return Err(EnvelopeError::Version { found, known: version });
    }
    postcard::from_bytes(body).map_err(|_| EnvelopeError::Malformed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_flipped_bit_or_cut_is_noticed() {
        let sealed = seal(1, &("breaker", 42_u32));
        assert_eq!(open(1, &sealed), Ok(("breaker".to_owned(), 42_u32)));
        for bit in 0..sealed.len() * 8 {
            let mut damaged = sealed.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(open::<(String, u32)>(1, &damaged), Err(EnvelopeError::Checksum));
            assert!(open::<(String, u32)>(1, &sealed[..bit / 8]).is_err());
        }
    }

    #[test]
    fn another_version_is_named() {
        assert_eq!(open::<u8>(1, &seal(2, &0_u8)), Err(EnvelopeError::Version { found: 2, known: 1 }));
    }
}
