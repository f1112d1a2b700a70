//! Readers for the kinds of value in keys and columns.

use std::{fmt::Display, net::Ipv4Addr, ops::RangeInclusive};

use crate::findings::{Flaw, quoted};

fn not(text: &str, what: &str, cure: impl Into<String>) -> Flaw {
    let message = if text.is_empty() { "it has no value".into() } else { format!("{} is not {what}", quoted(text)) };
    Flaw::new(message, cure)
}

pub(super) fn integer<T>(range: RangeInclusive<T>) -> impl Fn(&str) -> Result<T, Flaw>
where
    T: TryFrom<i64> + PartialOrd + Display,
{
    move |text| {
        let cure = || format!("write a whole number from {} to {}", range.start(), range.end());
        let number: i64 = text.parse().map_err(|_| not(text, "a whole number", cure()))?;
        let number = T::try_from(number).ok().filter(|number| range.contains(number));
        number.ok_or_else(|| Flaw::new(format!("{} is out of range", quoted(text)), cure()))
    }
}

/// The number of a word up to `last`, or -1 for none.
pub(super) fn word_or_off(last: i32) -> impl Fn(&str) -> Result<Option<u32>, Flaw> {
    move |text| Ok(integer(-1..=last)(text)?.try_into().ok())
}

pub(super) fn boolean(text: &str) -> Result<bool, Flaw> {
    match &*text.to_lowercase() {
        "y" | "yes" | "1" => Ok(true),
        "n" | "no" | "0" => Ok(false),
        _ => Err(not(text, "yes or no", "write Y or N")),
    }
}

/// Like [`boolean`], where any other number is yes too.
pub(super) fn flag(text: &str) -> Result<bool, Flaw> {
    text.parse().map_or_else(|_| boolean(text), |number: i64| Ok(number != 0))
}

pub(super) fn mask(text: &str) -> Result<u32, Flaw> {
    let digits = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text);
    let is_sound = digits.len() <= 8 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    let mask = u32::from_str_radix(digits, 16).ok().filter(|_| is_sound);
    mask.ok_or_else(|| not(text, "a mask of groups", "write up to 8 hex digits, such as 00000001"))
}

pub(super) fn float_deadband(text: &str) -> Result<f64, Flaw> {
    let size = text.parse().ok().filter(|size| (0.0..=f32::MAX.into()).contains(size));
    size.map(f64::abs).ok_or_else(|| not(text, "a deadband", "write 0 or more, with a decimal point, such as 0.5"))
}

pub(super) fn ip_address(text: &str) -> Result<Ipv4Addr, Flaw> {
    let cure = "write four numbers up to 255 with no leading zeros, such as 192.0.2.10";
    text.parse().map_err(|_| not(text, "an IPv4 address", cure))
}

/// An address that can be connected to.
pub(super) fn server(text: &str) -> Result<Ipv4Addr, Flaw> {
    let is_of_one_host = |it: &Ipv4Addr| !(it.is_unspecified() || it.is_multicast() || it.is_broadcast());
    let address = Some(ip_address(text)?).filter(is_of_one_host);
    address.ok_or_else(|| not(text, "the address of one host", "write that of the server"))
}
