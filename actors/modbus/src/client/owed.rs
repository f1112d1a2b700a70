//! Keeps a late RTU reply from landing on another request.
//!
//! Such a reply does not say which request it answers. But a station answers in order, if at all. So
//! the requests that it may still answer are listed, and a reply counts for the oldest that it fits.
//! Before a request whose reply could be mistaken for one of theirs, a read of another size clears the list.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use tandem_config::modbus::Table;

use crate::pdu::{self, Request, Shape, function};

/// No station is taken to have more requests waiting than this, or more repeats of one.
const MAX_OWED: usize = 16;
const MAX_REPEATS: usize = 4;
/// No reply is taken to be later than so many timeouts. A station may ignore the clearing read for ever.
const MAX_LATENESS: u32 = 10;

/// The requests that one station may still answer, oldest first.
#[derive(Debug, Default)]
pub(super) struct Owed {
    requests: VecDeque<Vec<u8>>,
    /// When those that were wanted for their own sake are given up.
    expiry: Option<Instant>,
}

/// Whether harm would come of taking the reply to `earlier` for that to `request`.
pub(super) fn is_confusable(earlier: &[u8], request: &[u8]) -> bool {
    let is_same_read = earlier == request && (function::READ_COILS..=function::READ_INPUTS).contains(&request[0]);
    !is_same_read && Shape::of_reply_to(earlier).overlaps(&Shape::of_reply_to(request))
}

/// A read near what `request` is about, whose reply looks different.
pub(super) fn clearing_read(request: &[u8]) -> Vec<u8> {
    let (table, offset, count) = match Request::parse(request) {
        Ok(Request::Read { table, offset, count: 1..=8 }) if table.has_bits() => (table, offset, 9),
        Ok(Request::Read { table, offset, count: 1 }) => (table, offset, 2),
        Ok(Request::Read { table, offset, .. } | Request::Write { table, offset, .. }) => (table, offset, 1),
        Err(_) if request[0] == function::READ_HOLDING => (Table::Input, 0, 1),
        Err(_) => (Table::Holding, pdu::words(&request[1..]).first().copied().unwrap_or(0), 1),
    };
    Request::Read { table, offset: offset.min(u16::MAX - (count - 1)), count }.encode()
}

impl Owed {
    pub(super) fn is_in_the_way_of(&self, request: &[u8]) -> bool {
        self.requests.iter().any(|earlier| is_confusable(earlier, request))
    }

    /// A request that is no clearing read has gone unanswered.
    pub(super) fn handle_timeout(&mut self, timeout: Duration, now: Instant) {
        self.expiry = Some(now + MAX_LATENESS * timeout);
    }

    pub(super) fn give_up_for(&mut self, request: &[u8], now: Instant) {
        if self.expiry.is_some_and(|expiry| now >= expiry) {
            self.requests.retain(|earlier| !is_confusable(earlier, request));
        }
    }

    pub(super) fn handle_sent(&mut self, request: &[u8]) {
        let repeats: Vec<_> = (0..self.requests.len()).filter(|&place| self.requests[place] == request).collect();
        if repeats.len() >= MAX_REPEATS {
            self.requests.remove(repeats[0]);
        } else if self.requests.len() >= MAX_OWED {
            self.requests.pop_front();
        }
        self.requests.push_back(request.to_vec());
    }

    /// The request that `reply` answers. Those before it will never be answered now.
    pub(super) fn handle_reply(&mut self, reply: &[u8]) -> Option<Vec<u8>> {
        let place = self.requests.iter().position(|request| pdu::answers(request, reply))?;
        self.requests.drain(..=place).next_back()
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    /// Each register holds its own address.
    fn reply_to(request: &[u8]) -> Vec<u8> {
        let Ok(Request::Read { table, offset, count }) = Request::parse(request) else { panic!("it is no read") };
        [vec![request[0]], pdu::counted(table, &Vec::from_iter(offset..offset + count))].concat()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::with_cases(2000)
        })]

        /// In each exchange the station may drop the request, and sends some of the replies that it has waiting.
        #[test]
        fn however_late_a_station_is_no_reply_lands_elsewhere_and_polls_recover(
            trouble in vec((0_u16..3, 1_u16..3, any::<bool>(), 0_usize..3), 0..40),
        ) {
            let (mut owed, mut waiting, mut last) = (Owed::default(), VecDeque::new(), None);
            for (block, count, drops, replies) in trouble.into_iter().chain([(0, 1, false, 9); 12]) {
                let wanted = Request::Read { table: Table::Holding, offset: 10 * block, count }.encode();
                let sent = if owed.is_in_the_way_of(&wanted) { clearing_read(&wanted) } else { wanted.clone() };
                owed.handle_sent(&sent);
                if !drops && waiting.len() < 3 {
                    waiting.push_back(reply_to(&sent));
                }
                last = None;
                for reply in waiting.drain(..replies.min(waiting.len())) {
                    if owed.handle_reply(&reply).is_some_and(|request| request == wanted && sent == wanted) {
                        prop_assert_eq!(&reply, &reply_to(&wanted));
                        last = Some(reply);
                    }
                }
            }
            prop_assert!(last.is_some());
        }
    }
}
