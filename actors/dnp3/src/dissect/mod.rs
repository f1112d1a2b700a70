//! DNP3, in words.

pub(crate) mod objects;

use tandem_actor::{Dissector, Layer, Line, hex};

use crate::{
    link::{Deframer, Frame, control},
    request::{self, function},
    transport::{self, Transport},
};

/// Describes one direction of a connection.
#[derive(Debug, Default)]
pub struct Dnp3Dissector {
    deframer: Deframer,
    transport: Transport,
}

impl Dissector for Dnp3Dissector {
    fn describe(&mut self, bytes: &[u8]) -> Vec<Line> {
        let mut lines = Vec::new();
        self.deframer.push(bytes);
        loop {
            let frame = self.deframer.next_frame();
            let faults = 0..self.deframer.take_faults().0;
            lines.extend(faults.map(|_| (Layer::Link, "noise, or a frame with a wrong checksum".into())));
            let Some(frame) = frame else { return lines };
            lines.push((Layer::Link, describe_frame(&frame)));
            if let Some(&header) = frame.data.first() {
                let marks = flags(header, &["FIN", "FIR"]);
                lines.push((Layer::Transport, format!("segment {}{marks}", header & transport::SEQUENCE)));
            }
            self.transport.join(&frame.data).inspect(|fragment| describe_fragment(fragment, &mut lines));
        }
    }
}

fn describe_frame(frame: &Frame) -> String {
    let name = match frame.function() {
        control::RESET => "reset link",
        control::TEST => "test link",
        control::CONFIRMED_DATA => "confirmed data",
        control::DATA => "data",
        control::REQUEST_STATUS => "request link status",
        control::ACK => "ack",
        control::NACK => "nack",
        control::STATUS => "link status",
        control::NOT_SUPPORTED => "not supported",
        _ => "unknown function",
    };
    let Frame { source, destination, control, data } = frame;
    format!(
        "{name} from {source} to {destination},{} {} bytes",
        flags(*control, &["DIR", "PRM", "FCB", "FCV"]),
        data.len()
    )
}

fn describe_fragment(fragment: &[u8], lines: &mut Vec<Line>) {
    let (control, code, indications, objects) = match *fragment {
        [control, code @ function::RESPONSE..=u8::MAX, one, two, ref objects @ ..] => {
            (control, code, format!(", {}", describe_indications([one, two])), objects)
        }
        [control, code, ref objects @ ..] => (control, code, String::new(), objects),
        _ => return lines.push((Layer::Application, format!("a fragment that is cut short: {}", hex(fragment)))),
    };
    let (sequence, marks) = (control & request::control::SEQUENCE, flags(control, &["FIR", "FIN", "CON", "UNS"]));
    lines.push((Layer::Application, format!("{} {sequence}{marks}{indications}", function_name(code))));
    let has_values = matches!(code, function::WRITE..=function::DIRECT_OPERATE_NO_ACK | function::RESPONSE..);
    lines.extend(objects::describe(objects, has_values).into_iter().map(|text| (Layer::Object, text)));
}

pub(crate) fn describe_indications([one, two]: [u8; 2]) -> String {
    const IIN1: [&str; 8] = ["RESTART", "TROUBLE", "LOCAL", "NEED_TIME", "CLASS_3", "CLASS_2", "CLASS_1", "BROADCAST"];
    const IIN2: [&str; 8] =
        ["2.7", "2.6", "CONFIG_CORRUPT", "EXECUTING", "OVERFLOW", "PARAMETER_ERROR", "OBJECT_UNKNOWN", "NO_FUNCTION"];
    format!("IIN {}{}{}", hex(&[one, two]), flags(one, &IIN1), flags(two, &IIN2))
}

fn function_name(code: u8) -> String {
    let name = match code {
        function::CONFIRM => "confirm",
        function::READ => "read",
        function::WRITE => "write",
        function::SELECT => "select",
        function::OPERATE => "operate",
        function::DIRECT_OPERATE => "direct operate",
        function::DIRECT_OPERATE_NO_ACK => "direct operate with no reply",
        function::FREEZE => "freeze",
        function::FREEZE_NO_ACK => "freeze with no reply",
        function::FREEZE_CLEAR => "freeze and clear",
        function::FREEZE_CLEAR_NO_ACK => "freeze and clear with no reply",
        function::COLD_RESTART => "cold restart",
        function::WARM_RESTART => "warm restart",
        function::INITIALIZE_DATA => "initialise data",
        function::ASSIGN_CLASS => "assign class",
        function::OPEN_FILE => "open file",
        function::CLOSE_FILE => "close file",
        function::DELETE_FILE => "delete file",
        function::DESCRIBE_FILE => "describe file",
        function::ABORT_FILE => "abort file",
        function::ENABLE_UNSOLICITED => "enable unsolicited",
        function::DISABLE_UNSOLICITED => "disable unsolicited",
        function::DELAY_MEASUREMENT => "measure delay",
        function::RECORD_CURRENT_TIME => "record current time",
        function::RESPONSE => "response",
        function::UNSOLICITED_RESPONSE => "unsolicited response",
        function::AUTHENTICATE => "authentication request",
        function::AUTHENTICATION_ERROR => "authentication error",
        function::AUTHENTICATION_RESPONSE => "authentication response",
        _ => return format!("function {code}, sequence"),
    };
    format!("{name}, sequence")
}

/// The `names` of the bits that are set, from the highest down.
fn flags(byte: u8, names: &[&str]) -> String {
    let set = names.iter().zip(0..).filter(|(name, place)| !name.is_empty() && byte & 0x80 >> place != 0);
    set.flat_map(|(name, _)| [" ", name]).collect()
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select};

    use super::*;

    fn frame(fragment: &[u8]) -> Vec<u8> {
        Frame { control: control::DATA, destination: 1, source: 10, data: [&[0xC5], fragment].concat() }.bytes()
    }

    fn describe(fragment: &[u8]) -> Vec<String> {
        Dnp3Dissector::default().describe(&frame(fragment)).into_iter().map(|(_, text)| text).collect()
    }

    #[test]
    fn a_response_is_put_into_words() {
        let event = [32, 7, 0x28, 1, 0, 3, 0, 0x04, 0, 0, 0x48, 0x41, 0xE8, 3, 0, 0, 0, 0];
        let expected = [
            "data from 10 to 1, PRM 29 bytes",
            "segment 5 FIN FIR",
            "unsolicited response, sequence 2 FIR FIN CON UNS, IIN 80 08 RESTART OVERFLOW",
            "g32v7, 1 object",
            "  3: 12.5 COMM_LOST at 1970-01-01T00:00:01.000Z",
            "g1v1, 4 to 5",
            "  4: off",
            "  5: on",
        ];
        assert_eq!(describe(&[&[0xF2, 130, 0x80, 0x08][..], &event, &[1, 1, 0, 4, 5, 2]].concat()), expected);
    }

    #[test]
    fn requests_are_too() {
        assert_eq!(
            describe(&[0xC1, 1, 60, 2, 6, 30, 0, 0x17, 1, 9])[3..],
            ["g60v2, class 1, all", "g30v0, 1 object", "  9"]
        );
        let latch = describe(&[0xC1, 5, 12, 1, 0x17, 1, 7, 3, 1, 100, 0, 0, 0, 0, 0, 0, 0, 0, 99]);
        assert_eq!(latch[4..], ["  7: latch on, count 1, on 100 ms, off 0 ms, status 0", "not decoded: 63"]);
    }

    proptest! {
        #![proptest_config(crate::seeded(3000))]

        #[test]
        fn any_objects_are_described_in_bounded_space(
            code in select(vec![1, 2, 5]),
            group in select(vec![1, 2, 12, 22, 30, 32, 41, 50, 51, 60, 80]),
            variation in 0_u8..9,
            qualifier in select(vec![0, 1, 6, 7, 8, 0x17, 0x28]),
            rest in vec(prop_oneof![0_u8..3, any::<u8>()], 0..40),
        ) {
            let fragment = [&[0xC0, code, group, variation, qualifier], &rest[..]].concat();
            prop_assert!((4..=3 + 8 * fragment.len()).contains(&describe(&fragment).len()));
        }
    }
}
