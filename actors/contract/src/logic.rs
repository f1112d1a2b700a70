//! What logic and schedules may do: read any point, write it, and keep a state that moves with their duty.

use std::{net::Ipv4Addr, sync::Arc, time::Duration};

use tandem_config::Site;
use tandem_points::{PointId, State, Stimulus, Timestamp};

use crate::{Demand, Deposed, Hold, Outcome, Refusal, files::File};

/// Something to be done to a point.
#[derive(Clone, Debug, PartialEq)]
pub enum Write {
    /// To the point itself.
    Change(Stimulus),
    /// Through its device.
    Command(Demand),
}

/// Something that a program asks of another box.
#[derive(Clone, Debug, PartialEq)]
pub enum Call {
    /// The device of this name is to answer this request, in its own protocol.
    Relay(String, Vec<u8>),
    /// Points are read from a DNP3 device or written to it. The answer is one byte, with the peer status.
    Peer {
        /// Its name.
        device: String,
        /// Each point, with its object there, such as `g30v5:12`.
        list: Vec<(PointId, String)>,
        /// For a write: the value of each as the scan has left it, if that is current.
        values: Option<Vec<Option<f64>>>,
    },
    /// Each DNP3 device that has points is to be polled for all of them.
    Poll,
    /// An echo is wanted. The answer is the milliseconds that it took, as a little-endian `u32`.
    Ping {
        /// From whom.
        address: Ipv4Addr,
        /// How many bytes it carries.
        size: usize,
        /// Its time to live, unless that is the host's.
        hops: Option<u8>,
    },
}

/// The points, the files and the clock, as a scan sees them. Nothing here waits.
pub trait Plant: Clone + Send + 'static {
    /// The version of the site that is running.
    fn site(&self) -> Arc<Site>;

    /// Adds to `states` those of `points`, all as of one instant, with all that this node has written.
    fn read(&self, points: &[PointId], states: &mut Vec<State>);

    /// That of one.
    fn state(&self, point: PointId) -> State {
        let mut states = Vec::new();
        self.read(&[point], &mut states);
        states.pop().unwrap_or(State::UNSET)
    }

    /// Whether `write` is allowed now and, if so, whether it can be [committed](LogicHold::commit) with a state.
    fn check(&self, point: PointId, write: &Write) -> Result<bool, Refusal>;

    /// The file area, in the order of the names.
    fn files(&self) -> Vec<File>;

    /// The site's time.
    fn time(&self) -> Timestamp;

    /// Sets that, if the site lets a program. Says whether it does.
    fn set_time(&self, time: Timestamp) -> bool;
}

/// What is committed together, or not at all.
#[derive(Clone, Debug, Default)]
pub struct Commit {
    /// Those that [`Plant::check`] has passed for it.
    pub changes: Vec<(PointId, Stimulus)>,
    /// Parts of the duty's state, by name. One with no content is removed. They are stored: version them.
    pub parts: Vec<(String, Option<Arc<[u8]>>)>,
    /// Files of the file area, likewise. They need `must_store`.
    pub files: Vec<(String, Option<Arc<[u8]>>)>,
    /// Without this, and with no point changed, the parts go to the other nodes but to no disk.
    pub must_store: bool,
}

/// The hold on a task, or on the schedules.
pub trait LogicHold: Hold + Plant {
    /// The last committed version of a part of its state, from any node and any run.
    fn part(&self, name: &str) -> Option<Arc<[u8]>>;

    /// A time that is about the same on every node, and never goes back.
    fn tick(&self) -> Duration;

    /// Appends `commit` and says so, unless [`Plant::check`] would no longer pass its changes. Safe to cancel.
    fn commit(&self, commit: &Commit) -> impl Future<Output = Result<bool, Deposed>> + Send;

    /// Waits until all that has been appended by now would outlive this node.
    fn committed(&self) -> impl Future<Output = ()> + Send + use<Self>;

    /// Carries `write` out at most once, on whichever node that takes. The outcome comes within a bounded time.
    fn write(&self, point: PointId, write: Write) -> impl Future<Output = Outcome> + Send + use<Self>;

    /// Makes `call` at most once. Nothing of it is sent once `patience` has run out.
    fn call(&self, call: Call, patience: Duration) -> impl Future<Output = Outcome> + Send + use<Self>;
}
