//! Branches for a `select!` that has nothing to wait for at times.

use std::time::Instant;

/// Waits for `future`, or for ever if there is none.
pub async fn or_never<T>(future: Option<impl Future<Output = T>>) -> T {
    match future {
        Some(future) => future.await,
        None => std::future::pending().await,
    }
}

/// Waits until `deadline`, or for ever if there is none.
///
/// One that has passed takes no time, where tokio's timer would take up to a millisecond.
pub async fn until(deadline: Option<Instant>) {
    if deadline.is_none_or(|deadline| deadline > Instant::now()) {
        or_never(deadline.map(|deadline| tokio::time::sleep_until(deadline.into()))).await;
    }
}
