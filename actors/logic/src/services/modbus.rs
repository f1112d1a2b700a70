//! The requests of the Modbus client blocks, and what their replies come to.

use tandem_actor::{Call, Plant};
use tandem_config::{Address, Device, DeviceProtocol};

use super::{
    Services,
    calls::{Topic, millis},
    is_called, whole,
};

const BAD_FUNCTION: f64 = 3.0;
const BAD_UNIT: f64 = 4.0;
const BAD_REGISTER: f64 = 5.0;
const BAD_COUNT: f64 = 6.0;
const BAD_PORT: f64 = 7.0;
const BAD_REPLY: f64 = 11.0;
const BAD_HOST: f64 = 14.0;
pub(super) const NOT_SENT: f64 = 15.0;
pub(super) const NO_CONNECTION: f64 = 16.0;

/// A `register` counts from 1 in its table, as in 40001 and 400001.
fn request(function: i64, register: i64, count: i64, words: &[u16]) -> Result<Vec<u8>, f64> {
    let (table, most) = match function {
        1 => (0, 2000),
        2 => (1, 2000),
        3 => (4, 125),
        4 => (3, 125),
        5 => (0, 1),
        6 => (4, 1),
        15 => (0, 1968),
        16 => (4, 123),
        _ => return Err(BAD_FUNCTION),
    };
    let is_short = (1..=9999).contains(&(register - 10_000 * table));
    let first = u16::try_from(register - table * if is_short { 10_000 } else { 100_000 } - 1).or(Err(BAD_REGISTER))?;
    let count = u16::try_from(count)
        .ok()
        .filter(|&count| (1..=most).contains(&count) && first.checked_add(count - 1).is_some());
    let (count, word) = (count.ok_or(BAD_COUNT)?, words.first().copied().unwrap_or(0));
    let mut data: Vec<_> = match function {
        15 => words.iter().flat_map(|word| word.to_le_bytes()).take(count.div_ceil(8).into()).collect(),
        16 => words.iter().take(count.into()).flat_map(|word| word.to_be_bytes()).collect(),
        _ => Vec::new(),
    };
    if let Some(last) = data.last_mut() {
        *last &= u8::MAX >> if function == 15 { count.wrapping_neg() % 8 } else { 0 };
        data.insert(0, data.len().to_le_bytes()[0]);
    }
    let second = match function {
        5 => 0xFF00 * (word & 1),
        6 => word,
        _ => count,
    };
    Ok([&function.to_le_bytes()[..1], &first.to_be_bytes(), &second.to_be_bytes(), &data].concat())
}

/// What has been read is added to `words`, with the first of sixteen states as the lowest bit.
pub(super) fn status(request: &[u8], reply: &[u8], words: &mut Vec<u16>) -> f64 {
    let (function, count) = (request[0], usize::from(u16::from_be_bytes([request[3], request[4]])));
    match (function, reply) {
        (_, &[code, exception]) if code == function | 0x80 => match exception {
            1..=3 => return 23.0 + f64::from(exception),
            6 => return 30.0,
            _ => return 29.0,
        },
        (1 | 2, [code, _, data @ ..]) if *code == function && data.len() == count.div_ceil(8) => {
            words.resize(count.div_ceil(16), 0);
            (0..count).for_each(|bit| words[bit / 16] |= u16::from(data[bit / 8] >> (bit % 8) & 1) << (bit % 16));
        }
        (3 | 4, [code, _, data @ ..]) if *code == function && data.len() == 2 * count => {
            words.extend(data.as_chunks().0.iter().copied().map(u16::from_be_bytes));
        }
        (5.., _) if *reply == request[..5] => {}
        _ => return BAD_REPLY,
    }
    0.0
}

impl<P: Plant> Services<P> {
    /// It goes to a device of the site: at the `host` and `port`, or with no host on the serial port of that number.
    pub(super) fn call_modbus(&mut self, host: Option<&str>, numbers: [f64; 6]) -> Result<f64, f64> {
        let ([port, unit, function, register, count, patience], words) = (numbers, std::mem::take(&mut self.taken));
        let request = request(whole(function), whole(register), whole(count), &words)?;
        let is_there = |device: &&Device| {
            device.nodes.iter().any(|&node| match (device.port.on(node), host) {
                (Some(Address::Tcp(known)), Some(host)) => {
                    known.eq_ignore_ascii_case(&format!("{}:{port}", host.trim()))
                }
                (Some(Address::Serial(_)), None) => is_called(&device.port.name, &format!("serial{port}")),
                _ => false,
            })
        };
        let mut there = self.site.devices.iter().filter(is_there).peekable();
        there.peek().ok_or(host.map_or(BAD_PORT, |_| BAD_HOST))?;
        let is_unit =
            |it: &&Device| matches!(&it.protocol, DeviceProtocol::Modbus(it) if f64::from(it.unit.number) == unit);
        // Of two, the one that is not chosen may have the interlock, or the right number to dial.
        let [device] = there.filter(is_unit).collect::<Vec<_>>()[..] else { return Err(BAD_UNIT) };
        let call = Call::Relay(device.name.clone(), request.clone());
        let patience = millis(if patience > 0.0 { patience.clamp(20.0, 300_000.0) } else { 200.0 });
        self.call(Topic::Modbus(request), call, patience).ok_or(NOT_SENT)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_has_only_what_was_asked_for() {
        assert_eq!(request(15, 20, 10, &[0xFDCD, 7]), Ok(vec![15, 0, 19, 0, 10, 2, 0xCD, 0x01]));
        assert_eq!([40_001, 400_001, 465_536].map(|register| request(3, register, 1, &[]).unwrap()[2]), [0, 0, 255]);
        for (function, register, count, status) in [
            (7, 1, 1, BAD_FUNCTION),
            (3, 40_000, 1, BAD_REGISTER),
            (3, 30_001, 1, BAD_REGISTER),
            (1, 0, 1, BAD_REGISTER),
            (1, 65_537, 1, BAD_REGISTER),
            (3, 465_536, 2, BAD_COUNT),
            (3, 40_001, 0, BAD_COUNT),
            (16, 40_001, 124, BAD_COUNT),
        ] {
            assert_eq!(request(function, register, count, &[]), Err(status), "{function} {register} {count}");
        }
    }

    #[test]
    fn a_reply_that_does_not_fit_gives_no_data() {
        let (read, write, mut words) = ([3, 0, 0, 0, 2], [6, 0, 1, 0, 2], Vec::new());
        for (request, reply) in
            [(read, &[][..]), (read, &[3, 2, 0, 1]), (read, &[4, 4, 0, 1, 0, 2]), (write, &[6, 0, 1, 0, 3])]
        {
            assert_eq!((status(&request, reply, &mut words), words.len()), (BAD_REPLY, 0));
        }
    }
}
