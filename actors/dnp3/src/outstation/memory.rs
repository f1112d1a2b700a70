use tandem_actor::Station;
use tandem_config::dnp3::Settings;
use tandem_points::{Class, Lanes};

use super::Source;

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


    }
}

impl Memory {
    pub(super) fn after_restart(settings: &Settings) -> Self {
        let enabled = |class: &Class| settings.unsolicited.is_some_and(|rules| rules.classes[*class as usize]);
        Class::ALL.into_iter().filter(enabled).map(Self::of_class).collect()
    }

    pub(super) fn recall(station: &impl Station, settings: &Settings) -> Self {
        let default = Self::after_restart(settings);
        match station.kept().as_deref() {
            Some(&[FORMAT, bits, was_default]) if was_default == default.bits() => Self::from_bits_truncate(bits),
            // The site has come to enable other classes.
            Some(&[FORMAT, bits, _]) => default | (Self::from_bits_truncate(bits) & Self::RESTART_CLEARED),
            _ => default,
        }
    }

    pub(super) fn change(&mut self, new: Self, source: &mut Source<'_, impl Station>) {
        if std::mem::replace(self, new) != new {
            source.station.keep(vec![FORMAT, self.bits(), Self::after_restart(source.settings).bits()]);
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
