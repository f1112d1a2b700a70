//! A terminal server: the bytes of one TCP connection at a time pass to and from a serial port.

use std::{
    io,
    time::{Duration, Instant},
};

use tandem_actor::{Duty, Hold, Link, or_never, until};
use tandem_config::serial::Terminal;

use crate::{Connection, Endpoint, Guard, Heard, Listener, Serial, SerialPort, Unsent};

/// How long bytes may wait for the line, or for the caller to read them.
const PATIENCE: Duration = Duration::from_secs(10);

/// Joins callers on `endpoint` to `port`, whenever this node holds `duty`.
pub async fn serve_terminal(
    duty: impl Duty,
    (endpoint, guard): (Endpoint, Guard),
    port: SerialPort,
    settings: Terminal,
) {
    loop {
        let hold = duty.granted().await;
        let serve = async {
            loop {
                let mut serial = port.keep_trying(&duty, &hold).await;
                let listener = Listener::open(endpoint, &guard, &duty).await;
                let mut bridge = Bridge { duty: &duty, hold: &hold, settings, caller: None, last_use: Instant::now() };
                let Err(error) = bridge.run(&listener, &mut serial).await;
                duty.report(Link::Failed(error.to_string()));
            }
        };
        tokio::select! {
            () = hold.ending() => {}
            () = serve => {}
        }
    }
}

struct Bridge<'a, D: Duty> {
    duty: &'a D,
    hold: &'a D::Hold,
    settings: Terminal,
    caller: Option<Connection>,
    last_use: Instant,
}

impl<D: Duty> Bridge<'_, D> {
    /// Ends only if the serial port fails.
    async fn run(&mut self, listener: &Listener, serial: &mut Serial) -> io::Result<std::convert::Infallible> {
        loop {
            let idle_end = self.caller.as_ref().map(|_| self.last_use + self.settings.idle_timeout);
            let passed = tokio::select! {
                // The newest caller wins, or one that had crashed would lock the port.
                caller = listener.accept() => {
                    self.caller = Some(caller);
                    self.duty.report(Link::Up);
                    Ok(())
                }
                heard = serial.receive() => match (heard?, &mut self.caller) {
                    (Heard::Bytes(_, bytes), Some(caller)) => {
                        caller.send(&bytes, PATIENCE).await.map_err(|error| error.to_string())
                    }
                    _ => Ok(()),
                },
                bytes = or_never(self.caller.as_mut().map(Connection::receive)) => match bytes {
                    Ok(bytes) => {
                        self.hold.firm().await.ok();
                        match serial.sender().send(bytes, Instant::now() + PATIENCE).await {
                            Err(Unsent::Failed(error)) => return Err(error),
                            sent => sent.map_err(|unsent| unsent.to_string()),
                        }
                    }
                    Err(error) => Err(error.to_string()),
                },
                () = until(idle_end) => Err(format!("the connection was silent for {:?}", self.settings.idle_timeout)),
            };
            self.last_use = Instant::now();
            // Closing is the only way to tell a caller that bytes are missing.
            if let Err(reason) = passed {
                self.caller = None;
                self.duty.report(Link::Down(reason));
            }
        }
    }
}
