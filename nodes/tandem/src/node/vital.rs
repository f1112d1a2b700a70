//! The parts without which a node must not go on. A node that ends is taken over; one that lingers
//! half dead is not.

use std::{
    fmt::Display,
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Mutex, MutexGuard},
};

use super::Node;

pub(super) fn fail(reason: impl Display) -> ! {
    tracing::error!("this node must stop: {reason}");
    std::process::exit(1)
}

/// Locks `mutex`. If a panic has left its content half changed, the node ends.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(|_| fail("a panic has left its state in doubt"))
}

/// Runs `work` on a thread of its own, and ends the node if that ever ends.
pub(super) fn spawn(
    name: &'static str,
    node: &Arc<Node>,
    work: impl FnOnce(&Arc<Node>) + Send + 'static,
) -> io::Result<()> {
    let node = node.clone();
    let thread = std::thread::Builder::new().name(name.into()).spawn(move || {
        catch_unwind(AssertUnwindSafe(|| work(&node))).ok();
        fail(format_args!("its {name} thread has ended"))
    });
    thread.map(drop)
}
