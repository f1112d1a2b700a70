//! A simulated pump station that speaks Modbus TCP. It does only what it is told.

use std::{
    future::{Ready, ready},
    io,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::net::TcpListener;
use tokio_modbus::{
    ExceptionCode, Request, Response,
    server::{Service, tcp::Server},
};

const STEP: Duration = Duration::from_millis(100);
const HIGH_LEVEL_CM: f32 = 280.0;
const RIM_CM: f32 = 320.0;
const FULL_FLOW: f32 = 90.0;

/// A wet well that fills, now and then faster than one of its two pumps can empty it.
#[derive(Debug)]
struct Station {
    seconds: f32,
    level_cm: f32,
    outflow: f32,
    starters: [bool; 2],
}

impl Station {
    fn step(&mut self) {
        let elapsed = STEP.as_secs_f32();
        self.seconds = (self.seconds + elapsed) % 3600.0;
        let storm = if self.seconds % 120.0 > 80.0 { 85.0 } else { 0.0 };
        let inflow = 35.0 + 10.0 * (self.seconds / 7.0).sin() + storm;
        let capacity: f32 = self.starters.map(|is_on| if is_on { FULL_FLOW } else { 0.0 }).iter().sum();
        let target = if self.level_cm > 1.0 { capacity } else { capacity.min(inflow) };
        self.outflow += (target - self.outflow).clamp(-6.0, 6.0);
        self.level_cm = (self.level_cm + (inflow - self.outflow) * elapsed / 5.0).clamp(0.0, RIM_CM);
    }

    #[expect(
        clippy::cast_possible_truncation,
        clippy::cast_sign_loss,
        reason = "the level is clamped, and pairs are cut in two"
    )]
    fn answer(&mut self, request: &Request<'_>) -> Result<Response, ExceptionCode> {
        let ([one, two], flow) = (self.starters, self.outflow.to_bits());
        Ok(match *request {
            Request::ReadCoils(first, count) => Response::ReadCoils(part(&self.starters, first, count)?),
            Request::ReadDiscreteInputs(first, count) => {
                Response::ReadDiscreteInputs(part(&[one, two, self.level_cm > HIGH_LEVEL_CM], first, count)?)
            }
            Request::ReadHoldingRegisters(first, count) => {
                Response::ReadHoldingRegisters(part(&[self.level_cm as u16], first, count)?)
            }
            Request::ReadInputRegisters(first, count) => {
                Response::ReadInputRegisters(part(&[(flow >> 16) as u16, flow as u16], first, count)?)
            }
            Request::WriteSingleCoil(coil, is_on) => {
                *self.starters.get_mut(usize::from(coil)).ok_or(ExceptionCode::IllegalDataAddress)? = is_on;
                Response::WriteSingleCoil(coil, is_on)
            }
            _ => return Err(ExceptionCode::IllegalFunction),
        })
    }
}

fn part<T: Copy>(table: &[T], first: u16, count: u16) -> Result<Vec<T>, ExceptionCode> {
    let part = table.get(first.into()..).and_then(|rest| rest.get(..count.into()));
    part.map(<[T]>::to_vec).ok_or(ExceptionCode::IllegalDataAddress)
}

#[derive(Clone, Debug)]
struct Plant(Arc<Mutex<Station>>);

impl Plant {
    fn station(&self) -> MutexGuard<'_, Station> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Service for Plant {
    type Request = Request<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Response, ExceptionCode>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        ready(self.station().answer(&request))
    }
}

/// Runs the plant until its socket fails.
pub(super) async fn run(listener: TcpListener) -> io::Result<()> {
    let station = Station { seconds: 0.0, level_cm: 150.0, outflow: 0.0, starters: [false; 2] };
    let plant = Plant(Arc::new(Mutex::new(station)));
    let time_passes = async {
        let mut steps = tokio::time::interval(STEP);
        loop {
            steps.tick().await;
            plant.station().step();
        }
    };
    let (server, connected) = (Server::new(listener), |stream, _| ready(Ok(Some((plant.clone(), stream)))));
    tokio::select! {
        // A connection that breaks is a node that was killed, which is the point.
        result = server.serve(&connected, drop) => result,
        never = time_passes => never,
    }
}
