//! A DNP3 master that takes unsolicited events, and reconnects at once.

use std::{net::SocketAddr, thread::sleep, time::Duration};

use anyhow::Result;
use serde_json::json;

use crate::{
    dnp3::{ENABLE_UNSOLICITED, Session},
    micros,
    numbers::Numbers,
    watch_input,
};

/// How many fragments have their arrival noted.
const MAX_ARRIVALS: usize = 1_000_000;

#[derive(Default)]
struct Tally {
    events: u64,
    repeats: u64,
    seen: Numbers,
    /// The last number of each fragment, and when that came.
    arrivals: Vec<(u64, u64)>,
}

pub(crate) fn run(nodes: &[SocketAddr]) -> Result<()> {
    let (is_wanted, mut tally) = (watch_input(), Tally::default());
    for &node in nodes.iter().cycle().take_while(|_| is_wanted()) {
        if listen(node, &mut tally, is_wanted).is_err() {
            sleep(Duration::from_millis(1));
        }
    }
    let Tally { events, repeats, seen, arrivals } = tally;
    println!("{}", json!({ "events": events, "repeats": repeats, "seen": seen.runs(), "arrivals": arrivals }));
    Ok(())
}

#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "each value is a whole number")]
fn listen(node: SocketAddr, tally: &mut Tally, is_wanted: impl Fn() -> bool) -> Result<()> {
    let mut session = Session::open(node)?;
    session.request(ENABLE_UNSOLICITED)?;
    while is_wanted() {
        let mut last = None;
        if session.has_input_within(Duration::from_millis(500))? {
            session.receive(|value| {
                let number = value as u64;
                tally.events += 1;
                tally.repeats += u64::from(!tally.seen.insert(number..number + 1));
                last = Some((number, last.map_or_else(micros, |(_, arrived)| arrived)));
            })?;
        }
        tally.arrivals.extend(last.filter(|_| tally.arrivals.len() < MAX_ARRIVALS));
    }
    Ok(())
}
