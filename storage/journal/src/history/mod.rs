//! What a node remembers for people to look up. Nothing that a master is due rests on it.

mod archive;
mod scroll;

pub use self::{
    archive::{Archive, PastEvent, Position, Search},
    scroll::Scroll,
};
