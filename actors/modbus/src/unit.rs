//! A station's address as bytes.

use tandem_config::modbus::Unit;

/// In extended addressing, this says that two bytes follow.
const ESCAPE: u8 = 0xFF;

/// The address of `unit`, and then `pdu`.
pub(crate) fn join(unit: Unit, pdu: &[u8]) -> Vec<u8> {
    let [high, low] = unit.number.to_be_bytes();
    let address = if unit.is_extended && unit.number >= ESCAPE.into() { &[ESCAPE, high, low][..] } else { &[low] };
    [address, pdu].concat()
}

/// The address that `bytes` begin with, and the rest.
pub(crate) fn split(bytes: &[u8], is_extended: bool) -> Option<(u16, &[u8])> {
    match bytes {
        &[ESCAPE, high, low, ref rest @ ..] if is_extended => Some((u16::from_be_bytes([high, low]), rest)),
        [ESCAPE, ..] if is_extended => None,
        &[number, ref rest @ ..] => Some((number.into(), rest)),
        [] => None,
    }
}
