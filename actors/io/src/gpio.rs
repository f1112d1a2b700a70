//! Lines of a GPIO chip, through its character device.

use std::{fs::File, io, sync::Arc, time::Duration};

use gpiocdev_uapi::v2::{
    self, LineConfig, LineEdgeEvent, LineEdgeEventKind, LineFlags, LineRequest, LineValues, Offsets,
};
use rustix::time::{ClockId, clock_gettime};
use tandem_actor::{DeviceHold, Duty, Moment, Outcome};
use tandem_config::io::{Line, Point, Settings, Wiring};
use tandem_points::{Kind, Reading};
use tokio::io::{Interest, unix::AsyncFd};

use crate::module::{self, Module};

/// The most edges that the kernel will keep, and that are taken at once.
const EDGES: usize = 1024;
/// The size of one, in 64-bit words.
const EDGE_WORDS: usize = size_of::<LineEdgeEvent>() / 8;

/// Reads and drives the lines of the chip at `path`, whenever this node holds `duty`.
pub async fn run_gpio<D: Duty<Hold: DeviceHold>>(duty: D, path: String, settings: Arc<Settings<Line>>) {
    let named = |error: io::Error| io::Error::new(error.kind(), format!("cannot take the lines of {path}: {error}"));
    module::run(&duty, &settings, |values| Chip::open(&path, &settings.points, values).map_err(named)).await;
}

struct Chip<'a> {
    lines: AsyncFd<File>,
    points: &'a [Point<Line>],
    /// For each line, the kernel's number for its last edge.
    edges_seen: Vec<u32>,
    /// For each line, what its count was before that edge numbering began.
    counts_before: Vec<f64>,
    buffer: Vec<u64>,
}

fn flags(point: &Point<Line>, with_edges: bool) -> LineFlags {
    let direction = match point.kind {
        Kind::BinaryOutput => LineFlags::OUTPUT,
        Kind::Counter => LineFlags::INPUT | LineFlags::EDGE_RISING,
        _ if with_edges => LineFlags::INPUT | LineFlags::EDGE_RISING | LineFlags::EDGE_FALLING,
        _ => LineFlags::INPUT,
    };
    direction
        | match point.channel.wiring {
            Some(Wiring::PullUp) => LineFlags::BIAS_PULL_UP,
            Some(Wiring::PullDown) => LineFlags::BIAS_PULL_DOWN,
            Some(Wiring::OpenDrain) => LineFlags::OPEN_DRAIN,
            None => LineFlags::empty(),
        }
}

fn request(points: &[Point<Line>], values: &[f64], with_edges: bool) -> LineRequest {
    let (mut config, mut outputs, mut groups) = (LineConfig::default(), LineValues::default(), Vec::new());
    for (place, point) in points.iter().enumerate() {
        let flags = flags(point, with_edges);
        match groups.iter_mut().find(|(known, _)| *known == flags) {
            Some((_, lines)) => *lines |= 1 << place,
            None => groups.push((flags, 1 << place)),
        }
        if point.kind.is_output() {
            outputs.set(place, values[place] != 0.0);
        }
    }
    // There are eight ways to set a line up, and room for ten of these.
    groups.into_iter().for_each(|(flags, lines)| config.add_flags(flags, lines));
    config.add_values(&outputs);
    let offsets: Vec<_> = points.iter().map(|point| point.channel.offset).collect();
    LineRequest {
        offsets: Offsets::from_slice(&offsets),
        consumer: "tandem".into(),
        config,
        num_lines: offsets.len().try_into().expect("a device has at most 64"),
        event_buffer_size: EDGES.try_into().expect("it is small"),
        ..LineRequest::default()
    }
}

impl<'a> Chip<'a> {
    #[expect(
        deprecated,
        reason = "its successor is unsafe, and a file keeps its descriptor, which is all that it asks"
    )]
    fn open(path: &str, points: &'a [Point<Line>], values: &[f64]) -> io::Result<Self> {
        let chip = File::open(path)?;
        let lines = v2::get_line(&chip, request(points, values, true)).or_else(|error| {
            let polled = v2::get_line(&chip, request(points, values, false)).map_err(|_| io::Error::other(error));
            polled.inspect(|_| tracing::warn!("{path} reports no edges, so its inputs are only polled"))
        })?;
        Ok(Self {
            lines: AsyncFd::with_interest(lines, Interest::READABLE)?,
            points,
            edges_seen: vec![0; points.len()],
            counts_before: values.to_vec(),
            buffer: vec![0; EDGES * EDGE_WORDS],
        })
    }

    /// The changes of binaries since the last call, each with its line's place.
    fn take_edges(&mut self, now: Moment) -> Result<Vec<(usize, Reading)>, gpiocdev_uapi::Error> {
        if !gpiocdev_uapi::has_event(self.lines.get_ref())? {
            return Ok(Vec::new());
        }
        let (words, mut changes) = (gpiocdev_uapi::read_event(self.lines.get_ref(), &mut self.buffer)?, Vec::new());
        // The kernel's clock at the instant that `now` is of.
        let then = Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap_or_default() - now.instant.elapsed();
        for edge in self.buffer[..words].chunks_exact(EDGE_WORDS) {
            let edge = LineEdgeEvent::from_slice(edge)?;
            let Some(place) = self.points.iter().position(|point| point.channel.offset == edge.offset) else {
                continue;
            };
            let missed = edge.line_seqno.wrapping_sub(self.edges_seen[place]).wrapping_sub(1);
            self.edges_seen[place] = edge.line_seqno;
            if self.points[place].kind == Kind::Counter {
                continue;
            }
            if missed > 0 {
                tracing::warn!("line {} has changed too fast, and {missed} of its edges are lost", edge.offset);
            }
            let age = i64::try_from(then.as_nanos().cast_signed() - i128::from(edge.timestamp_ns)).unwrap_or(0);
            let value = Ok(f64::from(edge.kind == LineEdgeEventKind::RisingEdge as u32));
            let time = now.wall.plus_nanos(age.saturating_neg());
            changes.push((place, Reading { point: self.points[place].id, value, time }));
        }
        Ok(changes)
    }
}

impl Module for Chip<'_> {
    async fn read(&mut self, now: Moment) -> io::Result<Vec<Reading>> {
        let failed = |error| io::Error::other(format!("the GPIO chip has failed: {error}"));
        let mut levels = LineValues::from_slice(&vec![false; self.points.len()]);
        // The levels come first, so that an edge between the two calls is not undone by an older level.
        v2::get_line_values(self.lines.get_ref(), &mut levels).map_err(failed)?;
        let edges = self.take_edges(now).map_err(failed)?;
        let has_edge = edges.iter().fold(0_u64, |lines, (place, _)| lines | 1 << place);
        let steady =
            self.points.iter().enumerate().filter(|(place, _)| has_edge & 1 << place == 0).map(|(place, point)| {
                // The kernel numbers even the edges that it has had to drop.
                let count =
                    (self.counts_before[place] + f64::from(self.edges_seen[place])) % (f64::from(u32::MAX) + 1.0);
                let value =
                    if point.kind == Kind::Counter { count } else { f64::from(levels.get(place) == Some(true)) };
                Reading { point: point.id, value: Ok(value), time: now.wall }
            });
        Ok(edges.iter().map(|&(_, reading)| reading).chain(steady).collect())
    }

    async fn write(&mut self, place: usize, raw: f64) -> Outcome {
        let mut level = LineValues::default();
        level.set(place, raw != 0.0);
        let set = v2::set_line_values(self.lines.get_ref(), &level);
        set.map_or_else(|error| Outcome::Unknown(error.to_string()), |()| Outcome::Accepted)
    }

    async fn news(&self) {
        while let Ok(mut ready) = self.lines.readable().await {
            if ready.ready().is_read_closed() || gpiocdev_uapi::has_event(self.lines.get_ref()).unwrap_or(true) {
                return;
            }
            ready.clear_ready();
        }
    }
}
