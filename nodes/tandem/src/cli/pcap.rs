//! Writes traffic as a pcap file. The bytes, addresses and times are real; the TCP around them is made up.

use std::{
    collections::HashMap,
    fs::File,
    io::Write,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    path::Path,
};

use anyhow::{Context, Result};
use etherparse::PacketBuilder;

use crate::report::{Passage, Traffic, Utc};

/// Says that times are in nanoseconds.
const MAGIC: u32 = 0xA1B2_3C4D;
/// Version 2.4, as two little-endian halves.
const VERSION: u32 = 0x0004_0002;
/// Packets begin with their IP header.
const RAW_IP: u32 = 101;
const SEGMENT_BYTES: usize = 32 << 10;
const HOPS: u8 = 64;
/// A serial line has no addresses.
const SERIAL_ENDS: [SocketAddr; 2] =
    [SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 1), SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 49152)];

pub(super) struct Pcap {
    file: File,
    pub(super) bytes: u64,
    keeps_ports: bool,
    /// By client and server: the next sequence number of each.
    connections: HashMap<[SocketAddr; 2], [u32; 2]>,
    /// So that a connection that comes again on the same ports is seen to be new.
    next_start: u32,
}

#[derive(Clone, Copy)]
enum Segment<'a> {
    Syn,
    Data(&'a [u8]),
    Fin,
}

impl Pcap {
    pub(super) fn create(path: &Path, keeps_ports: bool) -> Result<Self> {
        let header = [MAGIC, VERSION, 0, 0, u16::MAX.into(), RAW_IP].map(u32::to_le_bytes);
        let file = File::create(path).and_then(|mut file| file.write_all(header.as_flattened()).map(|()| file));
        let file = file.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { file, bytes: 0, keeps_ports, connections: HashMap::new(), next_start: 0 })
    }

    /// Makes Wireshark show that something is missing.
    pub(super) fn note_gap(&mut self) {
        self.connections.values_mut().flatten().for_each(|next| *next = next.wrapping_add(1));
    }

    pub(super) fn add(
        &mut self,
        Traffic { time, duty, protocol, local, peer, passage, bytes, .. }: &Traffic,
    ) -> Result<()> {
        let is_server = duty.starts_with("route.") && protocol != "smtp";
        let ends = local.zip(*peer).map(|(local, peer)| if is_server { [peer, local] } else { [local, peer] });
        let mut ends = ends.unwrap_or(SERIAL_ENDS);
        let standard = [("dnp3", 20000), ("iec104", 2404), ("modbus", 502), ("modbus-rtu", 49152)]
            .into_iter()
            .find(|(name, _)| name == protocol);
        standard.filter(|_| !self.keeps_ports).inspect(|&(_, port)| ends[1].set_port(port));
        if *passage == Passage::Opened || !self.connections.contains_key(&ends) {
            self.next_start = self.next_start.wrapping_add(1 << 20);
            self.connections.insert(ends, [self.next_start; 2]);
            [(0, Segment::Syn), (1, Segment::Syn), (0, Segment::Data(&[]))]
                .into_iter()
                .try_for_each(|(from, segment)| self.write(*time, ends, from, segment))?;
        }
        let from = usize::from(is_server != (*passage == Passage::Received));
        let bytes = bytes.split_whitespace().map(|byte| u8::from_str_radix(byte, 16)).collect::<Result<Vec<_>, _>>()?;
        bytes.chunks(SEGMENT_BYTES).try_for_each(|data| self.write(*time, ends, from, Segment::Data(data)))?;
        if *passage == Passage::Closed {
            self.write(*time, ends, from, Segment::Fin)?;
            self.connections.remove(&ends);
        }
        Ok(())
    }

    /// Each packet is one write, so the file is whole whenever the trace is ended.
    fn write(&mut self, Utc(time): Utc, ends: [SocketAddr; 2], from: usize, segment: Segment<'_>) -> Result<()> {
        let (source, target, next) = (ends[from], ends[1 - from], self.connections.entry(ends).or_default());
        let v6 = |address| match address {
            IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
            IpAddr::V6(address) => address.octets(),
        };
        let ip = match (source.ip(), target.ip()) {
            (IpAddr::V4(source), IpAddr::V4(target)) => PacketBuilder::ipv4(source.octets(), target.octets(), HOPS),
            (source, target) => PacketBuilder::ipv6(v6(source), v6(target), HOPS),
        };
        let tcp = ip.tcp(source.port(), target.port(), next[from], u16::MAX);
        let (tcp, data, length) = match segment {
            Segment::Syn if from == 0 => (tcp.syn(), &[][..], 1),
            Segment::Syn => (tcp.syn().ack(next[0]), &[][..], 1),
            Segment::Data(data) => (tcp.ack(next[1 - from]), data, data.len().try_into()?),
            Segment::Fin => (tcp.fin().ack(next[1 - from]), &[][..], 1),
        };
        next[from] = next[from].wrapping_add(length);
        let size = tcp.size(data.len()).try_into()?;
        let header = [time.as_second().try_into()?, time.subsec_nanosecond().try_into()?, size, size];
        let mut record = header.map(u32::to_le_bytes).concat();
        tcp.write(&mut record, data)?;
        self.bytes += record.len() as u64;
        Ok(self.file.write_all(&record)?)
    }
}
