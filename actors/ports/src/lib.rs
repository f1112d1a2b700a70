//! The sockets that protocols run on: listening, connecting, and a session actor per connection.

mod connection;
mod listen;
mod seat;

pub use connection::Connection;
pub use listen::{Listener, Sessions};
pub use seat::{Seat, Seated};
