//! A simulated pump station that speaks Modbus TCP, with the map of the starter site.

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
const STOP_LEVEL_CM: f32 = 60.0;
const HIGH_LEVEL_CM: f32 = 280.0;
const RIM_CM: f32 = 320.0;
const FULL_FLOW: f32 = 90.0;

/// A wet well that fills, and a pump that empties it from the start level down.
#[derive(Debug)]
struct Station {
    seconds: f32,
    level_cm: f32,
    outflow: f32,
    starts: u32,
    start_level_cm: u16,
    is_running: bool,
    is_forced: bool,
}

impl Station {
    fn step(&mut self) {
        let elapsed = STEP.as_secs_f32();
        self.seconds = (self.seconds + elapsed) % 3600.0;
        let threshold = if self.is_running { STOP_LEVEL_CM } else { self.start_level_cm.into() };
        let runs = self.is_forced || self.level_cm > threshold;
        self.starts += u32::from(runs && !self.is_running);
        self.is_running = runs;
        let inflow = 35.0 + 10.0 * (self.seconds / 7.0).sin();
        let target = if !runs {
            0.0
        } else if self.level_cm > 1.0 {
            FULL_FLOW
        } else {
            inflow
        };
        self.outflow += (target - self.outflow).clamp(-6.0, 6.0);
        self.level_cm = (self.level_cm + (inflow - self.outflow) * elapsed / 5.0).clamp(0.0, RIM_CM);
    }

    #[expect(
        clippy::cast_possible_truncation,
        clippy::cast_sign_loss,
        reason = "the level is clamped, and pairs are cut in two"
    )]
    fn answer(&mut self, request: &Request<'_>) -> Result<Response, ExceptionCode> {
        let pairs = [self.outflow.to_bits(), self.starts].map(|bits| [(bits >> 16) as u16, bits as u16]);
        Ok(match *request {
            Request::ReadCoils(first, count) => Response::ReadCoils(part(&[self.is_forced], first, count)?),
            Request::ReadDiscreteInputs(first, count) => {
                Response::ReadDiscreteInputs(part(&[self.is_running, self.level_cm > HIGH_LEVEL_CM], first, count)?)
            }
            Request::ReadHoldingRegisters(first, count) => {
                Response::ReadHoldingRegisters(part(&[self.level_cm as u16, self.start_level_cm], first, count)?)
            }
            Request::ReadInputRegisters(first, count) => {
                Response::ReadInputRegisters(part(pairs.as_flattened(), first, count)?)
            }
            Request::WriteSingleCoil(0, is_on) => {
                self.is_forced = is_on;
                Response::WriteSingleCoil(0, is_on)
            }
            Request::WriteSingleRegister(1, level) if (STOP_LEVEL_CM + 10.0..=RIM_CM).contains(&level.into()) => {
                self.start_level_cm = level;
                Response::WriteSingleRegister(1, level)
            }
            Request::WriteSingleRegister(1, _) => return Err(ExceptionCode::IllegalDataValue),
            Request::WriteSingleCoil(..) | Request::WriteSingleRegister(..) => {
                return Err(ExceptionCode::IllegalDataAddress);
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
    let station = Station {
        seconds: 0.0,
        level_cm: 150.0,
        outflow: 0.0,
        starts: 0,
        start_level_cm: 200,
        is_running: false,
        is_forced: false,
    };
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
