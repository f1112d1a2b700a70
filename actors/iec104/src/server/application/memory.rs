//! What the station remembers of its master across connections and takeovers.

use tandem_actor::Station;

const FORMAT: u8 = 1;
const ANNOUNCED: u8 = 0xFF;

/// Why the station has started. The numbers are those on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Start {
    PowerOn = 0,
    LocalReset = 1,
    RemoteReset = 2,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Memory {
    /// The start whose end of initialisation the master has yet to acknowledge.
    pub(super) unannounced: Option<Start>,
    /// The master may have the overflow point on.
    pub(super) may_show_overflow: bool,
}

impl Memory {
    pub(super) fn recall(station: &impl Station) -> Self {
        match station.kept().as_deref() {
            Some(&[FORMAT, start, overflow]) => {
                let starts = [Start::PowerOn, Start::LocalReset, Start::RemoteReset];
                Self { unannounced: starts.get(usize::from(start)).copied(), may_show_overflow: overflow != 0 }
            }
            Some([]) => Self { unannounced: Some(Start::LocalReset), may_show_overflow: false },
            _ => Self { unannounced: Some(Start::PowerOn), may_show_overflow: false },
        }
    }

    pub(super) fn keep(self, station: &mut impl Station) {
        station.keep(vec![
            FORMAT,
            self.unannounced.map_or(ANNOUNCED, |start| start as u8),
            self.may_show_overflow.into(),
        ]);
    }
}
