//! Readers for the kinds of value in `site.toml`.

use std::{
    fmt::Display,
    net::{IpAddr, SocketAddr},
    ops::RangeInclusive,
    time::Duration,
};

use jiff::{SignedDuration, tz::TimeZone};
use toml::de::DeValue;

use crate::{
    problem::{Flaw, quoted},
    source::Files,
};

pub(crate) fn mismatch(value: &DeValue<'_>, expected: &str, cure: impl Into<String>) -> Flaw {
    Flaw::new(format!("expected {expected}, found a TOML {}", value.type_str()), cure)
}

pub(crate) fn text<'a>(value: &'a DeValue<'_>) -> Result<&'a str, Flaw> {
    value.as_str().ok_or_else(|| mismatch(value, "text", "put it in double quotes"))
}

pub(crate) fn boolean(value: &DeValue<'_>) -> Result<bool, Flaw> {
    value.as_bool().ok_or_else(|| mismatch(value, "true or false", "write true or false, without quotes"))
}

pub(crate) fn integer<T>(range: RangeInclusive<T>) -> impl Fn(&DeValue<'_>) -> Result<T, Flaw>
where
    T: TryFrom<i64> + PartialOrd + Display,
{
    move |value| {
        let cure = format!("write a whole number from {} to {}, without quotes", range.start(), range.end());
        let integer = value.as_integer().ok_or_else(|| mismatch(value, "a whole number", &cure))?;
        let number = i64::from_str_radix(integer.as_str(), integer.radix()).ok().and_then(|n| T::try_from(n).ok());
        number
            .filter(|number| range.contains(number))
            .ok_or_else(|| Flaw::new(format!("{integer} is out of range"), cure))
    }
}

pub(crate) fn number(value: &DeValue<'_>) -> Result<f64, Flaw> {
    let number = match value {
        DeValue::Float(number) => number.as_str().parse().ok().filter(|number: &f64| number.abs() < 1e300),
        _ => integer(i64::MIN..=i64::MAX)(value).ok().map(|number| number as f64),
    };
    number.ok_or_else(|| mismatch(value, "a finite number", "write one such as 12.5, without quotes"))
}

/// The path of one of the site's files.
pub(crate) fn file(files: &Files<'_>) -> impl Fn(&DeValue<'_>) -> Result<String, Flaw> {
    move |value| {
        let (name, cure) = (text(value)?, "give its path, relative to this file");
        let missing = || Flaw::new(format!("there is no file {:?}", files.path(Some(name))), cure);
        files.has(name).then(|| name.to_owned()).ok_or_else(missing)
    }
}

/// Likewise, of one whose text leaves the site, and which must therefore be within its folder.
pub(crate) fn inner_file(files: &Files<'_>) -> impl Fn(&DeValue<'_>) -> Result<String, Flaw> {
    move |value| match text(value)? {
        name if files.leads_outside(name) => {
            Err(Flaw::new(format!("{} leads out of the site's folder", quoted(name)), "keep a copy beside this file"))
        }
        _ => file(files)(value),
    }
}

pub(crate) fn time_zone(value: &DeValue<'_>) -> Result<TimeZone, Flaw> {
    let name = text(value)?.trim();
    let cure = "write a name such as \"Europe/Berlin\", or a POSIX rule such as \"CET-1\" for UTC+1 all year";
    crate::iec104::time_zone(name).ok_or_else(|| Flaw::new(format!("{} is no time zone", quoted(name)), cure))
}

pub(crate) fn parse_time(text: &str) -> Option<Duration> {
    // "1,000ms" could be a second or a millisecond.
    Duration::try_from(text.trim().parse::<SignedDuration>().ok().filter(|_| !text.contains(','))?).ok()
}

pub(crate) fn duration(least: &'static str, most: &'static str) -> impl Fn(&DeValue<'_>) -> Result<Duration, Flaw> {
    move |value| {
        let cure = format!("write a time from \"{least}\" to \"{most}\", in quotes and with a unit: ms, s, m or h");
        let text = value.as_str().ok_or_else(|| mismatch(value, "a time", &cure))?;
        match parse_time(text) {
            None => Err(Flaw::new(format!("{} is not a time", quoted(text)), cure)),
            Some(time) if (parse_time(least)..=parse_time(most)).contains(&Some(time)) => Ok(time),
            Some(_) => Err(Flaw::new(format!("{} is out of range", quoted(text)), cure)),
        }
    }
}

/// Like [`duration`], where `"0s"` gives none.
pub(crate) fn duration_or_never(
    least: &'static str,
    most: &'static str,
) -> impl Fn(&DeValue<'_>) -> Result<Option<Duration>, Flaw> {
    move |value| match value.as_str().and_then(parse_time) {
        Some(Duration::ZERO) => Ok(None),
        _ => duration(least, most)(value).map(Some),
    }
}

/// A number of bytes, such as `"1.5GB"`. The units are decimal.
pub(crate) fn size(least: &'static str, most: &'static str) -> impl Fn(&DeValue<'_>) -> Result<u64, Flaw> {
    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "what saturates is out of range")]
    let parse = |text: &str| {
        let text = text.trim().to_lowercase();
        let (number, unit) = text.split_at(text.find(|c: char| c != '.' && !c.is_ascii_digit())?);
        let (_, bytes) = [("kb", 1e3), ("mb", 1e6), ("gb", 1e9)].into_iter().find(|(name, _)| *name == unit.trim())?;
        Some((number.parse::<f64>().ok()? * bytes).round() as u64)
    };
    move |value| {
        let cure = format!("write a size from \"{least}\" to \"{most}\", in quotes and with a unit: MB or GB");
        let text = value.as_str().ok_or_else(|| mismatch(value, "a size", &cure))?;
        match parse(text) {
            None => Err(Flaw::new(format!("{} is not a size", quoted(text)), cure)),
            Some(bytes) if (parse(least)..=parse(most)).contains(&Some(bytes)) => Ok(bytes),
            Some(_) => Err(Flaw::new(format!("{} is out of range", quoted(text)), cure)),
        }
    }
}

/// One value, or a list of them.
pub(crate) fn list<'a, T>(
    read: impl Fn(&'a DeValue<'a>) -> Result<T, Flaw>,
) -> impl Fn(&'a DeValue<'a>) -> Result<Vec<T>, Flaw> {
    move |value| match value.as_array() {
        Some(items) if items.is_empty() => Err(Flaw::new("the list is empty", "name at least one, or remove the key")),
        Some(items) => items.iter().map(|item| read(item.get_ref())).collect(),
        None => Ok(vec![read(value)?]),
    }
}

/// The IPv4 address of one host.
pub(crate) fn one_host(value: &DeValue<'_>) -> Result<std::net::Ipv4Addr, Flaw> {
    let text = text(value)?;
    text.trim().parse().ok().filter(|&address| super::cluster::is_of_one_host(address)).ok_or_else(|| {
        Flaw::new(format!("{} is not the IPv4 address of one host", quoted(text)), "write it like \"192.0.2.1\"")
    })
}

/// An IP address and port to listen on.
pub(crate) fn socket(value: &DeValue<'_>) -> Result<SocketAddr, Flaw> {
    let text = text(value)?;
    text.trim().parse().ok().filter(|address: &SocketAddr| address.port() != 0).ok_or_else(|| {
        Flaw::new(format!("{} is not an IP address and port", quoted(text)), "write it like \"127.0.0.1:20000\"")
    })
}

/// A host name or IP address, and a port, to connect to.
pub(crate) fn host_and_port(value: &DeValue<'_>) -> Result<String, Flaw> {
    let text = text(value)?.trim();
    if is_host_and_port(text) {
        return Ok(text.to_owned());
    }
    Err(Flaw::new(format!("{} is not a host and port", quoted(text)), "write it like \"192.0.2.10:502\""))
}

/// A host name or an IP address.
pub(crate) fn host(value: &DeValue<'_>) -> Result<String, Flaw> {
    let text = text(value)?.trim();
    if text.parse::<IpAddr>().is_ok() || (!text.contains(':') && is_host_and_port(&format!("{text}:1"))) {
        return Ok(text.to_owned());
    }
    Err(Flaw::new(format!("{} is no host name or IP address", quoted(text)), "write it like \"rtu-a.example\""))
}

pub(crate) fn is_host_and_port(text: &str) -> bool {
    let is_named = text.rsplit_once(':').is_some_and(|(host, port)| {
        host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
            && host.chars().any(|c| c.is_ascii_alphabetic())
            && port.parse::<u16>().is_ok_and(|port| port != 0)
    });
    is_named || text.parse().is_ok_and(|address: SocketAddr| address.port() != 0)
}

/// A file of the node's host, such as a device.
pub(crate) fn absolute_path(value: &DeValue<'_>) -> Result<String, Flaw> {
    let path = text(value)?.trim();
    if path.starts_with('/') && !path.contains(char::is_control) {
        return Ok(path.to_owned());
    }
    Err(Flaw::new(format!("{} is not a whole path", quoted(path)), "write it from the root, like \"/dev/ttyUSB0\""))
}

pub(crate) fn word<T: Copy>(what: &str, choices: &[(&str, T)]) -> impl Fn(&DeValue<'_>) -> Result<T, Flaw> {
    move |value| choose(what, text(value)?, choices)
}

/// The choice that `word` names, in any letter case and with `_` or a space for `-`.
pub(crate) fn choose<T: Copy>(what: &str, word: &str, choices: &[(&str, T)]) -> Result<T, Flaw> {
    let plain = word.trim().to_lowercase().replace([' ', '_'], "-");
    let found = choices.iter().find(|(name, _)| *name == plain);
    found.map(|&(_, choice)| choice).ok_or_else(|| Flaw::unknown(what, word, choices.iter().map(|(name, _)| *name)))
}

/// Names of sites, nodes, ports, devices and routes go into bus keys, columns and URLs.
pub(crate) fn check_name(name: &str) -> Result<(), Flaw> {
    if (1..=64).contains(&name.len()) && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)) {
        return Ok(());
    }
    Err(Flaw::new(format!("{} cannot be a name", quoted(name)), "use up to 64 letters, digits, - and _"))
}
