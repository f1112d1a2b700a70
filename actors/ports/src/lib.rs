//! The ports that protocols run on: listening, connecting, a session actor per connection, an
//! address that floats from node to node, and serial lines.

mod connection;
mod floating;
mod gate;
mod listen;
mod packet;
mod ping;
mod seat;
mod serial;
mod terminal;

pub use connection::{Connection, Writer};
pub use floating::Floating;
pub use gate::{Door, Gate};
pub use listen::{Endpoint, Listener, Sessions, connect_udp};
pub use ping::ping;
pub use seat::{Seat, Seated};
pub use serial::{Heard, Serial, SerialPort, SerialSender, Unsent};
pub use terminal::serve_terminal;
