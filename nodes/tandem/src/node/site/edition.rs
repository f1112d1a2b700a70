//! A version of the site with its files, which are kept compressed, since they may be large and are seldom read.

use std::{
    io::{Read, Write},
    sync::Arc,
};

use flate2::{Compression, read::DeflateDecoder, write::DeflateEncoder};
use serde::{Deserialize, Serialize};
use tandem_config::{Severity, Site, Source};
use tandem_journal::envelope;

use super::{Backing, Version};

const FORMAT: u8 = 1;
/// Above the largest site.
const MAX_BYTES: u64 = 600 << 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Edition {
    pub(crate) version: Version,
    deflated: Arc<[u8]>,
}

/// Why an edition's files cannot be had.
#[derive(Debug, thiserror::Error)]
#[error("the files of version {0} of the site are garbled")]
pub(crate) struct Garbled(u64);

impl Edition {
    pub(super) fn new(number: u64, backing: Backing, source: &Source) -> Self {
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::fast());
        let deflated = encoder.write_all(&envelope::seal(FORMAT, source)).and_then(|()| encoder.finish());
        let version = Version { number, backing, files: source.fingerprint() };
        Self { version, deflated: deflated.expect("a vector takes any write").into() }
    }

    pub(crate) fn source(&self) -> Result<Source, Garbled> {
        let mut sealed = Vec::new();
        let read = DeflateDecoder::new(&*self.deflated).take(MAX_BYTES).read_to_end(&mut sealed);
        read.ok().and_then(|_| envelope::open(FORMAT, &sealed).ok()).ok_or(Garbled(self.version.number))
    }

    pub(in crate::node) fn parse(&self) -> Result<Site, String> {
        let source = self.source().map_err(|error| error.to_string())?;
        let loaded = tandem_logic::check(tandem_config::parse(&source), "".as_ref());
        let mut errors = loaded.problems.iter().filter(|problem| problem.severity == Severity::Error);
        loaded.site.ok_or_else(|| errors.next().map(ToString::to_string).unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_come_back_whole_or_not_at_all() {
        let source = Source { settings: "format = 1".into(), files: [("a.csv".into(), "n,m³\n".repeat(9000))].into() };
        let edition = Edition::new(3, Backing::Found, &source);
        assert_eq!(edition.source().unwrap(), source);
        assert!(edition.deflated.len() < 1000);
        for place in 0..edition.deflated.len() {
            let mut deflated = edition.deflated.to_vec();
            deflated[place] ^= 0x10;
            let found = Edition { deflated: deflated.into(), ..edition.clone() }.source();
            assert!(found.ok().is_none_or(|found| found == source), "byte {place}");
        }
    }
}
