//! Serial ports, and the route that passes one through to a TCP connection.

use std::time::Duration;

use toml::de::DeValue;

use crate::{
    problem::{Flaw, quoted},
    settings::{Section, value},
};

/// One serial port, on one node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// Its device file.
    pub path: String,
    /// Bits a second.
    pub baud: u32,
    /// What a character is made of.
    pub format: Format,
    /// What is done to get a turn on the line.
    pub mode: Mode,
    /// Whether the port hears what it sends. If that is not said, a protocol may find out.
    pub echo: Option<bool>,
    /// The least time from the last byte heard to the first one sent.
    pub response_delay: Duration,
}

/// Such as 8N1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    /// 7 or 8.
    pub data_bits: u8,
    /// The bit that follows them.
    pub parity: Parity,
    /// 1 or 2.
    pub stop_bits: u8,
}

/// What a character's extra bit makes the number of its ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parity {
    /// There is no such bit.
    None,
    /// Even.
    Even,
    /// Odd.
    Odd,
}

/// What is done to get a turn on the line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Nothing. RTS is left alone, or held at this level.
    Rs232(Option<bool>),
    /// It waits until the line is quiet.
    Rs485,
    /// It raises RTS for as long as it sends, as a radio needs.
    Keyed(Keying),
    /// A Hayes modem makes or answers a call.
    DialUp(Modem),
}

/// The delays around a keyed transmission.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Keying {
    /// From raising RTS to the first byte.
    pub warmup: Duration,
    /// From the last bit to dropping RTS.
    pub postamble: Duration,
    /// If CTS means a busy channel: how long that must have been free, and at most how much longer by chance.
    pub avoidance: Option<(Duration, Duration)>,
}

/// A Hayes modem.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Modem {
    /// The command that sets it up, and checks that it is there.
    pub init: String,
    /// The command that goes before a number.
    pub dial_prefix: String,
    /// How long a call may take to connect.
    pub connect_timeout: Duration,
    /// How long a call may be silent.
    pub hang_up_after: Duration,
    /// The time between checks while there is no call.
    pub check_period: Duration,
}

/// A telephone number.
pub(crate) fn read_number(value: &DeValue<'_>) -> Result<String, Flaw> {
    let number = value::text(value)?.trim();
    if (1..=40).contains(&number.len()) && number.chars().all(|c| c.is_ascii_digit() || " +-,*#()W".contains(c)) {
        return Ok(number.into());
    }
    Err(Flaw::new(format!("{} cannot be dialled", quoted(number)), "write up to 40 digits and + - , * # ( ) W"))
}

impl Settings {
    /// A port at `path` with 8N1, and nothing special.
    pub fn plain(path: &str, baud: u32) -> Self {
        let format = Format { data_bits: 8, parity: Parity::None, stop_bits: 1 };
        Self { path: path.into(), baud, format, mode: Mode::Rs232(None), echo: None, response_delay: Duration::ZERO }
    }

    /// How long `count` characters take on the line.
    pub fn time_of(&self, count: usize) -> Duration {
        let Format { data_bits, parity, stop_bits } = self.format;
        let bits = 1 + data_bits + u8::from(parity != Parity::None) + stop_bits;
        Duration::from_secs_f64(count as f64 * f64::from(bits) / f64::from(self.baud))
    }

    /// The longest that the port's own delays hold a frame up on a line that is free.
    pub fn longest_delay(&self) -> Duration {
        let Mode::Keyed(Keying { warmup, postamble, avoidance }) = self.mode else { return self.response_delay };
        self.response_delay + warmup + postamble + avoidance.map_or(Duration::ZERO, |(fixed, random)| fixed + random)
    }

    /// The longest that its modem, if it has one, takes to end one call and make another.
    pub fn time_to_call(&self) -> Duration {
        if let Mode::DialUp(modem) = &self.mode {
            modem.connect_timeout + Duration::from_secs(10)
        } else {
            Duration::ZERO
        }
    }

    /// Reads all but the path.
    pub(crate) fn read(section: &mut Section<'_>) -> Self {
        let modes: [(_, fn(&mut Section<'_>) -> _); 6] = [
            ("rs232", |_| Mode::Rs232(None)),
            ("rts-on", |_| Mode::Rs232(Some(true))),
            ("rts-off", |_| Mode::Rs232(Some(false))),
            ("rs485", |_| Mode::Rs485),
            ("keyed", read_keying),
            ("dial-up", read_modem),
        ];
        let plain = Format { data_bits: 8, parity: Parity::None, stop_bits: 1 };
        Self {
            path: String::new(),
            baud: section.optional("baud", value::integer(50..=4_000_000)).unwrap_or(9600),
            format: section.optional("format", read_format).unwrap_or(plain),
            mode: section.optional("mode", value::word("mode", &modes)).unwrap_or(modes[0].1)(section),
            echo: section.optional("echo", value::boolean),
            response_delay: delay(section, "response_delay").unwrap_or_default(),
        }
    }
}

fn delay(section: &mut Section<'_>, key: &'static str) -> Option<Duration> {
    section.optional(key, value::duration("0ms", "65535ms"))
}

fn read_keying(section: &mut Section<'_>) -> Mode {
    let [warmup, postamble, fixed, random] =
        ["warmup", "postamble", "fixed_delay", "random_delay"].map(|key| delay(section, key).unwrap_or_default());
    Mode::Keyed(Keying { warmup, postamble, avoidance: (!(fixed + random).is_zero()).then_some((fixed, random)) })
}

fn read_modem(section: &mut Section<'_>) -> Mode {
    let mut time =
        |key, usual, most| section.optional(key, value::duration("1s", most)).unwrap_or(Duration::from_secs(usual));
    Mode::DialUp(Modem {
        connect_timeout: time("connect_timeout", 60, "2m"),
        hang_up_after: time("hang_up_after", 30, "24h"),
        check_period: time("check_period", 60, "24h"),
        init: section.optional("init", read_command).unwrap_or("ATE0Q0V0&C1&D2".into()),
        dial_prefix: section.optional("dial_prefix", read_command).unwrap_or("ATDT".into()),
    })
}

fn read_command(value: &DeValue<'_>) -> Result<String, Flaw> {
    let text = value::text(value)?.trim();
    if text.len() <= 200 && text.to_lowercase().starts_with("at") && text.chars().all(|c| (' '..='~').contains(&c)) {
        return Ok(text.into());
    }
    Err(Flaw::new(format!("{} is not a modem command", quoted(text)), "write one line that begins with AT"))
}

fn read_format(value: &DeValue<'_>) -> Result<Format, Flaw> {
    let text = value::text(value)?;
    let wrong = || {
        let cure = "write 7 or 8 data bits, parity N, E or O, and 1 or 2 stop bits, such as \"8E1\"";
        Flaw::new(format!("{} is not a character format", quoted(text)), cure)
    };
    let [data @ (b'7' | b'8'), parity, stop @ (b'1' | b'2')] = *text.replace(['-', ' '], "").as_bytes() else {
        return Err(wrong());
    };
    let parity = match parity.to_ascii_uppercase() {
        b'N' => Parity::None,
        b'E' => Parity::Even,
        b'O' => Parity::Odd,
        _ => return Err(wrong()),
    };
    Ok(Format { data_bits: data - b'0', parity, stop_bits: stop - b'0' })
}

/// A route that passes bytes between its master and a serial port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Terminal {
    /// How long a connection may be silent in both directions.
    pub idle_timeout: Duration,
}

impl Terminal {
    pub(crate) fn read(section: &mut Section<'_>) -> Self {
        let idle_timeout = section.optional("idle_timeout", value::duration("1s", "24h"));
        Self { idle_timeout: idle_timeout.unwrap_or(Duration::from_secs(600)) }
    }
}
