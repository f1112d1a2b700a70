//! An SNTP client, which can be the site's source of time.

mod client;
mod packet;

pub use client::run_client;
pub use packet::SntpDissector;
#[cfg(any(test, feature = "fuzzing"))]
pub use packet::fuzz;
