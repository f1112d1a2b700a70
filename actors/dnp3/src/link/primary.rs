//! The primary station: it sends frames one at a time, where the other end must confirm each.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use super::control::*;

/// Several of the longest fragments in the shortest frames. A peer that lets more pile up gets none of them.
const MAX_WAITING: usize = 512;

#[derive(Debug)]
pub(crate) struct Primary {
    timeout: Duration,
    retries: u8,
    /// Each segment, and whether it must be confirmed.
    waiting: VecDeque<(Vec<u8>, bool)>,
    /// The frame count bit of the next new frame, once the link has been reset.
    count_bit: Option<bool>,
    /// When the frame that is out is sent again, and how often it has been sent.
    out: Option<(Instant, u8)>,
    /// Whether the first that waits has been refused already.
    was_refused: bool,
    timeouts: usize,
}

impl Primary {
    pub(crate) fn new(timeout: Duration, retries: u8) -> Self {
        Self { timeout, retries, waiting: VecDeque::new(), count_bit: None, out: None, was_refused: false, timeouts: 0 }
    }

    pub(crate) fn push(&mut self, segments: Vec<Vec<u8>>, must_confirm: bool) {
        if self.waiting.len() > MAX_WAITING {
            self.cancel();
        }
        self.waiting.extend(segments.into_iter().map(|segment| (segment, must_confirm)));
    }

    /// Sends no more of what waits.
    pub(crate) fn cancel(&mut self) {
        if self.out.take().is_some() {
            self.count_bit = None;
        }
        self.waiting.clear();
        self.was_refused = false;
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.out.map(|(deadline, _)| deadline)
    }

    /// The frame that is out has only now left the port.
    pub(crate) fn handle_sent(&mut self, now: Instant) {
        self.out = self.out.map(|(_, tries)| (now + self.timeout, tries));
    }

    pub(crate) fn take_timeouts(&mut self) -> usize {
        std::mem::take(&mut self.timeouts)
    }

    pub(crate) fn handle_answer(&mut self, function: u8) {
        match (function, self.out, self.count_bit) {
            (ACK, Some(_), None) => (self.out, self.count_bit) = (None, Some(true)),
            (ACK, Some(_), Some(bit)) => {
                self.waiting.pop_front();
                (self.out, self.count_bit, self.was_refused) = (None, Some(!bit), false);
            }
            // The other end has restarted. Had the frame been sent before, it might have taken it then.
            (NACK, Some((_, 1)), Some(_)) if !self.was_refused => {
                (self.out, self.count_bit, self.was_refused) = (None, None, true);
            }
            (NACK | NOT_SUPPORTED, Some(_), _) => self.cancel(),
            _ => {}
        }
    }

    /// The control byte and the data of the next frame to send.
    pub(crate) fn poll(&mut self, now: Instant) -> Option<(u8, Vec<u8>)> {
        if let Some((deadline, tries)) = self.out {
            (now >= deadline).then(|| self.timeouts += 1)?;
            if tries > self.retries {
                self.cancel();
            }
        }
        if let Some((segment, _)) = self.waiting.pop_front_if(|(_, must_confirm)| !*must_confirm) {
            return Some((DATA, segment));
        }
        let (segment, _) = self.waiting.front()?;
        self.out = Some((now + self.timeout, self.out.map_or(1, |(_, tries)| tries + 1)));
        Some(match self.count_bit {
            None => (RESET, Vec::new()),
            Some(bit) => (CONFIRMED_DATA | if bit { COUNT_BIT } else { 0 }, segment.clone()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);
    const ODD: u8 = CONFIRMED_DATA | COUNT_BIT;

    /// With the first of two segments out.
    fn sending(now: Instant) -> Primary {
        let mut link = Primary::new(SECOND, 1);
        link.push(vec![vec![1], vec![2]], true);
        assert_eq!([link.poll(now), link.poll(now)], [Some((RESET, vec![])), None]);
        link.handle_answer(ACK);
        assert_eq!([link.poll(now), link.poll(now)], [Some((ODD, vec![1])), None]);
        link
    }

    #[test]
    fn a_frame_is_repeated_with_its_count_bit_until_it_is_given_up() {
        let now = Instant::now();
        let mut link = sending(now);
        assert_eq!(link.poll(now + SECOND), Some((ODD, vec![1])));
        link.handle_answer(ACK);
        let polls = [1, 2, 3].map(|seconds| link.poll(now + seconds * SECOND));
        assert_eq!(polls, [Some((CONFIRMED_DATA, vec![2])), Some((CONFIRMED_DATA, vec![2])), None]);
        link.push(vec![vec![3]], true);
        assert_eq!((link.poll(now), link.take_timeouts()), (Some((RESET, vec![])), 3));
    }

    #[test]
    fn a_restarted_peer_gets_a_frame_anew_unless_it_may_have_had_it() {
        let now = Instant::now();
        let mut link = sending(now);
        link.handle_answer(NACK);
        assert_eq!(link.poll(now), Some((RESET, vec![])));
        link.handle_answer(ACK);
        assert_eq!(link.poll(now), Some((ODD, vec![1])));

        let mut link = sending(now);
        assert!(link.poll(now + SECOND).is_some());
        link.handle_answer(NACK);
        assert_eq!(link.poll(now + SECOND), None);
    }
}
