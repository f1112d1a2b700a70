//! The server on a serial line, which other stations may share.

use std::{
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{Counter, Duty, Ends, Hold, Link, Passage, RouteHold, until};
use tandem_config::modbus::{Server, Unit};
use tandem_ports::{Heard, Serial, SerialPort, Unsent};

use super::{Closed, Map, Route};
use crate::{
    pdu::{EXCEPTION_BIT, is_mirrored},
    rtu::{self, Piece},
};

/// How long a reply may wait for the line, beside the port's own delays.
const LINE_TIME: Duration = Duration::from_secs(1);
/// How long after a reply has gone out its echo may come.
const ECHO_TIME: Duration = Duration::from_millis(250);
/// Fewer bytes than this are noise, and no request.
const LEAST_FRAME_BYTES: usize = 4;
const BROADCAST: u16 = 0;

/// Serves the master on `port`, whenever this node holds `duty`.
pub async fn serve_serial<D: Duty<Hold: RouteHold>>(duty: D, port: SerialPort, server: Arc<Server>) {
    let route = Route { duty, map: Map::new(&server), server };
    loop {
        let hold = route.duty.granted().await;
        loop {
            let serial = tokio::select! {
                () = hold.ending() => break,
                serial = port.keep_trying(&route.duty, &hold) => serial,
            };
            route.duty.report(Link::Down("no master has been heard".into()));
            let mut framer = rtu::Framer::new(rtu::silence(&port.settings), true);
            // A port that is known to echo drops that itself.
            framer.echoes = port.settings.echo.map(|_| false);
            let (last_byte, route, hold, port) = (Instant::now(), &route, &hold, &port);
            match (Station { route, hold, port, serial, framer, last_byte, last_reply: None }).listen().await {
                Err(Closed::Socket(error)) => route.duty.report(Link::Failed(error.to_string())),
                _ => break,
            }
        }
    }
}

struct Station<'a, D: Duty> {
    route: &'a Route<D>,
    hold: &'a D::Hold,
    port: &'a SerialPort,
    serial: Serial,
    framer: rtu::Framer,
    last_byte: Instant,
    last_reply: Option<Instant>,
}

impl<D: Duty<Hold: RouteHold>> Station<'_, D> {
    async fn listen(mut self) -> Result<Infallible, Closed> {
        let (route, mut last_request) = (self.route, None);
        let is_own = |unit| route.serves(unit) || (unit == BROADCAST && route.server.broadcast);
        loop {
            match self.framer.poll(route.server.unit.is_extended, is_own) {
                Some(Piece::Frame(unit, request)) if is_own(unit) && request[0] & EXCEPTION_BIT == 0 => {
                    self.framer.handle_answer();
                    last_request = Some(self.last_byte);
                    if let Some(reply) =
                        route.answer(self.hold, unit, &request, None).await?.filter(|_| unit != BROADCAST)
                    {
                        self.reply(unit, &reply, is_mirrored(&request) && reply == request).await?;
                    }
                }
                Some(Piece::Frame(..)) => {}
                Some(Piece::Noise(_)) => route.duty.monitor().count(Counter::BadFrames),
                None => tokio::select! {
                    biased;
                    () = self.hold.ending() => return Err(Closed::Moved),
                    bytes = self.receive() => self.hear(&bytes?),
                    () = until(last_request.map(|time| time + route.server.idle_timeout)) => {
                        last_request = None;
                        route.duty.report(Link::Down(Closed::Silent(route.server.idle_timeout).to_string()));
                    }
                },
            }
        }
    }

    /// The bytes of the next thing to happen, if it has any. Safe to cancel.
    async fn receive(&mut self) -> Result<Vec<u8>, Closed> {
        match self.serial.receive().await? {
            Heard::Call(link) => self.route.duty.report(link),
            Heard::Bytes(time, bytes) => {
                self.route.duty.monitor().record(Ends::SERIAL, Passage::Received, &bytes);
                self.last_byte = time;
                return Ok(bytes);
            }
        }
        Ok(Vec::new())
    }

    fn hear(&mut self, bytes: &[u8]) {
        // Else a master that repeats one write would have every other one taken for an echo.
        if self.framer.echoes.is_none() && self.last_reply.is_some_and(|sent| self.last_byte > sent + ECHO_TIME) {
            self.framer.forget_sent();
        }
        self.framer.handle_bytes(bytes, self.last_byte);
    }

    async fn reply(&mut self, unit: u16, reply: &[u8], may_be_mirrored: bool) -> Result<(), Closed> {
        let (monitor, settings, mut heard) = (self.route.duty.monitor(), &self.port.settings, 0);
        until(Some(self.last_byte + rtu::silence(settings))).await;
        while self.serial.has_news() {
            heard += self.receive().await?.len();
        }
        // The master has given up. A reply would be taken for that to its next request, which may be a repeat.
        if heard >= LEAST_FRAME_BYTES {
            monitor.count(Counter::Timeouts);
            return Ok(());
        }
        self.hold.firm().await?;
        let frame = rtu::frame(Unit { number: unit, ..self.route.server.unit }, reply);
        match self.serial.sender().send(&frame, Instant::now() + LINE_TIME + settings.longest_delay()).await {
            Ok(()) => {
                self.framer.handle_sent(&frame, may_be_mirrored);
                self.last_reply = Some(Instant::now());
                monitor.record(Ends::SERIAL, Passage::Sent, &frame);
                self.route.count_reply(reply);
            }
            Err(Unsent::Failed(error)) => return Err(error.into()),
            Err(_) => monitor.count(Counter::Timeouts),
        }
        Ok(())
    }
}
