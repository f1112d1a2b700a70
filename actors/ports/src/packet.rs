//! The few packets that are written by hand.

use std::net::{Ipv4Addr, SocketAddrV4};

const EVERY_STATION: [u8; 6] = [0xFF; 6];
const TCP: u8 = 6;

/// An Ethernet frame that tells all neighbours that `address` is at `station`.
pub(crate) fn gratuitous_arp(station: [u8; 6], address: Ipv4Addr) -> Vec<u8> {
    const ARP_REQUEST_FOR_IPV4: [u8; 10] = [0x08, 0x06, 0, 1, 0x08, 0x00, 6, 4, 0, 1];
    let address = address.octets();
    [&EVERY_STATION[..], &station, &ARP_REQUEST_FOR_IPV4, &station, &address, &[0; 6], &address].concat()
}

/// A TCP acknowledgement with numbers that fit no connection.
pub(crate) fn stray_ack(from: SocketAddrV4, to: SocketAddrV4) -> Vec<u8> {
    const BARE_ACK_WITH_A_WINDOW: [u8; 4] = [0x50, 0x10, 0x04, 0x00];
    let mut segment =
        [&from.port().to_be_bytes()[..], &to.port().to_be_bytes(), &[0; 8], &BARE_ACK_WITH_A_WINDOW, &[0; 4]].concat();
    let sum = checksum(&[&from.ip().octets()[..], &to.ip().octets(), &[0, TCP, 0, 20], &segment].concat());
    segment[16..18].copy_from_slice(&sum);
    segment
}

/// An ICMP echo request that carries `data`.
pub(crate) fn echo_request(data: &[u8]) -> Vec<u8> {
    let mut message = [&[8, 0, 0, 0, 0, 0, 0, 1], data].concat();
    let sum = checksum(&[&message[..], &[0]].concat());
    message[2..4].copy_from_slice(&sum);
    message
}

/// Whether `packet`, with or without its IP header, answers the request that carried `data`.
pub(crate) fn is_echo_reply(packet: &[u8], data: &[u8]) -> bool {
    packet.strip_suffix(data).and_then(<[u8]>::last_chunk::<8>).is_some_and(|header| header[0] == 0)
}

/// The Internet checksum of the whole words in `bytes`.
fn checksum(bytes: &[u8]) -> [u8; 2] {
    let add = |sum: u16, word: &[u8; 2]| {
        let (sum, has_carry) = sum.overflowing_add(u16::from_be_bytes(*word));
        sum + u16::from(has_carry)
    };
    (!bytes.as_chunks().0.iter().fold(0, add)).to_be_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_is_that_of_rfc_1071() {
        assert_eq!(checksum(&[0x00, 0x01, 0xF2, 0x03, 0xF4, 0xF5, 0xF6, 0xF7]), (!0xDDF2_u16).to_be_bytes());
    }

    #[test]
    fn a_request_is_not_taken_for_its_reply() {
        let mut message = echo_request(b"12345678");
        assert!(!is_echo_reply(&message, b"12345678"));
        message[0] = 0;
        assert!(is_echo_reply(&message, b"12345678") && !is_echo_reply(&message, b"87654321"));
    }
}
