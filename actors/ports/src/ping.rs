use std::{io, net::Ipv4Addr};

use socket2::{Domain, Protocol, Socket, Type};
use tokio::net::UdpSocket;

use crate::packet;

/// Sends one ICMP echo request that carries `token`, and waits for ever for its reply.
///
/// It needs a group within `net.ipv4.ping_group_range`, or else `CAP_NET_RAW`.
pub async fn ping(address: Ipv4Addr, token: [u8; 8]) -> io::Result<()> {
    let open = |kind: Type| Socket::new(Domain::IPV4, kind.nonblocking(), Some(Protocol::ICMPV4));
    let socket = UdpSocket::from_std(open(Type::DGRAM).or_else(|_| open(Type::RAW))?.into())?;
    socket.connect((address, 0)).await?;
    socket.send(&packet::echo_request(token)).await?;
    let mut reply = [0; 128];
    loop {
        let size = socket.recv(&mut reply).await?;
        if packet::is_echo_reply(&reply[..size], token) {
            return Ok(());
        }
    }
}
