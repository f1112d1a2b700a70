use std::{sync::Arc, time::Duration};

use tandem_points::{Class, Event, Lanes, PointId, Sample, Timestamp};

use crate::{
    Demand, Refusal,
    files::{File, FileError},
};

/// The site as one connection to a master sees it. Everything in it is committed.
///
/// An event is *unsent*, then *in flight*, then confirmed. Only confirming outlives the station:
/// drop it, or lose the node, and whatever was in flight is offered again, unchanged and in order.
pub trait Station: Send + 'static {
    /// The current state of `points`, all as of one instant. Ask for a few thousand at most.
    ///
    /// While an alert's delay holds a point's event back, this gives the state before.
    fn read(&self, points: &[PointId]) -> Vec<Sample>;

    /// The same with nothing held back, each with its value before scaling.
    ///
    /// Only a memory point that has never been written has no flag but `NO_DATA`.
    fn read_live(&self, points: &[PointId]) -> Vec<(Sample, f64)>;

    /// The value of `point` that is `raw` before scaling.
    fn scaled(&self, point: PointId, raw: f64) -> f64;

    /// What `value` of `point` is before scaling.
    fn unscaled(&self, point: PointId, value: f64) -> f64;

    /// The name of `point`, its description and its units.
    fn describe(&self, point: PointId) -> [String; 3];

    /// The deadband of `point`, in engineering units.
    fn deadband(&self, point: PointId) -> f64;

    /// The value of the latest event of `point`, from which its deadband counts.
    fn reported(&self, point: PointId) -> f64;

    /// For each of `events`, whether it is the latest of its point.
    fn are_latest(&self, events: &[Event]) -> Vec<bool>;

    /// The class of the events of `point`, if the master is due them.
    fn class_of(&self, point: PointId) -> Option<Class>;

    /// Moves points to other classes, or to none, and [rewinds](Self::rewind). Says whether that many could be moved.
    fn assign(&mut self, classes: &[(PointId, Option<Class>)]) -> bool;

    /// The file area, in the order of the names.
    fn files(&self) -> Vec<File>;

    /// Whether the master may change that area now.
    fn check_file_change(&self) -> Result<(), FileError>;

    /// Writes a file of that area or, with no `content`, removes it.
    fn write_file(&mut self, name: &str, content: Option<Arc<[u8]>>) -> Result<(), FileError>;

    /// Whether any point of the site is forced.
    fn has_forced_points(&self) -> bool;

    /// Up to `limit` unsent events of `lanes`, oldest first.
    fn peek(&mut self, lanes: Lanes, limit: usize) -> Vec<Event>;

    /// Whether any event of `lanes` is unsent.
    fn has_unsent(&self, lanes: Lanes) -> bool;

    /// How many events the master has not confirmed, in all lanes.
    fn waiting(&self) -> usize;

    /// The same for some `lanes`, without the values that must be restated.
    fn waiting_in(&self, lanes: Lanes) -> usize;

    /// Puts the first `count` events of the last [`Self::peek`] in flight.
    fn mark_sent(&mut self, count: usize);

    /// The master has confirmed the `count` events that have been in flight longest.
    fn confirm(&mut self, count: usize);

    /// Makes everything in flight unsent again.
    fn rewind(&mut self);

    /// Whether the master has lost events to a full buffer, and not drained the buffer since.
    fn has_overflowed(&self) -> bool;

    /// What was last [kept](Self::keep) for this route on any node. It is `None` after a start
    /// with no node running, or a change to the route's points: the restarts that a master should hear of.
    /// It is empty after an operator has restarted the route.
    fn kept(&self) -> Option<Vec<u8>>;

    /// Keeps a few bytes for later connections and later owners. They are stored: version them.
    fn keep(&mut self, state: Vec<u8>);

    /// Whether a command could be given, without giving it. This is what a select checks.
    fn check(&self, point: PointId, demand: Demand) -> Result<(), Refusal>;

    /// Has [`Self::check`] refuse `output` to other masters for `time`, or until this station is dropped. Zero ends that.
    fn reserve(&mut self, output: PointId, time: Duration);

    /// Whether `output`, or the other of its pair, is amid pulses that Tandem times.
    fn is_pulsing(&self, output: PointId) -> bool;

    /// Whether this master is the site's source of time, and should set it.
    fn wants_time(&self) -> bool;

    /// Sets the site's time, if this master is its source. Says whether it is.
    fn set_time(&mut self, time: Timestamp) -> bool;

    /// Waits until there may be more to send than when this last returned. Safe to cancel.
    fn changed(&mut self) -> impl Future<Output = ()> + Send;
}
