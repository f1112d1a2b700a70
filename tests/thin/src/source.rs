//! Posts numbered events to one node, and turns to the next when that fails.
//!
//! It never sends a number twice, so one whose fate it does not learn may or may not exist.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpStream},
    ops::Range,
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use serde_json::json;

use crate::{PATIENCE, connect, micros, numbers::Numbers, watch_input};

/// It ends with its count, or when standard input closes.
#[derive(clap::Args)]
pub(crate) struct Source {
    nodes: Vec<SocketAddr>,
    /// Event `n` is of the point called `n{n % POINTS}`
    #[arg(long)]
    points: u64,
    #[arg(long, default_value_t = 1)]
    first: u64,
    #[arg(long)]
    count: u64,
    /// Events in each request
    #[arg(long, default_value_t = 1)]
    batch: u64,
    /// Events a second; without it, as many as are taken
    #[arg(long)]
    rate: Option<f64>,
    #[arg(long, default_value_t = 1)]
    connections: usize,
}

#[derive(Default)]
struct Tally {
    acknowledged: Numbers,
    /// If there is a rate: the last number of each request, and when that was sent.
    departures: Vec<(u64, u64)>,
}

impl Source {
    pub(crate) fn run(&self) -> Result<()> {
        let (is_wanted, began) = (watch_input(), Instant::now());
        let (next, end, tally) = (AtomicU64::new(self.first), self.first + self.count, Mutex::<Tally>::default());
        let work = || {
            let (mut nodes, mut socket, mut request) = (self.nodes.iter().cycle(), None, Vec::new());
            while let first = next.fetch_add(self.batch, Ordering::Relaxed)
                && first < end
                && is_wanted()
            {
                let numbers = first..end.min(first + self.batch);
                self.render(numbers.clone(), &mut request)?;
                socket = socket.or_else(|| connect(*nodes.next()?, PATIENCE).ok().map(BufReader::new));
                if let Some(rate) = self.rate {
                    thread::sleep(
                        Duration::from_secs_f64((first - self.first) as f64 / rate).saturating_sub(began.elapsed()),
                    );
                }
                let sent = micros();
                socket.take_if(|socket| post(socket, &request).is_err());
                if socket.is_some() {
                    let mut tally = tally.lock().unwrap_or_else(PoisonError::into_inner);
                    tally.departures.extend(self.rate.map(|_| (numbers.end - 1, sent)));
                    tally.acknowledged.insert(numbers);
                }
            }
            anyhow::Ok(())
        };
        thread::scope(|scope| {
            let others: Vec<_> = (1..self.connections).map(|_| scope.spawn(work)).collect();
            others.into_iter().fold(work(), |result, other| result.and(other.join().expect("it does not panic")))
        })?;
        let (seconds, tally) = (began.elapsed().as_secs_f64(), tally.into_inner()?);
        let acknowledged = tally.acknowledged.runs();
        println!("{}", json!({ "seconds": seconds, "acknowledged": acknowledged, "departures": tally.departures }));
        Ok(())
    }

    fn render(&self, numbers: Range<u64>, request: &mut Vec<u8>) -> Result<()> {
        let mut body = Vec::with_capacity(request.len());
        for number in numbers {
            body.extend(if body.is_empty() { b"[{\"name\":\"n" } else { b",{\"name\":\"n" });
            serde_json::to_writer(&mut body, &(number % self.points))?;
            body.extend(b"\",\"value\":");
            serde_json::to_writer(&mut body, &number)?;
            body.push(b'}');
        }
        body.push(b']');
        request.clear();
        write!(request, "POST /api/v1/points HTTP/1.1\r\nhost: localhost\r\ncontent-length: {}\r\n\r\n", body.len())?;
        request.append(&mut body);
        Ok(())
    }
}

fn post(socket: &mut BufReader<TcpStream>, request: &[u8]) -> Result<()> {
    socket.get_mut().write_all(request)?;
    let (mut head, mut length) = (String::new(), 0);
    while socket.read_line(&mut head)? > 0 && !head.ends_with("\r\n\r\n") {}
    ensure!(head.starts_with("HTTP/1.1 200"), "the events were not committed");
    for value in head.lines().filter_map(|line| line.strip_prefix("content-length: ")) {
        length = value.parse()?;
    }
    Ok(socket.read_exact(&mut vec![0; length])?)
}
