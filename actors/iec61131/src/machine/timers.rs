//! The standard timers. Programs are full of them, so they are worth an instruction.

use crate::code::Timer;

impl Timer {
    /// The `cells` are its variables, in the order in which the library declares them. Gives its output.
    #[inline]
    pub(super) fn run(self, cells: &mut [u64; 6], preset: u64, now: u64) -> u64 {
        let [input, own_preset, output, elapsed, was_on, start] = cells;
        let (is_on, has_changed) = (*input != 0, std::mem::replace(was_on, *input) != *input);
        *own_preset = preset;
        // Says whether the time is yet to run out.
        let mut is_running = |begins: bool| {
            *start = if begins { now } else { *start };
            *elapsed = now.wrapping_sub(*start).cast_signed().min(preset.cast_signed()).cast_unsigned();
            *elapsed != preset
        };
        let was_high = *output != 0;
        let is_high = match self {
            Self::OnDelay => is_on && (was_high || !is_running(has_changed)),
            Self::OffDelay => is_on || (was_high && is_running(has_changed)),
            Self::Pulse => (was_high || (is_on && has_changed)) && is_running(!was_high),
        };
        let is_reset = match self {
            Self::OnDelay => !is_on,
            Self::OffDelay => is_on,
            Self::Pulse => !is_on && !is_high,
        };
        (*output, *elapsed) = (is_high.into(), if is_reset { 0 } else { *elapsed });
        *output
    }
}
