//! Reports by e-mail: a route whose master is a mail server, and whose events are triggers.

mod compose;
mod route;
mod smtp;
mod wire;

pub use route::run_route;
pub use smtp::Server;
