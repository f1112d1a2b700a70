//! Lists of points that are read from DNP3 peers, or written to them.

use serde::{Deserialize, Serialize};
use tandem_actor::{Call, Plant};
use tandem_config::DeviceProtocol;

use super::{
    Kept, Services,
    calls::{Topic, millis},
    whole,
};
use crate::logic::is_memory;

/// They are part of each scan's state.
const MAX_LISTS: usize = 64;
const MAX_PAIRS: usize = 1024;
const READ: u8 = 1;
const DIRECT_OPERATE: u8 = 5;

/// It is part of the storage format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PeerList {
    is_write: bool,
    name: String,
    /// A point's handle; its group and variation in the peer; and its index there.
    pairs: Vec<(u32, [u8; 2], u16)>,
}

impl Kept {
    /// A program adds its pairs when it starts, so those of its last run must not stay.
    pub(crate) fn forget_lists(&mut self) {
        self.lists.clear();
    }
}

impl<P: Plant> Services<P> {
    fn list(&mut self, is_write: bool, name: &str) -> Option<&mut PeerList> {
        self.kept.lists.iter_mut().find(|list| list.is_write == is_write && list.name.eq_ignore_ascii_case(name))
    }

    /// The bytes of `kind` are a function, a group and a variation.
    pub(super) fn add_to_list(&mut self, is_write: bool, name: &str, [index, kind, handle]: [f64; 3]) -> Option<()> {
        let [.., function, group, variation] = whole(kind).to_be_bytes();
        let id = self.find(handle).ok().filter(|_| function == if is_write { DIRECT_OPERATE } else { READ })?;
        self.site.point(id).filter(|point| !name.is_empty() && (is_write || is_memory(point)))?;
        let pair = (whole(handle).try_into().ok()?, [group, variation], whole(index).try_into().ok()?);
        let has_room = self.kept.lists.iter().map(|list| list.pairs.len()).sum::<usize>() < MAX_PAIRS;
        if self.list(is_write, name).is_none() && self.kept.lists.len() < MAX_LISTS {
            self.kept.lists.push(PeerList { is_write, name: name.into(), pairs: Vec::new() });
        }
        let pairs = &mut self.list(is_write, name)?.pairs;
        if pairs.contains(&pair) { Some(()) } else { has_room.then(|| pairs.push(pair)) }
    }

    pub(super) fn clear_list(&mut self, is_write: bool, name: &str) -> Option<()> {
        self.list(is_write, name).map(|list| list.pairs.clear())
    }

    pub(super) fn call_peer(&mut self, is_write: bool, name: &str, address: f64, patience: f64) -> Result<f64, f64> {
        let pairs =
            self.list(is_write, name).map(|list| list.pairs.clone()).filter(|it| !it.is_empty()).ok_or(-12.0)?;
        let item = |(handle, [group, variation], index): (u32, [u8; 2], u16)| {
            self.find(handle.into()).map(|id| (id, format!("g{group}v{variation}:{index}"))).or(Err(-253.0))
        };
        let list = pairs.into_iter().map(item).collect::<Result<_, f64>>()?;
        let devices = self.site.devices.iter();
        let named: Vec<_> = devices
            .filter(|it| matches!(&it.protocol, DeviceProtocol::Dnp3(it) if f64::from(it.link.address) == address))
            .collect();
        // Two lines may each have an outstation of that address, and neither may be guessed at.
        let ([device], 1..) = (&named[..], whole(patience)) else { return Err(-6.0) };
        let call = Call::Peer { device: device.name.clone(), list, values: is_write.then(Vec::new) };
        self.call(Topic::Dnp3, call, millis(patience)).ok_or(-127.0)
    }
}
