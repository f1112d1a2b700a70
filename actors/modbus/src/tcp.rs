//! The framing of Modbus TCP.

use tandem_config::modbus::Unit;

use crate::{pdu, unit};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Frame {
    pub(crate) transaction: u16,
    pub(crate) unit: u16,
    /// Never empty.
    pub(crate) pdu: Vec<u8>,
}

/// Nothing more on the connection can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("what came has no Modbus TCP header")]
pub(crate) struct BadHeader;

pub(crate) fn frame(transaction: u16, unit: Unit, pdu: &[u8]) -> Vec<u8> {
    let body = unit::join(unit, pdu);
    let length = body.len().try_into().expect("a PDU is short");
    [[transaction, 0, length].map(u16::to_be_bytes).as_flattened(), &body].concat()
}

/// Cuts the bytes of a connection into frames.
#[derive(Debug, Default)]
pub(crate) struct Framer(Vec<u8>);

impl Framer {
    pub(crate) fn handle_bytes(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
    }

    /// Whether it holds a part of a frame.
    pub(crate) fn is_amid_frame(&self) -> bool {
        !self.0.is_empty()
    }

    pub(crate) fn take_rest(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.0)
    }

    pub(crate) fn poll(&mut self, is_extended: bool) -> Result<Option<Frame>, BadHeader> {
        let Some((&header, rest)) = self.0.split_first_chunk() else { return Ok(None) };
        let [high, low, 0, 0, length_high, length_low] = header else { return Err(BadHeader) };
        let length = usize::from(u16::from_be_bytes([length_high, length_low]));
        if !(2..=pdu::MAX_BYTES + if is_extended { 3 } else { 2 }).contains(&length) {
            return Err(BadHeader);
        }
        let Some(body) = rest.get(..length) else { return Ok(None) };
        let (unit, pdu) = unit::split(body, is_extended).filter(|(_, pdu)| !pdu.is_empty()).ok_or(BadHeader)?;
        let frame = Frame { transaction: u16::from_be_bytes([high, low]), unit, pdu: pdu.to_vec() };
        self.0.drain(..header.len() + length);
        Ok(Some(frame))
    }
}
