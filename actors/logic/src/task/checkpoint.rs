//! A task's state as it is committed. These types are part of the storage and bus formats.
//!
//! It has two parts. The *base* is every variable, and is written now and then. The *scan* is all that differs from
//! the base, and is written whenever anything has changed. Only the latest of each is ever needed.

use std::{sync::Arc, time::Duration};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tandem_points::Key;

use super::{Mode, Start, image::Unfinished};
use crate::services::Kept;

pub(super) const BASE: &str = "base";
const FORMAT: u8 = 1;
/// A new base is written once the scans since the last have weighed this many times as much.
const REBASE: usize = 8;

/// What every node knows of a task.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    /// Whether it is scanned.
    pub mode: Mode,
    /// What has last gone wrong without halting it, if that was within a minute.
    pub fault: Option<String>,
    /// How many scans have taken longer than its period.
    pub overruns: u64,
    /// The paths of the variables that are forced, and their values.
    pub forces: Vec<(String, String)>,
}

impl Summary {
    /// The part of a task's state that has it.
    pub const PART: &str = "scan";

    /// Reads it from that part.
    pub fn read(part: &[u8]) -> Option<Self> {
        decode(part)
    }
}

/// All of the state but the variables and the time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Head {
    pub(super) summary: Summary,
    /// That of the program which has written it.
    pub(super) signature: Option<Key>,
    /// What the next scan is the first after.
    pub(super) start: Option<Start>,
    pub(super) last_ticket: u64,
    pub(super) unfinished: Vec<Unfinished>,
    pub(super) kept: Kept,
}

/// What each part begins with.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Front {
    pub(super) head: Head,
    /// The time that timers go by, and the tick at which it was that.
    pub(super) time: (Duration, Duration),
    /// The tick at which its writer took the task up, and the number of that writer's base.
    base: (Duration, u64),
}

/// Each run of cells that differ, after the number of those before it that do not.
type Difference = Vec<(usize, Vec<u64>)>;

pub(super) struct Saved {
    pub(super) front: Front,
    pub(super) layout: Vec<u8>,
    pub(super) cells: Vec<u64>,
}

fn decode<T: DeserializeOwned>(part: &[u8]) -> Option<T> {
    postcard::from_bytes(part.strip_prefix(&[FORMAT])?).ok()
}

fn encode(part: &impl Serialize) -> Arc<[u8]> {
    postcard::to_extend(part, vec![FORMAT]).expect("plain data serializes").into()
}

impl Saved {
    /// After two nodes have run a task apart, the parts may not belong together. The base is then a whole state.
    pub(super) fn read(base: &[u8], scan: &[u8]) -> Option<Self> {
        let (front, layout, mut cells): (Front, _, Vec<u64>) = decode(base)?;
        let (later, difference): (Front, Difference) = decode(scan)?;
        if later.base != front.base {
            return Some(Self { front, layout, cells });
        }
        let mut rest = &mut cells[..];
        for (skipped, run) in difference {
            let (changed, after) = rest.get_mut(skipped..)?.split_at_mut_checked(run.len())?;
            changed.copy_from_slice(&run);
            rest = after;
        }
        Some(Self { front: later, layout, cells })
    }
}

fn difference<'a>(base: &[u64], cells: &'a [u64]) -> Vec<(usize, &'a [u64])> {
    let (mut runs, mut end) = (Vec::new(), 0);
    let next = |from: usize, is_same: bool| {
        base[from..].iter().zip(&cells[from..]).position(|(old, new)| (old == new) == is_same).map(|count| from + count)
    };
    while let Some(start) = next(end, false) {
        let skipped = start - end;
        end = next(start, true).unwrap_or(cells.len());
        runs.push((skipped, &cells[start..end]));
    }
    runs
}

/// Writes one owner's parts.
pub(super) struct Writer {
    spell: Duration,
    layout: Vec<u8>,
    bases: u64,
    /// Empty if a base must be written.
    base: Vec<u64>,
    base_bytes: usize,
    scan_bytes: usize,
}

impl Writer {
    pub(super) fn new(spell: Duration, layout: Vec<u8>) -> Self {
        Self { spell, layout, bases: 0, base: Vec::new(), base_bytes: 0, scan_bytes: 0 }
    }

    /// Whether another owner has written `part`.
    pub(super) fn is_foreign(&self, part: &[u8]) -> bool {
        decode::<Front>(part).is_none_or(|front| front.base.0 != self.spell)
    }

    pub(super) fn needs_base(&self) -> bool {
        self.base.is_empty()
    }

    pub(super) fn forget_base(&mut self) {
        self.base.clear();
    }

    /// A base is written only if it will be `stored`.
    pub(super) fn parts(
        &mut self,
        head: &Head,
        time: (Duration, Duration),
        cells: &[u64],
        stored: bool,
    ) -> Vec<(String, Option<Arc<[u8]>>)> {
        let mut parts = Vec::new();
        if self.needs_base() || (stored && self.scan_bytes >= REBASE * self.base_bytes) {
            self.bases += 1;
            cells.clone_into(&mut self.base);
            let base = encode(&((head, time, (self.spell, self.bases)), &self.layout, cells));
            (self.base_bytes, self.scan_bytes) = (base.len(), 0);
            parts.push((BASE.into(), Some(base)));
        }
        let scan = encode(&((head, time, (self.spell, self.bases)), difference(&self.base, cells)));
        self.scan_bytes += scan.len();
        parts.push((Summary::PART.into(), Some(scan)));
        parts
    }
}
