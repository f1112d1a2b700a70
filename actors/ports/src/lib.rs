//! The ports that protocols run on: listening, connecting, a session actor per connection, an
//! address that floats from node to node, serial lines, and what keeps strangers out.

mod connection;
mod crowd;
mod floating;
mod gate;
mod guard;
mod listen;
mod pace;
mod packet;
mod ping;
mod seat;
mod serial;
mod sessions;
mod terminal;
mod tls;

pub use connection::{Connection, Writer};
pub use crowd::{Crowd, Place};
pub use floating::Floating;
pub use gate::{Door, Gate};
pub use guard::{Guard, Target};
pub use listen::{Endpoint, Listener, connect_udp, next_caller};
pub use ping::ping;
pub use seat::{Seat, Seated};
pub use serial::{Heard, Serial, SerialPort, SerialSender, Unsent};
pub use sessions::Sessions;
pub use terminal::serve_terminal;
pub use tls::{Credentials, Identity, Proof, Stream, Unusable, explained, provider, socket};
