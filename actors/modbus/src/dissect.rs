//! Modbus, in words.

use std::time::{Duration, Instant};

use tandem_actor::{Dissector, Layer, Line, hex};
use tandem_config::modbus::Framing;

use crate::{
    pdu::{EXCEPTION_BIT, Exception, words},
    rtu::{self, Piece},
    tcp,
};

/// Describes the requests on a connection or a line, or its replies.
#[derive(Debug)]
pub struct ModbusDissector {
    is_of_requests: bool,
    is_extended: bool,
    framer: Framer,
}

#[derive(Debug)]
enum Framer {
    Tcp(tcp::Framer),
    Rtu(rtu::Framer),
}

impl ModbusDissector {
    /// A frame does not say which of the two it is, or whether its address is extended.
    pub fn new(framing: Framing, is_extended: bool, is_of_requests: bool) -> Self {
        let framer = match framing {
            Framing::Tcp => Framer::Tcp(tcp::Framer::default()),
            Framing::Rtu => Framer::Rtu(rtu::Framer::new(Duration::ZERO, is_of_requests)),
        };
        Self { is_of_requests, is_extended, framer }
    }

    /// The next frame's own line, and its PDU if it has one.
    fn next_frame(&mut self) -> Option<(String, Vec<u8>)> {
        Some(match &mut self.framer {
            Framer::Tcp(framer) => match framer.poll(self.is_extended).transpose()? {
                Ok(frame) => (format!("transaction {}, unit {}", frame.transaction, frame.unit), frame.pdu),
                Err(_) => (format!("no Modbus TCP header: {}", hex(&framer.take_rest())), Vec::new()),
            },
            Framer::Rtu(framer) => match framer.poll(self.is_extended, |_| true)? {
                Piece::Frame(unit, pdu) => (format!("unit {unit}"), pdu),
                Piece::Noise(bytes) => (format!("no frame, or a wrong CRC: {}", hex(&bytes)), Vec::new()),
            },
        })
    }

    fn describe_pdu(&self, function: u8, data: &[u8]) -> (String, Option<String>) {
        let name = function_name(function & !EXCEPTION_BIT);
        let numbers = words(data);
        match (function, self.is_of_requests, data, &numbers[..]) {
            (EXCEPTION_BIT.., false, &[code], _) => (format!("{name}: {}", Exception(code)), None),
            (1..=4, true, [_, _, _, _], [offset, count]) | (15 | 16, false, [_, _, _, _], [offset, count]) => {
                (format!("{name}: {count} from {offset}"), None)
            }
            (1 | 2, false, [_, bits @ ..], _) => {
                let bits: Vec<_> = bits.iter().map(|byte| format!("{:08b}", byte.reverse_bits())).collect();
                (format!("{name}: reply"), Some(format!("bits {}", bits.join(" "))))
            }
            (3 | 4, false, [_, values @ ..], _) => (format!("{name}: reply"), Some(registers(values))),
            (5, _, _, [offset, 0xFF00]) => (format!("{name}: {offset} to on"), None),
            (5, _, _, [offset, 0]) => (format!("{name}: {offset} to off"), None),
            (6, _, _, [offset, value]) => (format!("{name}: {offset} to {value}"), None),
            (16, true, [_, _, _, _, _, values @ ..], [offset, count, ..]) => {
                (format!("{name}: {count} from {offset}"), Some(registers(values)))
            }
            _ => (format!("{name}: {}", hex(data)), None),
        }
    }
}

impl Dissector for ModbusDissector {
    fn describe(&mut self, bytes: &[u8]) -> Vec<Line> {
        match &mut self.framer {
            Framer::Tcp(framer) => framer.handle_bytes(bytes),
            Framer::Rtu(framer) => framer.handle_bytes(bytes, Instant::now()),
        }
        let mut lines = Vec::new();
        while let Some((frame, pdu)) = self.next_frame() {
            lines.push((Layer::Link, frame));
            if let Some((message, values)) =
                pdu.split_first().map(|(&function, data)| self.describe_pdu(function, data))
            {
                lines.push((Layer::Application, message));
                lines.extend(values.map(|values| (Layer::Object, values)));
            }
        }
        lines
    }
}

fn registers(bytes: &[u8]) -> String {
    words(bytes).iter().fold("registers".into(), |text, word| format!("{text} {word}"))
}

fn function_name(function: u8) -> String {
    match function {
        1 => "read coils".into(),
        2 => "read discrete inputs".into(),
        3 => "read holding registers".into(),
        4 => "read input registers".into(),
        5 => "write coil".into(),
        6 => "write register".into(),
        7 => "read status".into(),
        8 => "diagnose".into(),
        15 => "write coils".into(),
        16 => "write registers".into(),
        22 => "mask register".into(),
        _ => format!("function {function}"),
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    fn frame(pdu: &[u8]) -> Vec<u8> {
        [&[0, 9, 0, 0, 0, u8::try_from(pdu.len() + 1).unwrap(), 7], pdu].concat()
    }

    #[test]
    fn frames_are_put_into_words() {
        for (is_request, pdu, text) in [
            (true, &[3, 0, 5, 0, 2][..], "read holding registers: 2 from 5"),
            (false, &[3, 4, 0, 1, 1, 0], "registers 1 256"),
            (false, &[1, 1, 0b101], "bits 10100000"),
            (true, &[5, 0, 3, 0xFF, 0], "write coil: 3 to on"),
            (false, &[0x86, 2], "write register: exception 2 (illegal data address)"),
        ] {
            assert_eq!(
                ModbusDissector::new(Framing::Tcp, false, is_request).describe(&frame(pdu)).pop().unwrap().1,
                text
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::with_cases(2000)
        })]

        #[test]
        fn any_frame_reads_the_same_however_it_is_cut(
            pdu in vec(0_u8..17, 1..9),
            piece in 1_usize..9,
            is_request: bool,
        ) {
            let mut dissector = ModbusDissector::new(Framing::Tcp, false, is_request);
            let whole = dissector.describe(&frame(&pdu));
            prop_assert!(whole.len() >= 2);
            let cut: Vec<_> = frame(&pdu).chunks(piece).flat_map(|bytes| dissector.describe(bytes)).collect();
            prop_assert_eq!(cut, whole);
        }
    }
}
