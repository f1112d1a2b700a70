//! IEC 60870-5-104, in words.

use tandem_actor::{Dissector, Layer, Line, hex};

use crate::{
    asdu::{cause, kind},
    frame::{Frame, Function},
    time,
};

/// Describes one direction of a connection.
#[derive(Debug, Default)]
pub struct Iec104Dissector(Vec<u8>);

impl Dissector for Iec104Dissector {
    fn describe(&mut self, bytes: &[u8]) -> Vec<Line> {
        let (mut lines, received) = (Vec::new(), [&self.0, bytes].concat());
        let mut rest = &received[..];
        while let Some(parsed) = Frame::parse(rest).transpose() {
            match parsed {
                Ok((frame, length)) => {
                    describe_frame(&frame, &mut lines);
                    rest = &rest[length..];
                }
                Err(violation) => lines.push((Layer::Link, format!("{violation}: {}", hex(std::mem::take(&mut rest))))),
            }
        }
        self.0 = rest.into();
        lines
    }
}

fn describe_frame(frame: &Frame, lines: &mut Vec<Line>) {
    let text = match frame {
        Frame::Information { sent, received, .. } => format!("I, N(S) {}, N(R) {}", sent.0, received.0),
        Frame::Supervisory { received } => format!("S, N(R) {}", received.0),
        Frame::Unnumbered(Function::Start) => "U, STARTDT act".into(),
        Frame::Unnumbered(Function::StartConfirm) => "U, STARTDT con".into(),
        Frame::Unnumbered(Function::Stop) => "U, STOPDT act".into(),
        Frame::Unnumbered(Function::StopConfirm) => "U, STOPDT con".into(),
        Frame::Unnumbered(Function::Test) => "U, TESTFR act".into(),
        Frame::Unnumbered(Function::TestConfirm) => "U, TESTFR con".into(),
    };
    lines.push((Layer::Link, text));
    if let Frame::Information { asdu, .. } = frame {
        describe_asdu(asdu, lines);
    }
}

fn describe_asdu(asdu: &[u8], lines: &mut Vec<Line>) {
    let &[id, structure, reason, _, low, high, ref objects @ ..] = asdu else {
        return lines.push((Layer::Application, format!("an ASDU that is cut short: {}", hex(asdu))));
    };
    let known = TYPES.iter().find(|known| known.id == id);
    let name = known.map(|known| format!("{} ", known.name)).unwrap_or_default();
    let (reason, station) =
        (cause_name(reason & 0x3F) + &flags(reason, &["test", "negative"]), u16::from_le_bytes([low, high]));
    lines.push((Layer::Application, format!("{name}({id}), {reason}, station {station}")));
    let (mut rest, mut last) = (objects, None);
    for _ in 0..structure & 0x7F {
        let in_sequence = last.filter(|_| structure & 0x80 != 0);
        let Some((address, text, after)) = known.and_then(|known| known.object(rest, in_sequence)) else { break };
        lines.push((Layer::Object, format!("IOA {address}{text}")));
        (rest, last) = (after, Some(address));
    }
    lines.extend((!rest.is_empty()).then(|| (Layer::Object, format!("not decoded: {}", hex(rest)))));
}

struct Type {
    id: u8,
    name: &'static str,
    element_bytes: usize,
    is_timed: bool,
}

const TYPES: [Type; 13] = {
    const fn of(id: u8, name: &'static str, element_bytes: usize, is_timed: bool) -> Type {
        Type { id, name, element_bytes, is_timed }
    }
    [
        of(kind::SINGLE_POINT, "M_SP_NA_1", 1, false),
        of(kind::FLOAT, "M_ME_NC_1", 5, false),
        of(kind::TIMED_SINGLE_POINT, "M_SP_TB_1", 1, true),
        of(kind::TIMED_FLOAT, "M_ME_TF_1", 5, true),
        of(kind::SINGLE_COMMAND, "C_SC_NA_1", 1, false),
        of(kind::SET_POINT, "C_SE_NC_1", 5, false),
        of(kind::TIMED_SINGLE_COMMAND, "C_SC_TA_1", 1, true),
        of(kind::TIMED_SET_POINT, "C_SE_TC_1", 5, true),
        of(kind::END_OF_INITIALISATION, "M_EI_NA_1", 1, false),
        of(kind::INTERROGATION, "C_IC_NA_1", 1, false),
        of(kind::READ, "C_RD_NA_1", 0, false),
        of(kind::CLOCK, "C_CS_NA_1", 0, true),
        of(kind::TEST, "C_TS_TA_1", 2, true),
    ]
};

impl Type {
    /// The address of the first object in `bytes`, its words, and what follows it.
    fn object<'a>(&self, bytes: &'a [u8], after: Option<u32>) -> Option<(u32, String, &'a [u8])> {
        let (address, rest) = match (after, bytes) {
            (Some(last), rest) => (last + 1, rest),
            (None, &[a, b, c, ref rest @ ..]) => (u32::from_le_bytes([a, b, c, 0]), rest),
            (None, _) => return None,
        };
        let (element, mut rest) = rest.split_at_checked(self.element_bytes)?;
        let marks: &[_] = if self.id < kind::SINGLE_COMMAND { &["IV", "NT", "SB", "BL"] } else { &["select"] };
        let mut text = match (self.id, element) {
            (_, []) => String::new(),
            (..kind::END_OF_INITIALISATION, &[state]) => {
                format!(": {}{}", if state & 1 == 1 { "on" } else { "off" }, flags(state, marks))
            }
            (id, &[a, b, c, d, quality]) => {
                let overflow = if id < kind::SINGLE_COMMAND && quality & 1 == 1 { " OV" } else { "" };
                format!(": {}{}{overflow}", f32::from_le_bytes([a, b, c, d]), flags(quality, marks))
            }
            _ => format!(": qualifier {}", hex(element)),
        };
        if self.is_timed {
            let (&tag, after) = rest.split_first_chunk()?;
            let time = time::decode(tag).and_then(|time| jiff::Timestamp::from_millisecond(time.millis()).ok());
            text +=
                &time.map_or_else(|| format!(" at an invalid time, {}", hex(&tag)), |time| format!(" at {time:.3}"));
            rest = after;
        }
        Some((address, text, rest))
    }
}

/// The `names` of the bits that are set, from the highest down.
fn flags(byte: u8, names: &[&str]) -> String {
    names.iter().zip(0..).filter(|(_, place)| byte & 0x80 >> place != 0).flat_map(|(name, _)| [" ", name]).collect()
}

fn cause_name(cause: u8) -> String {
    let name = match cause {
        cause::SPONTANEOUS => "spontaneous",
        cause::INITIALISED => "initialised",
        cause::REQUEST => "request",
        cause::ACTIVATION => "activation",
        cause::CONFIRMATION => "confirmation",
        cause::DEACTIVATION => "deactivation",
        cause::DEACTIVATION_CONFIRMATION => "deactivation confirmed",
        cause::TERMINATION => "termination",
        cause::INTERROGATED => "interrogated",
        cause::UNKNOWN_TYPE => "unknown type",
        cause::UNKNOWN_CAUSE => "unknown cause",
        cause::UNKNOWN_STATION => "unknown station",
        cause::UNKNOWN_OBJECT => "unknown object",
        _ => "cause",
    };
    format!("{name} ({cause})")
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

    use super::*;

    fn frame(asdu: &[u8]) -> Vec<u8> {
        [&[0x68, u8::try_from(asdu.len() + 4).unwrap(), 2, 0, 6, 0], asdu].concat()
    }

    #[test]
    fn frames_are_put_into_words() {
        let event = [36, 1, 3, 0, 7, 0, 0xE9, 3, 0, 0, 0, 0x48, 0x41, 0x81, 0xE8, 3, 2, 3, 4, 5, 26];
        let bytes = [frame(&event), frame(&[1, 0x82, 0x54, 0, 7, 0, 9, 0, 0, 1, 0x40]), vec![1, 2]].concat();
        let lines: Vec<_> = Iec104Dissector::default().describe(&bytes).into_iter().map(|(_, text)| text).collect();
        let expected = [
            "I, N(S) 1, N(R) 3",
            "M_ME_TF_1 (36), spontaneous (3), station 7",
            "IOA 1001: 12.5 IV OV at 2026-05-04T03:02:01.000Z",
            "I, N(S) 1, N(R) 3",
            "M_SP_NA_1 (1), interrogated (20) negative, station 7",
            "IOA 9: on",
            "IOA 10: off NT",
            "a frame starts with 0x01 instead of 0x68: 01 02",
        ];
        assert_eq!(lines, expected);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::with_cases(2000)
        })]

        #[test]
        fn any_asdu_reads_the_same_however_it_is_cut(
            id in select(TYPES.map(|known| known.id).to_vec()),
            rest in vec(any::<u8>(), 0..40),
            piece in 1_usize..30,
        ) {
            let (mut dissector, bytes) = (Iec104Dissector::default(), frame(&[&[id], &rest[..]].concat()));
            let whole = dissector.describe(&bytes);
            prop_assert!(whole.len() >= 2);
            prop_assert_eq!(bytes.chunks(piece).flat_map(|bytes| dissector.describe(bytes)).collect::<Vec<_>>(), whole);
        }
    }
}
