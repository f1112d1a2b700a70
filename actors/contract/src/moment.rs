use std::time::Instant;

use tandem_points::Timestamp;

/// The time, as given to a state machine that has no clock of its own.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    /// For timers. It never steps.
    pub instant: Instant,
    /// For time tags. It may step either way.
    pub wall: Timestamp,
}

impl Moment {
    /// Reads both clocks.
    pub fn now() -> Self {
        Self { instant: Instant::now(), wall: Timestamp::now() }
    }
}
