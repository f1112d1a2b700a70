//! The actor of a serial port. With a modem, each call is a path of its own.

use std::{
    collections::BTreeSet,
    convert::Infallible,
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{Backoff, Ends, Lease, Link};
use tandem_ports::{Guard, Heard, Serial, SerialPort, Unsent};
use tokio::{sync::mpsc, time::sleep_until};

use super::{
    Actor, Call,
    board::Board,
    path::{Outlet, Path, Reading},
};
use crate::link::Deframer;

const OPEN_PAUSES: Backoff = Backoff::new(Duration::from_millis(50), Duration::from_secs(1));
/// The silence that ends a frame that is cut short, beside the time of a few characters. Radios pause amid frames.
const GAP: Duration = Duration::from_millis(500);

impl Actor {
    pub(super) async fn run_line(&self, port: &SerialPort, lease: Lease, calls: &mut mpsc::Receiver<Call>) {
        let mut pauses = OPEN_PAUSES;
        loop {
            let Err(error) = async {
                let serial = port.open(lease.clone(), true).await?;
                self.board.report(Ok(()));
                pauses.reset();
                Line::new(&self.board, port, serial).run(calls).await
            }
            .await;
            self.board.report(Err(error.to_string()));
            let retry = Instant::now() + pauses.pause();
            while let Some(call) =
                tokio::select! { call = calls.recv() => call, () = sleep_until(retry.into()) => None }
            {
                call.answer.send(Err(error.to_string())).ok();
            }
        }
    }
}

struct Line<'a> {
    board: &'a Board,
    port: &'a SerialPort,
    serial: Serial,
    path: Reading,
    deframer: Deframer,
    last_byte: Instant,
    /// The number that was dialled for this call, and the stations that have been heard in it.
    call: (Option<String>, BTreeSet<u16>),
}

fn new_path(serial: &Serial, port: &SerialPort) -> Reading {
    Reading(Path::new(Ends::SERIAL, Outlet::Serial(serial.sender().clone(), port.settings.longest_delay())))
}

impl<'a> Line<'a> {
    fn new(board: &'a Board, port: &'a SerialPort, serial: Serial) -> Self {
        let (path, deframer) = (new_path(&serial, port), Deframer::default());
        Self { board, port, serial, path, deframer, last_byte: Instant::now(), call: Default::default() }
    }

    async fn run(mut self, calls: &mut mpsc::Receiver<Call>) -> io::Result<Infallible> {
        loop {
            tokio::select! {
                biased;
                heard = self.serial.receive() => {
                    let heard = heard.inspect_err(|error| self.path.0.end(error.to_string()))?;
                    self.handle(heard).await;
                }
                Some(call) = calls.recv() => if !call.answer.is_closed() {
                    let path = self.call(&call).await;
                    call.answer.send(path.map_err(|unsent| unsent.to_string())).ok();
                },
            }
        }
    }

    async fn handle(&mut self, heard: Heard) {
        match heard {
            Heard::Bytes(time, bytes) => {
                if time
                    > std::mem::replace(&mut self.last_byte, time) + GAP + self.port.settings.time_of(bytes.len() + 4)
                {
                    self.deframer.give_up();
                }
                self.deframer.push(&bytes);
                self.call.1.extend(self.board.distribute(&self.path.0, &mut self.deframer, &Guard::default()).await);
            }
            Heard::Call(Link::Up) => self.board.report(Ok(())),
            Heard::Call(link) => {
                self.end_call();
                self.board.report(if let Link::Failed(reason) = link { Err(reason) } else { Ok(()) });
            }
        }
    }

    fn end_call(&mut self) {
        self.path.0.end("the call has ended".into());
        (self.path, self.call) = (new_path(&self.serial, self.port), Default::default());
        self.deframer.give_up();
    }

    async fn call(&mut self, Call { station, number, .. }: &Call) -> Result<Arc<Path>, Unsent> {
        if self.port.is_dial_up() && !self.call.1.contains(station) && (number.is_none() || *number != self.call.0) {
            let number = number.as_ref().ok_or_else(|| Unsent::Withheld("it has not called".into()))?;
            self.end_call();
            self.serial.sender().call(number).await?;
            self.call.0 = Some(number.clone());
        }
        Ok(self.path.0.clone())
    }
}
