use std::time::Instant;

use tandem_points::Timestamp;

/// The time, as given to a state machine that has no clock of its own.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    /// For timers. It never steps.
    pub instant: Instant,
    /// For time tags. It is the same on every node, and may step either way.
    pub wall: Timestamp,
}

impl Moment {
    /// This instant, at which the site's time is `wall`.
    pub fn at(wall: Timestamp) -> Self {
        Self { instant: Instant::now(), wall }
    }
}
