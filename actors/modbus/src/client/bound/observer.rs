//! What the blocks that have been read mean for the points.

use std::sync::Arc;

use tandem_config::binding::{Binding, Bound, Condition, Point, Role, Spot};
use tandem_points::{Kind, Quality, Reading, Report, Sample, Timestamp};
use tandem_profile::{Number, Raw, Standing};

use crate::client::scanner::News;

/// Whether the device is the one that its binding names.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Identity {
    Unread,
    /// It has stopped answering, and may be another when it answers again.
    Lost,
    Right,
    Wrong(String),
}

/// A raw value with its flags, or why there is none.
type Finding = Result<(f64, Quality), Quality>;

#[derive(Debug)]
pub(crate) struct Observer {
    binding: Arc<Binding>,
    /// For each block, the points that rest on it.
    points: Vec<Vec<Point>>,
    /// For each block, what its last read gave.
    values: Vec<Option<Result<Vec<Raw>, Quality>>>,
    identity: Identity,
    has_new_identity: bool,
}

impl Observer {
    pub(crate) fn new(Bound { binding, points: all }: &Bound) -> Self {
        let mut points = vec![Vec::new(); binding.blocks.len()];
        for point in all {
            let mut blocks: Vec<_> = match binding.role(point) {
                // Any block would do to show that the device answers.
                Role::Service(_) => binding.blocks.iter().position(|block| block.is_polled).into_iter().collect(),
                role => role.sources().into_iter().map(|spot| spot.block).collect(),
            };
            blocks.sort_unstable();
            blocks.dedup();
            blocks.into_iter().for_each(|block| points[block].push(*point));
        }
        let identity = if binding.identity.spots().next().is_some() { Identity::Unread } else { Identity::Right };
        Self { binding: binding.clone(), values: vec![None; points.len()], points, identity, has_new_identity: false }
    }

    /// Whether the device says in `block` what it is.
    pub(crate) fn is_nameplate(&self, block: usize) -> bool {
        self.binding.identity.spots().any(|spot| spot.block == block)
    }

    /// Why the device is not the right one, if it has been found not to be.
    pub(crate) fn mismatch(&self) -> Option<&str> {
        if let Identity::Wrong(reason) = &self.identity { Some(reason) } else { None }
    }

    /// Whether the device has been found right or wrong anew, so that every point must be read again.
    pub(crate) fn take_new_identity(&mut self) -> bool {
        std::mem::take(&mut self.has_new_identity)
    }

    /// Adds to `news` what comes of a read of `block`.
    pub(crate) fn handle(&mut self, block: usize, cells: Result<&[u16], Quality>, time: Timestamp, news: &mut News) {
        self.values[block] =
            Some(cells.and_then(|cells| self.binding.blocks[block].decode(cells).ok_or(Quality::INVALID)));
        if self.is_nameplate(block) {
            self.identify();
        }
        let doubt = match self.identity {
            _ if cells == Err(Quality::COMM_LOST) => Err(Quality::COMM_LOST),
            Identity::Unread => return,
            Identity::Lost => Err(Quality::COMM_LOST),
            Identity::Right => Ok(Quality::GOOD),
            Identity::Wrong(_) => Ok(Quality::SUSPECT),
        };
        for point in &self.points[block] {
            let finding = match doubt {
                Ok(doubt) => self.find(point).map(|finding| finding.map(|(value, flags)| (value, flags | doubt))),
                Err(reason) => Some(Err(reason)),
            };
            let report = |value, quality| Report { sample: Sample { value, quality, time }, is_event: false };
            match finding {
                Some(Ok((value, flags))) => news.reports.push((point.id, report(value, flags))),
                // No point takes NaN, so it keeps its value, and this is stored with the rest of the read.
                Some(Err(Quality::INVALID)) => news.reports.push((point.id, report(f64::NAN, Quality::INVALID))),
                Some(Err(reason)) => news.readings.push(Reading { point: point.id, value: Err(reason), time }),
                None => {}
            }
        }
    }

    fn identify(&mut self) {
        let reads = || self.binding.identity.spots().map(|spot| &self.values[spot.block]);
        let identity = if reads().any(|read| *read == Some(Err(Quality::COMM_LOST))) {
            Identity::Lost
        } else if reads().any(Option::is_none) {
            Identity::Unread
        } else {
            self.binding.mismatch(|spot| self.raw(spot)?.ok()).map_or(Identity::Right, Identity::Wrong)
        };
        if identity != self.identity && matches!(identity, Identity::Right | Identity::Wrong(_)) {
            // What was read before may have come from another device.
            for block in 0..self.values.len() {
                if !self.is_nameplate(block) {
                    self.values[block] = None;
                }
            }
            self.has_new_identity = true;
        }
        self.identity = identity;
    }

    /// None while its block has not been read.
    fn raw(&self, spot: Spot) -> Option<Result<&Raw, Quality>> {
        Some(self.values[spot.block].as_ref()?.as_ref().map(|values| &values[spot.field]).map_err(|&reason| reason))
    }

    fn find(&self, point: &Point) -> Option<Finding> {
        match self.binding.role(point) {
            &Role::Value { source, .. } => {
                source.and_then(|spot| Some(self.raw(spot)?.and_then(|raw| self.measure(point, spot, raw))))
            }
            Role::State(cases) => self.state(cases),
            Role::Service(_) => Some(Ok((0.0, Quality::GOOD))),
        }
    }

    fn measure(&self, point: &Point, source: Spot, raw: &Raw) -> Finding {
        let &Raw::Number(number) = raw else { return Err(Quality::INVALID) };
        let value = match number {
            Number::Whole(count) if point.kind == Kind::Counter => (count & i128::from(u32::MAX)) as f64,
            number => number.as_f64(),
        };
        match self.binding.field(source).standing(raw) {
            Standing::Good => Ok((value, Quality::GOOD)),
            Standing::OutOfRange => Ok((value, Quality::OVER_RANGE)),
            Standing::Special | Standing::Invalid => Err(Quality::INVALID),
        }
    }

    /// A state is known only while all that any of its `cases` looks at is good.
    fn state(&self, cases: &[(u32, Condition)]) -> Option<Finding> {
        let mut is_unread = false;
        for spot in cases.iter().flat_map(|(_, condition)| condition.spots()) {
            match self.raw(spot) {
                Some(Ok(raw)) if self.binding.field(spot).standing(raw) == Standing::Good => {}
                Some(Ok(_)) => return Some(Err(Quality::INVALID)),
                Some(Err(reason)) => return Some(Err(reason)),
                None => is_unread = true,
            }
        }
        let found = cases.iter().find(|(_, condition)| condition.unmet(|spot| self.raw(spot)?.ok()).is_none());
        (!is_unread).then(|| found.map(|&(state, _)| (state.into(), Quality::GOOD)).ok_or(Quality::INVALID))
    }
}
