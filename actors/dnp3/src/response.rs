//! An outstation's application fragments.

use tandem_points::{Sample, Timestamp};

use crate::{
    request::{Sequence, control, function},
    variation::{Shape, Variation, time_bytes},
};

/// The control byte, the function code and the internal indications.
pub(crate) const HEADER_BYTES: usize = 4;

bitflags::bitflags! {
    /// Internal indications, with IIN1 in the low byte.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct Iin: u16 {
        const BROADCAST = 0x0001;
        const CLASS_1_EVENTS = 0x0002;
        const CLASS_2_EVENTS = 0x0004;
        const CLASS_3_EVENTS = 0x0008;
        const NEED_TIME = 0x0010;
        const LOCAL_CONTROL = 0x0020;
        const RESTART = 0x0080;
        const NO_FUNCTION = 0x0100;
        const OBJECT_UNKNOWN = 0x0200;
        const PARAMETER_ERROR = 0x0400;
        const OVERFLOW = 0x0800;
    }
}

impl Iin {
    /// Those that say that a request was refused.
    pub(crate) const ERRORS: Self = Self::NO_FUNCTION.union(Self::OBJECT_UNKNOWN).union(Self::PARAMETER_ERROR);
    pub(crate) const EVENTS: [Self; 3] = [Self::CLASS_1_EVENTS, Self::CLASS_2_EVENTS, Self::CLASS_3_EVENTS];

    pub(crate) fn has_events(self) -> bool {
        Self::EVENTS.iter().any(|&class| self.contains(class))
    }

    /// The first of its errors, in words.
    pub(crate) fn complaint(self) -> Option<&'static str> {
        let words = ["the function is not supported", "the object is unknown", "an index, a range or a value is wrong"];
        Self::ERRORS.iter().zip(words).find(|(error, _)| self.contains(*error)).map(|(_, words)| words)
    }
}

/// A response fragment, as a master reads it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Response {
    control: u8,
    pub(crate) iin: Iin,
    pub(crate) objects: Vec<u8>,
}

impl Response {
    pub(crate) fn parse(fragment: &[u8]) -> Option<Self> {
        let &[control, function, one, two, ref objects @ ..] = fragment else { return None };
        let response =
            Self { control, iin: Iin::from_bits_retain(u16::from_le_bytes([one, two])), objects: objects.into() };
        let expected =
            if response.has(control::UNSOLICITED) { function::UNSOLICITED_RESPONSE } else { function::RESPONSE };
        (function == expected).then_some(response)
    }

    /// Whether this bit of its control byte is set.
    pub(crate) fn has(&self, flag: u8) -> bool {
        self.control & flag != 0
    }

    pub(crate) fn sequence(&self) -> Sequence {
        Sequence(self.control & control::SEQUENCE)
    }

    /// The fragment that confirms it, if it asks for that.
    pub(crate) fn confirmation(&self) -> Option<[u8; 2]> {
        let flags = control::FIRST | control::FINAL | self.control & (control::UNSOLICITED | control::SEQUENCE);
        self.has(control::CONFIRM).then_some([flags, function::CONFIRM])
    }
}

/// A response fragment. `flags` are the bits of its control byte.
pub(crate) fn fragment(flags: u8, sequence: Sequence, iin: Iin, objects: &[u8]) -> Vec<u8> {
    let function = if flags & control::UNSOLICITED == 0 { function::RESPONSE } else { function::UNSOLICITED_RESPONSE };
    [&[flags | sequence.0, function][..], &iin.bits().to_le_bytes(), objects].concat()
}

/// Whether a response made by [`fragment`] has the broadcast indication.
pub(crate) fn tells_of_broadcast(fragment: &[u8]) -> bool {
    Iin::from_bits_truncate(fragment[2].into()).contains(Iin::BROADCAST)
}

/// The objects under the latest header.
#[derive(Clone, Copy, Debug)]
struct Run {
    variation: Variation,
    /// Where the header's count, or its last index, is.
    tally_at: usize,
    count: u16,
    /// The index of the first current value. Events each carry their own.
    first: u16,
}

/// The objects of one fragment. Whatever does not fit is refused whole.
#[derive(Debug)]
pub(crate) struct Objects {
    bytes: Vec<u8>,
    room: usize,
    run: Option<Run>,
    /// The time that relative times count from.
    common_time: Option<Timestamp>,
}

impl Objects {
    pub(crate) fn new(fragment_size: usize) -> Self {
        Self {
            bytes: Vec::with_capacity(fragment_size),
            room: fragment_size - HEADER_BYTES,
            run: None,
            common_time: None,
        }
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// One more than could still fit, of objects of so many bytes.
    pub(crate) fn bound(&self, object_bytes: usize) -> usize {
        (self.room - self.bytes.len()) / object_bytes + 1
    }

    /// Adds a header with its objects. Says whether it fitted.
    pub(crate) fn push_raw(&mut self, bytes: &[u8]) -> bool {
        let start = self.bytes.len();
        self.run = None;
        self.bytes.extend(bytes);
        self.keep_if_it_fits(start)
    }

    /// Adds a current value. Says whether it fitted.
    pub(crate) fn push_value(&mut self, variation: Variation, index: u16, sample: &Sample) -> bool {
        let (variation, start) = (variation.honest_for(sample), self.bytes.len());
        // A run that begins with one-byte indexes ends with them.
        let goes_on = |run: &Run| run.variation == variation && run.first + run.count == index && index != 256;
        let mut run = self.run.filter(goes_on).unwrap_or_else(|| {
            let [low, high] = index.to_le_bytes();
            let range: &[u8] = if high == 0 { &[0x00, low, low] } else { &[0x01, low, high, low, high] };
            self.bytes.extend([&[variation.group.id, variation.id], range].concat());
            Run { variation, tally_at: self.bytes.len() - range.len() / 2, count: 0, first: index }
        });
        match variation.packed_bits().map(|bits| u16::from(bits) * (run.count % 8) % 8) {
            None => variation.write(sample, &mut self.bytes),
            Some(0) => self.bytes.push(variation.state(sample)),
            Some(shift) => *self.bytes.last_mut().expect("the run has begun") |= variation.state(sample) << shift,
        }
        let fits = self.keep_if_it_fits(start);
        if fits {
            let width = if index < 256 { 1 } else { 2 };
            self.bytes[run.tally_at..][..width].copy_from_slice(&index.to_le_bytes()[..width]);
            run.count += 1;
            self.run = Some(run);
        }
        fits
    }

    /// Adds an event. Says whether it fitted.
    pub(crate) fn push_event(&mut self, variation: Variation, index: u16, sample: &Sample) -> bool {
        let start = self.bytes.len();
        let relative_time = (variation.shape == Shape::Relative).then(|| self.relative_time(sample));
        let mut run = self.run.filter(|run| run.variation == variation).unwrap_or_else(|| {
            self.bytes.extend([variation.group.id, variation.id, 0x28, 0, 0]);
            Run { variation, tally_at: self.bytes.len() - 2, count: 0, first: 0 }
        });
        self.bytes.extend(index.to_le_bytes());
        variation.write(sample, &mut self.bytes);
        self.bytes.extend(relative_time.into_iter().flat_map(u16::to_le_bytes));
        let fits = self.keep_if_it_fits(start);
        if fits {
            run.count += 1;
            self.bytes[run.tally_at..][..2].copy_from_slice(&run.count.to_le_bytes());
            self.run = Some(run);
        }
        fits
    }

    /// The time of `sample` after the common time, which is written anew if that is too far off.
    fn relative_time(&mut self, sample: &Sample) -> u16 {
        let time = sample.time;
        let common = self.common_time.filter(|common| common.is_doubtful() == time.is_doubtful());
        common.and_then(|common| u16::try_from(time.millis() - common.millis()).ok()).unwrap_or_else(|| {
            let variation = if time.is_doubtful() { 2 } else { 1 };
            self.bytes.extend([51, variation, 0x07, 1].into_iter().chain(time_bytes(time)));
            (self.common_time, self.run) = (Some(time), None);
            0
        })
    }

    fn keep_if_it_fits(&mut self, start: usize) -> bool {
        let fits = self.bytes.len() <= self.room;
        if !fits {
            self.bytes.truncate(start);
            (self.common_time, self.run) = (None, None);
        }
        fits
    }
}
