//! Frames in words.

use tandem_actor::{Dissector, Layer, Line, hex};

use crate::{
    frame::{Address, Frame, Framer, Sender},
    universal::{Reply, meaning},
};

/// Puts one direction of a HART loop into words.
#[derive(Debug, Default)]
pub struct HartDissector(Framer);

impl Dissector for HartDissector {
    fn describe(&mut self, bytes: &[u8]) -> Vec<Line> {
        let line = |frame: Result<_, _>| match frame {
            Ok(frame) => (Layer::Application, describe(&frame).trim_end().into()),
            Err(_) => (Layer::Link, "a frame with a wrong checksum".into()),
        };
        self.0.handle_bytes(bytes).into_iter().map(line).collect()
    }
}

fn describe(Frame { sender, is_primary, address, command, data }: &Frame) -> String {
    let master = if *is_primary { "primary" } else { "secondary" };
    let device = match address {
        Address::Polling(station) => format!("address {station}"),
        Address::Unique(bytes) => hex(bytes).replace(' ', ""),
    };
    match Reply::parse(data).filter(|_| *sender != Sender::Master) {
        Some(Reply { code, status, data }) => {
            let way = if *sender == Sender::Burst { "bursts" } else { "to" };
            format!(
                "{device} {way} {master}: command {command}, code {code} ({}), status {status:#04x} {}",
                meaning(code),
                hex(&data)
            )
        }
        None => format!("{master} to {device}: command {command} {}", hex(data)),
    }
}
