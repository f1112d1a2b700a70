use std::ops::{BitAnd, BitOr, Sub};

use serde::{Deserialize, Serialize};

use crate::Kind;

/// An event class, as DNP3 has them. Other protocols keep all events in class one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Class {
    /// Class 1.
    One,
    /// Class 2.
    Two,
    /// Class 3.
    Three,
}

impl Class {
    /// Every class, in order.
    pub const ALL: [Self; 3] = [Self::One, Self::Two, Self::Three];

    /// The class that points of `kind` have unless told otherwise; outputs make no events.
    pub const fn usual_for(kind: Kind) -> Option<Self> {
        match kind {
            Kind::Binary | Kind::Double | Kind::Step => Some(Self::One),
            Kind::Analog => Some(Self::Two),
            Kind::Counter | Kind::FrozenCounter => Some(Self::Three),
            _ => None,
        }
    }
}

/// One master's events of one kind and class.
///
/// A master may read by class or by kind, and so confirm events out of order. Within a lane it
/// always reads oldest first, so one position per lane says exactly what it has confirmed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lane(u8);

impl Lane {
    /// The lane of `kind` and `class`. The numbering is part of the storage format.
    pub const fn new(kind: Kind, class: Class) -> Self {
        Self(kind as u8 * 3 + class as u8)
    }

    /// The kind of the points in this lane.
    pub const fn kind(self) -> Kind {
        Kind::ALL[self.0 as usize / 3]
    }

    /// The class of the events in this lane.
    pub const fn class(self) -> Class {
        Class::ALL[self.0 as usize % 3]
    }
}

/// A set of [`Lane`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lanes(u64);

impl Lanes {
    /// No lane.
    pub const NONE: Self = Self(0);
    /// Every lane.
    pub const ALL: Self = Self(u64::MAX);

    /// The lanes of one class.
    pub fn of_class(class: Class) -> Self {
        Kind::ALL.into_iter().map(|kind| Lane::new(kind, class)).collect()
    }

    /// The lanes of one kind.
    pub fn of_kind(kind: Kind) -> Self {
        Class::ALL.into_iter().map(|class| Lane::new(kind, class)).collect()
    }

    /// Whether `lane` is in the set.
    pub const fn contains(self, lane: Lane) -> bool {
        self.0 & (1 << lane.0) != 0
    }

    /// Whether the set has no lane.
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl FromIterator<Lane> for Lanes {
    fn from_iter<I: IntoIterator<Item = Lane>>(lanes: I) -> Self {
        Self(lanes.into_iter().fold(0, |bits, lane| bits | 1 << lane.0))
    }
}

impl BitOr for Lanes {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Lanes {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Lanes {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lane_is_where_its_kind_and_class_meet() {
        for kind in Kind::ALL {
            for class in Class::ALL {
                let lane = Lane::new(kind, class);
                assert_eq!((lane.kind(), lane.class()), (kind, class));
                assert_eq!(Lanes::of_kind(kind) & Lanes::of_class(class), Lanes::from_iter([lane]));
            }
        }
    }
}
