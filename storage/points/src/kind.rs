use std::fmt;

/// What a point measures or controls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    /// Off (0) or on (1).
    Binary,
    /// Between states (0), off (1), on (2) or faulty (3).
    Double,
    /// A tap position, -64 to 63.
    Step,
    /// A measurement in engineering units.
    Analog,
    /// A 32-bit count.
    Counter,
    /// A commanded [`Kind::Binary`].
    BinaryOutput,
    /// A commanded [`Kind::Double`].
    DoubleOutput,
    /// A commanded [`Kind::Step`].
    StepOutput,
    /// A set point.
    AnalogOutput,
    /// A [`Kind::Counter`] as it stood when a master froze it.
    FrozenCounter,
    /// The last command to a [`Kind::BinaryOutput`]. Its quality has the [code](crate::Quality::code) of the outcome.
    BinaryCommand,
    /// The same for a [`Kind::AnalogOutput`].
    AnalogCommand,
}

impl Kind {
    /// Every kind.
    pub const ALL: [Self; 12] = [
        Self::Binary,
        Self::Double,
        Self::Step,
        Self::Analog,
        Self::Counter,
        Self::BinaryOutput,
        Self::DoubleOutput,
        Self::StepOutput,
        Self::AnalogOutput,
        Self::FrozenCounter,
        Self::BinaryCommand,
        Self::AnalogCommand,
    ];

    /// Whether points of this kind only record something about another, and so have no row in a point list.
    pub const fn is_shadow(self) -> bool {
        matches!(self, Self::FrozenCounter | Self::BinaryCommand | Self::AnalogCommand)
    }

    /// The word for this kind in a point list.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Binary => "binary",
            Self::Double => "double",
            Self::Step => "step",
            Self::Analog => "analog",
            Self::Counter => "counter",
            Self::BinaryOutput => "binary-output",
            Self::DoubleOutput => "double-output",
            Self::StepOutput => "step-output",
            Self::AnalogOutput => "analog-output",
            Self::FrozenCounter => "frozen-counter",
            Self::BinaryCommand => "binary-command",
            Self::AnalogCommand => "analog-command",
        }
    }

    /// Whether points of this kind take commands.
    pub const fn is_output(self) -> bool {
        matches!(self, Self::BinaryOutput | Self::DoubleOutput | Self::StepOutput | Self::AnalogOutput)
    }

    /// Whether points of this kind can give pulses.
    pub const fn can_pulse(self) -> bool {
        matches!(self, Self::BinaryOutput | Self::DoubleOutput)
    }

    /// Whether the value is one bit.
    pub const fn is_binary(self) -> bool {
        matches!(self, Self::Binary | Self::BinaryOutput)
    }

    /// Whether the value may have a fraction.
    pub const fn is_analog(self) -> bool {
        matches!(self, Self::Analog | Self::AnalogOutput)
    }

    /// Checks that a point of this kind can have `value`.
    pub fn check(self, value: f64) -> Result<(), ValueError> {
        let whole_in = |low: f64, high: f64| (low..=high).contains(&value) && value.fract() == 0.0;
        let (fits, expected) = match self {
            Self::Binary | Self::BinaryOutput | Self::BinaryCommand => (whole_in(0.0, 1.0), "0 or 1"),
            Self::Double | Self::DoubleOutput => (whole_in(0.0, 3.0), "0, 1, 2 or 3"),
            Self::Step | Self::StepOutput => (whole_in(-64.0, 63.0), "a whole number from -64 to 63"),
            Self::Counter | Self::FrozenCounter => {
                (whole_in(0.0, u32::MAX.into()), "a whole number from 0 to 4294967295")
            }
            Self::Analog | Self::AnalogOutput | Self::AnalogCommand => (value.is_finite(), "a finite number"),
        };
        if fits { Ok(()) } else { Err(ValueError { value, expected }) }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A value that its point cannot have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ValueError {
    /// What was given.
    pub value: f64,
    /// What would do, in words.
    pub expected: &'static str,
}

impl fmt::Display for ValueError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} is not {}", self.value, self.expected)
    }
}

impl std::error::Error for ValueError {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_takes_its_own_range_only() {
        let cases = [
            (Kind::Binary, [0.0, 1.0], [2.0, 0.5]),
            (Kind::Double, [0.0, 3.0], [4.0, -1.0]),
            (Kind::Step, [-64.0, 63.0], [64.0, -65.0]),
            (Kind::Counter, [0.0, 4_294_967_295.0], [4_294_967_296.0, -1.0]),
            (Kind::Analog, [-0.5, 1e300], [f64::NAN, f64::INFINITY]),
        ];
        for (kind, good, bad) in cases {
            assert!(good.iter().all(|&value| kind.check(value).is_ok()), "{kind}");
            assert!(bad.iter().all(|&value| kind.check(value).is_err()), "{kind}");
        }
    }
}
