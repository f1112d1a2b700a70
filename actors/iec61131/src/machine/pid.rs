//! The PID block. The error is PV - SP, so the output rises with PV; a negative KP turns that round.

use super::{Fault, run::real};
use crate::scalar::SECOND;

/// The `cells` are its variables, in the order in which the library declares them.
#[inline]
pub(super) fn run(cells: &mut [u64; 15], now: u64) -> Option<Fault> {
    let [
        auto,
        value,
        target,
        manual,
        gain,
        reset,
        rate,
        cycle,
        low,
        high,
        output,
        integral,
        last_value,
        last_call,
        has_run,
    ] = cells;
    let [value, target, manual, gain, reset, rate, low, high] =
        [*value, *target, *manual, *gain, *reset, *rate, *low, *high].map(f64::from_bits);
    let since = now.wrapping_sub(std::mem::replace(last_call, now)).cast_signed();
    let nanos = if cycle.cast_signed() > 0 { cycle.cast_signed() } else { since };
    let goes_on = std::mem::replace(has_run, 0) != 0;
    let seconds = if goes_on { nanos as f64 / SECOND as f64 } else { 0.0 };
    let limited = |number: f64| number.max(low).min(high);

    // A limit that has moved past the output takes the integral with it.
    let (last, proportional) = (f64::from_bits(*output), gain * (value - target));
    let mut sum = f64::from_bits(*integral) + if goes_on { limited(last) - last } else { 0.0 };
    let mut result = limited(if *auto == 0 && manual.is_finite() { manual } else { last });
    if *auto == 0 {
        sum = result - proportional;
    } else {
        let derivative =
            if seconds > 0.0 { gain * rate * (value - f64::from_bits(*last_value)) / seconds } else { 0.0 };
        let (wanted, gained) =
            (proportional + sum + derivative, if reset > 0.0 { proportional * seconds / reset } else { 0.0 });
        // The integral goes no further than takes the output to a limit.
        let gained = gained.max((low - wanted).min(0.0)).min((high - wanted).max(0.0));
        (sum, result) = if wanted.is_finite() { (sum + gained, limited(wanted + gained)) } else { (f64::NAN, result) };
    }
    *output = real(true, result).0;
    // One value that is no number would stay in the integral for good.
    if !sum.is_finite() {
        return Some(Fault::BadArgument);
    }
    (*integral, *last_value, *has_run) = (sum.to_bits(), value.to_bits(), 1);
    None
}
