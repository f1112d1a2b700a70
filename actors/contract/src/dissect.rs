//! How a protocol's bytes are shown to people.

/// The level of a protocol that a line is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layer {
    /// Frames, with their addresses and numbers.
    Link,
    /// The pieces of a message.
    Transport,
    /// A request or a response.
    Application,
    /// One point in that.
    Object,
}

/// One line of a frame trace.
pub type Line = (Layer, String);

/// Puts one direction of one connection into words.
pub trait Dissector: Send {
    /// Describes whatever `bytes` complete. They may be anything, and may begin amid a frame.
    fn describe(&mut self, bytes: &[u8]) -> Vec<Line>;
}

/// Shows bytes of no known protocol as text.
#[derive(Debug)]
pub struct TextDissector;

impl Dissector for TextDissector {
    fn describe(&mut self, bytes: &[u8]) -> Vec<Line> {
        vec![(Layer::Application, bytes.escape_ascii().to_string())]
    }
}

/// Such as `05 64 0a`.
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(" ")
}
