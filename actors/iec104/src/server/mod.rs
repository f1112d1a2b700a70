//! The controlled station.
//!
//! `application` answers ASDUs and reports events, and `session` starts and stops that on one link.
//! Only `route`, `driver` and `freezer` have a socket or a clock.

mod application;
mod driver;
mod freezer;
mod map;
mod route;
mod scale;
mod session;
#[cfg(test)]
mod tests;

pub use self::route::run_route;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use self::{
    map::PointMap,
    session::{Session, Transfer},
};
