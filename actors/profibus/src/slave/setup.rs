//! What a master tells a slave before data exchange: its parameters, and its modules.

use std::time::Duration;

use tandem_config::profibus::{MAILBOX_WORDS, MAX_IMAGE_WORDS};

pub(crate) const MAX_MODULES: usize = 14;
/// The most in both images together.
pub(crate) const MAX_WORDS: u16 = 200;
pub(crate) const EMPTY_SLOT: u8 = 0x00;
/// Those of modules of one word. Each further word adds one, up to 16.
pub(crate) const INPUT_MODULE: u8 = 0x50;
pub(crate) const OUTPUT_MODULE: u8 = 0x60;

/// Why a slave has gone back to waiting for parameters. The numbers are the bits in its diagnosis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("the master's modules are not those of the GSD file, or not 100 words each way for a mailbox")]
    Configuration = 0x04,
    #[error("the master has asked for something that is not supported")]
    Unsupported = 0x10,
    #[error("the master's parameters are wrong; compare its ident number with `ident`")]
    Parameters = 0x40,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Parameters {
    pub(super) master: u8,
    pub(super) watchdog: Option<Duration>,
    pub(super) groups: u8,
    pub(super) may_sync: bool,
    pub(super) may_freeze: bool,
}

/// What a parameter telegram does, beside setting the least delay of replies.
pub(super) enum Claim {
    Nothing,
    Lock(Parameters),
    Unlock,
}

impl Claim {
    /// Gives that delay too, in bit times. If it is 0, the last one stays.
    pub(super) fn parse(data: &[u8], master: u8, ident: u16) -> Result<(Self, u8), Fault> {
        let [status, first, second, delay, high, low, groups, ref own @ ..] = *data else {
            return Err(Fault::Parameters);
        };
        let (has, options) = (|bit: u8| status >> bit & 1 == 1, own.first().copied().unwrap_or(0));
        let base = Duration::from_millis(if options & 4 == 0 { 10 } else { 1 });
        let (factor, may_sync, may_freeze) = (u32::from(first) * u32::from(second), has(5), has(4));
        let claim = if has(6) {
            Self::Unlock
        } else if !has(7) {
            Self::Nothing
        } else if u16::from_be_bytes([high, low]) != ident || options > 7 || (has(3) && factor < 2) {
            return Err(Fault::Parameters);
        } else if status & 7 != 0 {
            return Err(Fault::Unsupported);
        } else {
            Self::Lock(Parameters { master, watchdog: has(3).then_some(base * factor), groups, may_sync, may_freeze })
        };
        Ok((claim, delay))
    }
}

/// The words in each image.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Sizes {
    pub(super) inputs: u16,
    pub(super) outputs: u16,
}

impl Sizes {
    pub(super) fn parse(modules: &[u8], has_mailbox: bool) -> Result<Self, Fault> {
        let mut sizes = Self::default();
        for &module in modules {
            match (module & 0xF0, u16::from(module & 0x0F) + 1) {
                _ if module == EMPTY_SLOT => {}
                (INPUT_MODULE, words) => sizes.inputs += words,
                (OUTPUT_MODULE, words) => sizes.outputs += words,
                _ => return Err(Fault::Configuration),
            }
        }
        let Self { inputs, outputs } = sizes;
        let fits = inputs.max(outputs) <= MAX_IMAGE_WORDS && (1..=MAX_WORDS).contains(&(inputs + outputs));
        let suits = !has_mailbox || [inputs, outputs] == [MAILBOX_WORDS; 2];
        (fits && suits && modules.len() <= MAX_MODULES).then_some(sizes).ok_or(Fault::Configuration)
    }
}
