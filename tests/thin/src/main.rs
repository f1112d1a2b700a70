//! The benchmark's clients. Each checks what it gets, and does nothing else, so that the server is the limit.
//!
//! Events are numbered from 1, and each has its number as its value. Results are lines of JSON.

mod dnp3;
mod iec104;
mod master;
mod numbers;
mod source;
mod store;

use std::{
    io,
    net::{SocketAddr, TcpStream},
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Context, Result};
use clap::Parser;

/// The longest that any one answer may take.
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Parser)]
enum Client {
    /// Times each order on standard input: `poll COUNT` or `drain COUNT`
    Dnp3 { outstation: SocketAddr },
    /// Likewise: `interrogate COUNT`, `hold FRAMES` or `drain COUNT`
    Iec104 {
        station: SocketAddr,
        /// How many frames each acknowledgement is for
        w: u16,
    },
    /// Takes unsolicited DNP3 events from whichever node lets it in, until standard input closes
    Master { nodes: Vec<SocketAddr> },
    /// Posts events to the HTTP API
    Source(source::Source),
    /// Stores events in sled alone
    Sled(store::Store),
}

fn main() -> Result<()> {
    match Client::parse() {
        Client::Dnp3 { outstation } => {
            let mut session = dnp3::Session::open(outstation)?;
            time_orders(|verb, count| session.obey(verb, count))
        }
        Client::Iec104 { station, w } => {
            let mut session = iec104::Session::open(station, w)?;
            time_orders(|verb, count| session.obey(verb, count))
        }
        Client::Master { nodes } => master::run(&nodes),
        Client::Source(source) => source.run(),
        Client::Sled(store) => store.run(),
    }
}

fn time_orders(mut obey: impl FnMut(&str, usize) -> Result<()>) -> Result<()> {
    println!("\"ready\"");
    for line in io::stdin().lines() {
        let line = line?;
        let (verb, count) = line.split_once(' ').context("an order is a verb and a count")?;
        let began = Instant::now();
        obey(verb, count.parse()?)?;
        println!("{}", began.elapsed().as_secs_f64());
    }
    Ok(())
}

fn connect(address: SocketAddr, patience: Duration) -> io::Result<TcpStream> {
    let stream = TcpStream::connect_timeout(&address, patience)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(patience))?;
    Ok(stream)
}

/// Gives what says whether standard input is still open.
fn watch_input() -> impl Fn() -> bool + Copy {
    static IS_OPEN: AtomicBool = AtomicBool::new(true);
    thread::spawn(|| {
        io::copy(&mut io::stdin(), &mut io::sink()).ok();
        IS_OPEN.store(false, Ordering::Relaxed);
    });
    || IS_OPEN.load(Ordering::Relaxed)
}

/// Microseconds since 1970, which other processes can compare with their own.
fn micros() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros().try_into().unwrap_or(u64::MAX))
}
