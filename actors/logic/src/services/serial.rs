//! Raw serial ports, by the numbers that a program has been given for them.

use tandem_actor::Plant;

use super::{Services, is_called, whole};
use crate::{task::Deed, wires::Wire};

impl<P: Plant> Services<P> {
    fn wire(&self, id: f64) -> Result<&Wire, f64> {
        self.wires.iter().find(|wire| wire.end().id == Some(whole(id))).ok_or(0.0)
    }

    pub(super) fn open_port(&mut self, name: &str) -> Result<f64, f64> {
        let wire = self.wires.iter().find(|wire| is_called(&wire.name, name) && wire.end().is_up).ok_or(0.0)?.clone();
        let mut end = wire.end();
        Ok(*end.id.get_or_insert_with(|| self.new_id()) as f64)
    }

    /// Says whether it has been open or, if it `stays_open`, whether any bytes have been waiting.
    pub(super) fn clear_port(&self, id: f64, stays_open: bool) -> Result<f64, f64> {
        let mut end = self.wire(id)?.end();
        end.id.take_if(|_| !stays_open);
        Ok((!std::mem::take(&mut end.unread).is_empty() || !stays_open).into())
    }

    /// Takes up to `most` bytes, and none after the `last`.
    pub(super) fn read_port(&mut self, id: f64, most: f64, last: f64) -> Result<f64, f64> {
        self.given.clear();
        let wire = self.wire(id)?.clone();
        let unread = &mut wire.end().unread;
        let count = unread.iter().position(|&byte| f64::from(byte) == last).map_or(unread.len(), |place| place + 1);
        self.given.extend(unread.drain(..count.min(whole(most).try_into().unwrap_or(0))).map(u16::from));
        Ok(1.0)
    }

    pub(super) fn write_port(&mut self, id: f64, bytes: Option<Vec<u8>>) -> Result<f64, f64> {
        let (bytes, place) = bytes.zip(self.wire(id)?.unsent.clone().try_reserve_owned().ok()).ok_or(0.0)?;
        self.deeds.push(Deed::Send(place, bytes));
        Ok(1.0)
    }
}

pub(super) fn from_hex(text: &str) -> Option<Vec<u8>> {
    let digits = text.chars().map(|digit| digit.to_digit(16)).collect::<Option<Vec<_>>>()?;
    let (pairs, []) = digits.as_chunks() else { return None };
    pairs.iter().map(|[high, low]| (high << 4 | low).try_into().ok()).collect()
}
