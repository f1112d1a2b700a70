//! The seven types of point, and where one lies among the gateway's words.

use std::ops::{Range, RangeInclusive};

/// The words that hold data. Those above are status words.
pub(crate) const WORDS: u32 = 4000;
pub(crate) const WORD_BITS: u32 = 16;

/// A type of value, and of the command that goes with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Type {
    Single,
    Double,
    Step,
    Normalised,
    Scaled,
    Float,
    Counter,
}

impl Type {
    pub(crate) const ALL: [Self; 7] =
        [Self::Single, Self::Double, Self::Step, Self::Normalised, Self::Scaled, Self::Float, Self::Counter];
    pub(crate) const MEASURED: [Self; 3] = [Self::Normalised, Self::Scaled, Self::Float];

    /// What Tandem calls it.
    pub(crate) const fn name(self) -> &'static str {
        ["single", "double", "step", "normalised", "scaled", "float", "counter"][self as usize]
    }

    /// What the gateway calls its values.
    pub(crate) const fn monitor_name(self) -> &'static str {
        ["M_SP_NA", "M_DP_NA", "M_ST_NA", "M_ME_NA", "M_ME_NB", "M_ME_NC", "M_IT_NA"][self as usize]
    }

    /// And its commands.
    pub(crate) fn command_name(self) -> Option<&'static str> {
        ["C_SC_NA", "C_DC_NA", "C_RC_NA", "C_SE_NA", "C_SE_NB", "C_SE_NC"].get(self as usize).copied()
    }

    pub(crate) fn is_measured(self) -> bool {
        Self::MEASURED.contains(&self)
    }

    const fn bits(self) -> u32 {
        match self {
            Self::Single => 1,
            Self::Double => 2,
            Self::Step => 8,
            Self::Normalised | Self::Scaled => 16,
            Self::Float | Self::Counter => 32,
        }
    }

    /// The bits that one step of its address stands for.
    const fn unit(self) -> u32 {
        if matches!(self, Self::Double) { 1 } else { self.bits() }
    }

    pub(crate) const fn addresses(self) -> RangeInclusive<u32> {
        0..=(WORDS * WORD_BITS - self.bits()) / self.unit()
    }

    pub(crate) const fn at(self, address: u32) -> Place {
        Place { of: self, first_bit: address * self.unit() }
    }
}

/// A value of some type among the words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Place {
    pub(crate) of: Type,
    first_bit: u32,
}

impl Place {
    pub(crate) const fn word(self) -> u32 {
        self.first_bit / WORD_BITS
    }

    /// Its lowest in that word.
    pub(crate) const fn bit(self) -> u32 {
        self.first_bit % WORD_BITS
    }

    pub(crate) const fn is_part_of_word(self) -> bool {
        self.of.bits() < WORD_BITS
    }

    /// Counted from bit 0 of word 0.
    pub(crate) const fn bits(self) -> Range<u32> {
        self.first_bit..self.first_bit + self.of.bits()
    }

    pub(crate) const fn words(self) -> Range<u32> {
        self.word()..self.bits().end.div_ceil(WORD_BITS)
    }
}

#[cfg(test)]
mod tests {
    use super::{Type::*, *};

    #[test]
    fn each_type_counts_in_its_own_unit() {
        let cases = [
            (Single, 1602, 100..101, 2),
            (Double, 1614, 100..101, 14),
            (Double, 15, 0..2, 15),
            (Step, 40, 20..21, 0),
            (Step, 81, 40..41, 8),
            (Scaled, 18, 18..19, 0),
            (Float, 20, 40..42, 0),
            (Counter, 52, 104..106, 0),
        ];
        for (of, address, words, bit) in cases {
            assert_eq!((of.at(address).words(), of.at(address).bit()), (words, bit), "{of:?} {address}");
        }
        assert_eq!(Type::ALL.map(|of| *of.addresses().end()), [63999, 63998, 7999, 3999, 3999, 1999, 1999]);
    }
}
