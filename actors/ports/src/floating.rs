//! An IPv4 address that this host has only for as long as it keeps saying so.

use std::{
    io::{self, ErrorKind},
    net::{Ipv4Addr, SocketAddrV4},
    os::fd::AsRawFd,
};

use nix::{
    ifaddrs::getifaddrs,
    net::if_::InterfaceFlags,
    sys::socket::{LinkAddr, MsgFlags, sendto},
};
use rtnetlink::{
    AddressMessageBuilder, Handle,
    packet_route::address::{AddressAttribute, CacheInfo},
};
use socket2::{Domain, Protocol, Socket, Type};

use crate::packet;

/// The kernel removes the address this many seconds after it was last raised. It allows no less.
const LIFETIME: u32 = 1;
/// With a longer prefix than the host's own addresses, it changes no route and is never their primary.
const PREFIX: u8 = 32;

/// The floating address of one port. It needs `CAP_NET_ADMIN` and `CAP_NET_RAW`.
#[derive(Debug)]
pub struct Floating {
    port: SocketAddrV4,
    interface: String,
    netlink: Handle,
    ethernet: Socket,
}

impl Floating {
    /// Gets ready to put the address of `port` on `interface`.
    pub fn new(port: SocketAddrV4, interface: &str) -> io::Result<Self> {
        let ethernet = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        let (connection, netlink, _) = rtnetlink::new_connection()?;
        tokio::spawn(connection);
        Ok(Self { port, interface: interface.into(), netlink, ethernet })
    }

    /// Checks that the interface is there, and has a carrier.
    pub fn check(&self) -> io::Result<()> {
        let (_, has_carrier) = self.link()?;
        if has_carrier { Ok(()) } else { Err(io::Error::new(ErrorKind::NetworkDown, "it has no carrier")) }
    }

    /// Adds the address for a second, or keeps it for another. So it leaves a node that dies or hangs.
    pub async fn raise(&self) -> io::Result<()> {
        let mut request = self.netlink.address().add(self.index()?, (*self.port.ip()).into(), PREFIX).replace();
        let mut lifetime = CacheInfo::default();
        (lifetime.ifa_preferred, lifetime.ifa_valid) = (LIFETIME, LIFETIME);
        request.message_mut().attributes.push(AddressAttribute::CacheInfo(lifetime));
        request.execute().await.map_err(io::Error::other)
    }

    /// Removes the address now, if it is there.
    pub async fn lower(&self) {
        if let Ok(index) = self.index() {
            let address = AddressMessageBuilder::<Ipv4Addr>::new().index(index).address(*self.port.ip(), PREFIX);
            self.netlink.address().del(address.build()).execute().await.ok();
        }
    }

    /// Tells the neighbours where the address is now.
    pub fn announce(&self) -> io::Result<()> {
        let (link, _) = self.link()?;
        let frame = packet::gratuitous_arp(link.addr().unwrap_or_default(), *self.port.ip());
        sendto(self.ethernet.as_raw_fd(), &frame, &link, MsgFlags::empty())?;
        Ok(())
    }

    /// Ends the connection that `caller` had with another node at this address.
    ///
    /// The caller answers a stray acknowledgement with its own numbers, and this host's kernel, which
    /// knows of no such connection, answers that with a reset that the caller believes.
    pub fn prod(&self, caller: SocketAddrV4) -> io::Result<()> {
        let socket = Socket::new(Domain::IPV4, Type::RAW.nonblocking(), Some(Protocol::TCP))?;
        socket.bind(&SocketAddrV4::new(*self.port.ip(), 0).into())?;
        socket.send_to(&packet::stray_ack(self.port, caller), &SocketAddrV4::new(*caller.ip(), 0).into()).map(drop)
    }

    fn index(&self) -> io::Result<u32> {
        Ok(nix::net::if_::if_nametoindex(self.interface.as_str())?)
    }

    fn link(&self) -> io::Result<(LinkAddr, bool)> {
        let mut entries = getifaddrs()?.filter(|entry| entry.interface_name == self.interface);
        // `IFF_RUNNING` may lag the carrier by a second.
        let carrier = InterfaceFlags::IFF_UP | InterfaceFlags::IFF_LOWER_UP;
        let link = entries.find_map(|entry| Some((*entry.address?.as_link_addr()?, entry.flags.contains(carrier))));
        link.ok_or_else(|| io::Error::new(ErrorKind::NotFound, "there is no such interface"))
    }
}
