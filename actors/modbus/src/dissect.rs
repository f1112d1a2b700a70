//! Modbus TCP, in words.

use tandem_actor::{Dissector, Layer, Line, hex};

use crate::frame::{EXCEPTION_BIT, Exception, HEADER_BYTES};

/// Describes the requests on a connection, or its replies.
#[derive(Debug)]
pub struct ModbusDissector {
    is_of_requests: bool,
    received: Vec<u8>,
}

impl ModbusDissector {
    /// A frame does not say which of the two it is.
    pub fn new(is_of_requests: bool) -> Self {
        Self { is_of_requests, received: Vec::new() }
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
        let (mut lines, received) = (Vec::new(), [&self.received, bytes].concat());
        let mut rest = &received[..];
        while let Some((&header, after)) = rest.split_first_chunk::<HEADER_BYTES>() {
            let [high, low, 0, 0, 0, length @ 2..=254, unit] = header else {
                lines.push((Layer::Link, format!("no Modbus TCP header: {}", hex(std::mem::take(&mut rest)))));
                break;
            };
            let Some(([function, data @ ..], after)) = after.split_at_checked(usize::from(length) - 1) else { break };
            let (message, values) = self.describe_pdu(*function, data);
            lines.push((Layer::Link, format!("transaction {}, unit {unit}", u16::from_be_bytes([high, low]))));
            lines.push((Layer::Application, message));
            lines.extend(values.map(|values| (Layer::Object, values)));
            rest = after;
        }
        self.received = rest.into();
        lines
    }
}

fn words(bytes: &[u8]) -> Vec<u16> {
    bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect()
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
        15 => "write coils".into(),
        16 => "write registers".into(),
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
            assert_eq!(ModbusDissector::new(is_request).describe(&frame(pdu)).pop().unwrap().1, text);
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
            let mut dissector = ModbusDissector::new(is_request);
            let whole = dissector.describe(&frame(&pdu));
            prop_assert!(whole.len() >= 2);
            let cut: Vec<_> = frame(&pdu).chunks(piece).flat_map(|bytes| dissector.describe(bytes)).collect();
            prop_assert_eq!(cut, whole);
        }
    }
}
