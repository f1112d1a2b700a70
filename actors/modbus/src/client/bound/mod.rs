//! A device that has its points from a binding.

mod command;
mod edit;
mod observer;
#[cfg(test)]
mod tests;

pub(super) use self::observer::Observer;
