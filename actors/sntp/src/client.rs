//! The actor that asks a time server.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{Counter, Deposed, DeviceHold, Duty, Ends, Hold, Link, Passage, promise, until};
use tandem_config::sntp::{Item, Settings};
use tandem_points::{Quality, Reading};
use tandem_ports::connect_udp;
use tokio::time::timeout;

use crate::packet::{self, Fix, Unfit};

/// Enough for a reply with extensions, which are not read.
const DATAGRAM_BYTES: usize = 512;
/// A server that misses this many requests in a row is left for the next.
const MAX_MISSES: u8 = 3;

enum Miss {
    /// Another request may do better.
    Once(String),
    /// The server must be left alone for this round.
    Dismissed(String),
}

/// Asks the first of `servers` that answers, whenever this node holds `duty`.
pub async fn run_client<D: Duty<Hold: DeviceHold>>(duty: D, servers: Vec<String>, settings: Arc<Settings>) {
    loop {
        let hold = duty.granted().await;
        let client = Client { duty: &duty, hold: &hold, settings: &settings };
        tokio::select! {
            biased;
            () = hold.ending() => {}
            _ = client.run(&servers) => {}
        }
    }
}

struct Client<'a, D: Duty> {
    duty: &'a D,
    hold: &'a D::Hold,
    settings: &'a Settings,
}

impl<D: Duty<Hold: DeviceHold>> Client<'_, D> {
    async fn run(&self, servers: &[String]) -> Result<(), Deposed> {
        loop {
            let (began, mut outcome) = (Instant::now(), Err(String::new()));
            for server in servers {
                if outcome.is_err() {
                    outcome = self.round(server).await?.map_err(|why| format!("{server}: {why}"));
                }
            }
            self.take(outcome, began).await?;
            // A site that has no time does not wait a whole period for it.
            let is_urgent = self.hold.is_time_source() && self.duty.now().wall.is_doubtful();
            let pause = if is_urgent { self.settings.poll.min(Duration::from_secs(64)) } else { self.settings.poll };
            promise(pause + self.settings.timeout);
            until(Some(began + pause)).await;
        }
    }

    async fn round(&self, server: &str) -> Result<Result<Fix, String>, Deposed> {
        let (mut fixes, mut misses, mut reason, mut due) = (Vec::new(), 0, String::new(), Instant::now());
        for _ in 0..self.settings.samples {
            promise(self.settings.spacing + 2 * self.settings.timeout);
            until(Some(due)).await;
            self.hold.firm().await?;
            due = Instant::now() + self.settings.spacing;
            match self.ask(server).await {
                Ok(fix) => {
                    if self.hold.is_time_source() && self.duty.now().wall.is_doubtful() {
                        self.hold.give_time(fix.time_at(Instant::now()));
                    }
                    self.duty.report(Link::Up);
                    fixes.push(fix);
                    misses = 0;
                }
                Err(Miss::Once(why)) => (misses, reason) = (misses + 1, why),
                Err(Miss::Dismissed(why)) => (misses, reason) = (MAX_MISSES, why),
            }
            if misses == MAX_MISSES {
                break;
            }
        }
        Ok(Fix::mean(fixes, Instant::now()).ok_or(reason))
    }

    async fn ask(&self, server: &str) -> Result<Fix, Miss> {
        let monitor = self.duty.monitor();
        let exchange = async {
            let (socket, mut datagram) = (connect_udp(server).await?, [0; DATAGRAM_BYTES]);
            let (ends, nonce) =
                (Ends { local: socket.local_addr()?, peer: socket.peer_addr()? }, getrandom::u64().unwrap_or(1));
            let (request, sent) = (packet::request(nonce), Instant::now());
            socket.send(&request).await?;
            monitor.record(ends, Passage::Sent, &request);
            monitor.count(Counter::FramesOut);
            loop {
                let count = socket.recv(&mut datagram).await?;
                let fix = Fix::of(&datagram[..count], nonce, sent, Instant::now());
                monitor.record(ends, Passage::Received, &datagram[..count]);
                if fix != Err(Unfit::Stray) {
                    return std::io::Result::Ok(fix);
                }
                monitor.count(Counter::BadFrames);
            }
        };
        let (counter, result) = match timeout(self.settings.timeout, exchange).await {
            Ok(Ok(Ok(fix))) => (Counter::FramesIn, Ok(fix)),
            Ok(Ok(Err(unfit @ Unfit::Dismissal(_)))) => (Counter::Exceptions, Err(Miss::Dismissed(unfit.to_string()))),
            Ok(Ok(Err(unfit))) => (Counter::Exceptions, Err(Miss::Once(unfit.to_string()))),
            Ok(Err(error)) => (Counter::Timeouts, Err(Miss::Once(error.to_string()))),
            Err(_) => (Counter::Timeouts, Err(Miss::Once("the server does not answer".into()))),
        };
        monitor.count(counter);
        result
    }

    async fn take(&self, outcome: Result<Fix, String>, asked: Instant) -> Result<(), Deposed> {
        self.hold.firm().await?;
        let now = self.duty.now();
        let fix = outcome.map_err(|reason| self.duty.report(Link::Down(reason))).ok();
        if let Some(fix) = fix.filter(|_| self.hold.is_time_source()) {
            self.hold.give_time(fix.time_at(Instant::now()));
        }
        let reading = |&(point, item)| {
            let value = fix.ok_or(Quality::COMM_LOST).map(|fix| match item {
                Item::Offset => (fix.time_at(now.instant).nanos() - now.wall.nanos()) as f64 / 1e9,
                Item::Delay => fix.delay.as_secs_f64(),
                Item::Stratum => fix.stratum.into(),
                Item::Rounds => self.hold.starting_value(point) + 1.0,
            });
            Reading { point, value, time: self.duty.now().wall }
        };
        self.hold.publish(&Vec::from_iter(self.settings.points.iter().map(reading)), asked).await
    }
}
