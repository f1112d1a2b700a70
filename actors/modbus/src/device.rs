//! The actor that owns a device's connection.

use std::{
    collections::HashMap,
    future::pending,
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{
    Counter, Deposed, DeviceHold, Duty, Hold, Link, Moment, Monitor, Order, Outcome, Refusal, promise, until,
};
use tandem_config::modbus::{Point, Settings};
use tandem_points::{PointId, Reading};
use tandem_ports::Connection;

use crate::{
    frame::{Exception, FrameError, Reply, Request, Transactions},
    scanner::Scanner,
    value,
};

/// Polls and commands the device at `address`, whenever this node holds `duty`.
pub async fn run<D: Duty<Hold: DeviceHold>>(duty: D, address: String, settings: Arc<Settings>) {
    let outputs = settings.points.iter().filter(|point| point.kind.is_output());
    let outputs = outputs.map(|point| (point.id, *point)).collect();
    loop {
        let hold = duty.granted().await;
        let transactions = Transactions::new(settings.unit);
        let wire = Wire {
            address: &address,
            timeout: settings.timeout,
            monitor: duty.monitor(),
            transactions,
            connection: None,
        };
        let scanner = Scanner::new(&settings, Instant::now());
        Device { duty: &duty, hold, wire, scanner, outputs: &outputs }.drive().await;
    }
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("cannot connect to {0}: {1}")]
    Connect(String, io::Error),
    #[error("no reply within {0:?}")]
    Timeout(Duration),
    #[error(transparent)]
    Socket(#[from] io::Error),
    #[error(transparent)]
    Frame(#[from] FrameError),
}

struct Wire<'a> {
    address: &'a str,
    timeout: Duration,
    monitor: &'a Monitor,
    transactions: Transactions,
    connection: Option<Connection>,
}

impl Wire<'_> {
    /// Takes the connection. It is put back only after a good reply, so a late one lands nowhere.
    async fn connect(&mut self) -> Result<Connection, Failure> {
        if let Some(connection) = self.connection.take() {
            return Ok(connection);
        }
        Connection::open(self.address, self.timeout, self.monitor)
            .await
            .map_err(|error| Failure::Connect(self.address.into(), error))
    }

    async fn exchange(&mut self, mut connection: Connection, request: &Request) -> Result<Reply, Failure> {
        let timeout = self.timeout;
        connection.send(&self.transactions.begin(request), timeout).await?;
        self.monitor.count(Counter::FramesOut);
        let reply = async {
            loop {
                if let Some(reply) = self.transactions.handle_bytes(request, connection.receive().await?)? {
                    return Ok::<_, Failure>(reply);
                }
            }
        };
        let reply = tokio::time::timeout(timeout, reply).await.unwrap_or(Err(Failure::Timeout(timeout)));
        let counters: &[_] = match reply {
            Ok(Ok(_)) => &[Counter::FramesIn],
            Ok(Err(_)) => &[Counter::FramesIn, Counter::Exceptions],
            Err(Failure::Timeout(_)) => &[Counter::Timeouts],
            Err(Failure::Frame(_)) => &[Counter::BadFrames],
            Err(_) => &[],
        };
        counters.iter().for_each(|&counter| self.monitor.count(counter));
        reply.inspect(|_| self.connection = Some(connection))
    }

    /// Waits until the device closes the idle connection, or talks out of turn.
    async fn hung_up(&mut self) {
        let Some(connection) = &mut self.connection else { return pending().await };
        connection.receive().await.ok();
        self.connection = None;
    }
}

struct Device<'a, D: Duty> {
    duty: &'a D,
    hold: D::Hold,
    wire: Wire<'a>,
    scanner: Scanner,
    outputs: &'a HashMap<PointId, Point>,
}

impl<D: Duty<Hold: DeviceHold>> Device<'_, D> {
    /// Works until the hold ends. A write under way is seen through; a read is not.
    async fn drive(mut self) {
        let hold = self.hold.clone();
        let Some((mut request, mut due)) = self.scanner.next_read() else {
            self.duty.report(Link::Down("the device has no points".into()));
            return hold.ending().await;
        };
        loop {
            // A write and a read may each take the timeout to connect, to send and to be answered.
            promise(due.saturating_duration_since(Instant::now()) + 6 * self.wire.timeout);
            tokio::select! {
                biased;
                () = hold.ending() => return,
                () = self.wire.hung_up() => continue,
                order = hold.next_order() => {
                    let outcome = self.write(&order).await;
                    order.answer(outcome);
                    self.scanner.hurry(Instant::now());
                    // One read follows each write, so that a run of commands cannot stop the polls.
                }
                () = until(Some(due)) => {}
            }
            tokio::select! {
                biased;
                () = hold.ending() => return,
                result = self.read(&request) => if result.is_err() { return },
            }
            (request, due) = self.scanner.next_read().expect("the device has points");
        }
    }

    async fn read(&mut self, request: &Request) -> Result<(), Deposed> {
        self.hold.firm().await?;
        let asked = Instant::now();
        let reply = match self.wire.connect().await {
            Ok(connection) => self.wire.exchange(connection, request).await,
            Err(failure) => Err(failure),
        };
        let (link, readings) = self.interpret(reply, self.duty.now());
        if !readings.is_empty() {
            self.duty.report(link);
        }
        self.hold.publish(&readings, asked).await
    }

    fn interpret(&mut self, reply: Result<Reply, Failure>, now: Moment) -> (Link, Vec<Reading>) {
        match reply {
            Ok(Ok(data)) => (Link::Up, self.scanner.handle_data(&data, now)),
            Ok(Err(
                exception @ (Exception::ACKNOWLEDGE | Exception::BUSY | Exception::NO_PATH | Exception::TARGET_SILENT),
            )) => (Link::Down(exception.to_string()), self.scanner.handle_silence(now)),
            Ok(Err(exception)) => (Link::Up, self.scanner.handle_refusal(exception, now)),
            Err(failure @ Failure::Connect(..)) => {
                (Link::Failed(failure.to_string()), self.scanner.handle_no_connection(now))
            }
            Err(failure) => (Link::Down(failure.to_string()), self.scanner.handle_silence(now)),
        }
    }

    async fn write(&mut self, order: &Order) -> Outcome {
        let unreachable = |reason: &dyn ToString| Outcome::Refused(Refusal::Unreachable(reason.to_string()));
        let Some(point) = self.outputs.get(&order.point) else { return Outcome::Refused(Refusal::NotAnOutput) };
        let request = value::encode(point, order.value);
        let connection = match self.wire.connect().await {
            Ok(connection) => connection,
            Err(failure) => return unreachable(&failure),
        };
        // Nothing may wait between these checks and the write.
        if let Err(deposed) = self.hold.firm().await {
            return unreachable(&deposed);
        }
        if order.has_expired() {
            return unreachable(&"the command waited too long for its turn");
        }
        match self.wire.exchange(connection, &request).await {
            Ok(Ok(_)) => Outcome::Accepted,
            Ok(Err(exception @ Exception::NO_PATH)) => unreachable(&exception),
            Ok(Err(
                exception @ (Exception::ILLEGAL_FUNCTION
                | Exception::ILLEGAL_ADDRESS
                | Exception::ILLEGAL_VALUE
                | Exception::BUSY),
            )) => Outcome::Refused(Refusal::Rejected(exception.to_string())),
            Ok(Err(exception)) => Outcome::Unknown(exception.to_string()),
            Err(failure) => Outcome::Unknown(failure.to_string()),
        }
    }
}
