//! The parts without which a node must not go on. A node that ends is taken over; one that lingers
//! half dead is not.

use std::{
    env,
    fmt::Display,
    io,
    os::unix::process::CommandExt,
    panic::{AssertUnwindSafe, catch_unwind},
    process::Command,
    sync::{Arc, Mutex, MutexGuard},
};

use super::Node;

pub(super) fn fail(reason: impl Display) -> ! {
    tracing::error!("this node must stop: {reason}");
    std::process::exit(1)
}

/// Set in a process that has replaced itself. If that was for a disk fault, it says what that was.
pub(crate) const RESTART_VARIABLE: &str = "TANDEM_RESTART";

/// Replaces this process with a new run of the same command, which needs no service manager.
pub(crate) fn restart(disk_fault: &str) -> ! {
    let program = env::current_exe().ok().filter(|program| program.exists()).unwrap_or_else(|| "/proc/self/exe".into());
    let error = Command::new(program).args(env::args_os().skip(1)).env(RESTART_VARIABLE, disk_fault).exec();
    fail(format_args!("it cannot start again: {error}"))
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
