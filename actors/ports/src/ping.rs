use std::{io, net::Ipv4Addr};

use socket2::{Domain, Protocol, Socket, Type};
use tokio::net::UdpSocket;

use crate::packet;

/// Room for the longest IP header, and that of ICMP.
const HEADERS: usize = 68;

/// Sends one ICMP echo request that carries `data` over at most so many `hops`, and waits for ever for its reply.
///
/// It needs a group within `net.ipv4.ping_group_range`, or else `CAP_NET_RAW`.
pub async fn ping(address: Ipv4Addr, data: &[u8], hops: Option<u8>) -> io::Result<()> {
    let open = |kind: Type| Socket::new(Domain::IPV4, kind.nonblocking(), Some(Protocol::ICMPV4));
    let socket = UdpSocket::from_std(open(Type::DGRAM).or_else(|_| open(Type::RAW))?.into())?;
    hops.map(|hops| socket.set_ttl(hops.into())).transpose()?;
    socket.connect((address, 0)).await?;
    socket.send(&packet::echo_request(data)).await?;
    let mut reply = vec![0; HEADERS + data.len()];
    loop {
        let size = socket.recv(&mut reply).await?;
        if packet::is_echo_reply(&reply[..size], data) {
            return Ok(());
        }
    }
}
