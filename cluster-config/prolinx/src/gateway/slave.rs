//! `[PROFIBUS Slave]` and `[Window Parameters]`.

use std::ops::Range;

use super::{
    Document, Section, Setting,
    value::{boolean, integer, word_or_off},
};
use crate::findings::{Findings, Flaw};

const OFF_THE_BUS: u8 = 126;
const WINDOW_WORDS: u32 = 100;
const MAX_IMAGE_WORDS: u32 = 122;
/// Where the images begin when there is no mailbox, from the master and to it.
const USUAL_IMAGES: [u32; 2] = [200, 0];

#[derive(Debug)]
pub(crate) struct Slave {
    /// None while it is off the bus.
    pub(crate) address: Setting<Option<u8>>,
    pub(crate) swaps_to_master: bool,
    pub(crate) swaps_from_master: bool,
    /// Whether the master's image keeps its values when the master falls silent, or goes to 0.
    pub(crate) holds: bool,
    pub(crate) silence_ms: u32,
    /// Where the mailbox's windows begin, from the master and to it.
    pub(crate) mailbox: Setting<Option<[u32; 2]>>,
}

impl Slave {
    pub(super) fn read(document: &mut Document<'_>, findings: &mut Findings) -> Self {
        let mailbox = read_mailbox(document, findings);
        let keys = document.keys(Section::Slave);
        let Setting { value: address, line } = keys.read("Slave Address", OFF_THE_BUS, integer(0..=126), findings);
        if let (0..=2, Some(line)) = (address, line) {
            let cure = "use 3 to 125, unless the master is set up for this one";
            findings.warn(line, Flaw::new("Slave Address: masters usually have 0 to 2", cure));
        }
        Self {
            address: Setting { value: (address != OFF_THE_BUS).then_some(address), line },
            swaps_to_master: keys.read("Swap Input Bytes", false, boolean, findings).value,
            swaps_from_master: keys.read("Swap Output Bytes", false, boolean, findings).value,
            holds: keys.read("Comm Failure Mode", 1, integer(0..=1), findings).value == 1,
            silence_ms: 125 * keys.read("Comm Timeout Multiplier", 10, integer(1..=10), findings).value,
            mailbox,
        }
    }

    pub(crate) fn is_on_bus(&self) -> bool {
        self.address.value.is_some()
    }

    pub(crate) fn has_mailbox(&self) -> bool {
        self.is_on_bus() && self.mailbox.value.is_some()
    }

    /// The words that the master's outputs can land in.
    pub(crate) fn outputs(&self) -> Range<u32> {
        self.image(0)
    }

    /// The words that its inputs can be read from.
    pub(crate) fn inputs(&self) -> Range<u32> {
        self.image(1)
    }

    fn image(&self, which: usize) -> Range<u32> {
        let (starts, words) = self.mailbox.value.map_or((USUAL_IMAGES, MAX_IMAGE_WORDS), |it| (it, WINDOW_WORDS));
        starts[which]..starts[which] + words
    }
}

fn read_mailbox(document: &mut Document<'_>, findings: &mut Findings) -> Setting<Option<[u32; 2]>> {
    let windows = ["DB Input Window Start", "DB Output Window Start"].map(|key| {
        let (line, text) = document.keys(Section::Windows).take(key)?;
        let start = word_or_off(3900)(text).map_err(|flaw| flaw.of(&format!("the mailbox is off, because of {key}")));
        Some((line, start.map_err(|flaw| findings.warn(line, flaw)).ok()??))
    });
    match windows {
        [Some((line, input)), Some((other_line, output))] => {
            if input.abs_diff(output) < WINDOW_WORDS {
                let cure = format!("put their starts at least {WINDOW_WORDS} apart");
                findings.error(line.max(other_line), Flaw::new("the two windows overlap", cure));
            }
            return Setting { value: Some([input, output]), line: Some(line) };
        }
        [Some((line, _)), None] | [None, Some((line, _))] => {
            findings.note(line, "This window is left out. Without the other one, the gateway had no mailbox either.");
        }
        [None, None] => {}
    }
    Setting { value: None, line: None }
}
