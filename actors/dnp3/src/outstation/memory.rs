use tandem_actor::Station;
use tandem_points::{Class, Lanes};

const FORMAT: u8 = 1;

bitflags::bitflags! {
    /// What the outstation remembers of its master across connections and takeovers.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(super) struct Memory: u8 {
        /// The master has enabled unsolicited responses for the class.
        const CLASS_1 = 1;
        const CLASS_2 = 1 << 1;
        const CLASS_3 = 1 << 2;
        /// The master has cleared the restart indication.
        const RESTART_CLEARED = 1 << 3;
        /// The master has confirmed the empty unsolicited response that tells of a start.
        const START_CONFIRMED = 1 << 4;
    }
}

impl Memory {
    pub(super) fn recall(station: &impl Station) -> Self {
        match station.kept().as_deref() {
            Some(&[FORMAT, bits]) => Self::from_bits_truncate(bits),
            _ => Self::empty(),
        }
    }

    pub(super) fn change(&mut self, flags: Self, is_set: bool, station: &mut impl Station) {
        let before = *self;
        self.set(flags, is_set);
        if *self != before {
            station.keep(vec![FORMAT, self.bits()]);
        }
    }

    pub(super) fn of_class(class: Class) -> Self {
        Self::from_bits_truncate(1 << class as u8)
    }

    pub(super) fn unsolicited_lanes(self) -> Lanes {
        let enabled = Class::ALL.into_iter().filter(|&class| self.contains(Self::of_class(class)));
        enabled.fold(Lanes::NONE, |lanes, class| lanes | Lanes::of_class(class))
    }
}
