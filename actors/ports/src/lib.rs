//! The sockets that protocols run on: listening, connecting, a session actor per connection, and an
//! address that floats from node to node.

mod connection;
mod floating;
mod listen;
mod packet;
mod ping;
mod seat;

pub use connection::Connection;
pub use floating::Floating;
pub use listen::{Endpoint, Listener, Sessions};
pub use ping::ping;
pub use seat::{Seat, Seated};
