//! The two sides against each other, with somebody in the middle.

use std::time::Duration;

use proptest::{collection::vec, prelude::*};
use tandem_actor::Moment;
use tandem_points::Timestamp;

use super::{message::Message, *};
use crate::{hex, response::Iin};

const LATCH_ON: &str = "0C 01 17 01 00 03 01 00 00 00 00 00 00 00 00 00";

fn keyring(digit: char, settings: &Authentication) -> Keyring {
    let update_key = Secret::fixed(UpdateKey::parse(&digit.to_string().repeat(32)).unwrap());
    Keyring { settings: settings.clone(), update_key }
}

struct Pair {
    master: Prover,
    outstation: Challenger,
    now: Moment,
    served: Vec<Vec<u8>>,
    /// All that the master has sent.
    said: Vec<Vec<u8>>,
    is_doubled: bool,
}

impl Pair {
    fn new(settings: &Authentication) -> Self {
        let (master, outstation) = (Prover::new(keyring('1', settings)), Challenger::new(keyring('1', settings)));
        Self {
            master,
            outstation,
            now: Moment::at(Timestamp::from_millis(1)),
            served: vec![],
            said: vec![],
            is_doubled: false,
        }
    }

    fn keyed(aggressive: bool) -> Self {
        let mut pair = Self::new(&Authentication { aggressive, ..Authentication::new(String::new()) });
        pair.change_keys().unwrap();
        pair
    }

    fn deliver(&mut self, fragment: &[u8]) -> Option<Vec<u8>> {
        match self.outstation.handle(fragment, false, Iin::empty(), self.now) {
            Verdict::Serve(request) => self.served.push(request),
            Verdict::Answer(answer) => return Some(answer),
            Verdict::Nothing => {}
        }
        None
    }

    fn carry(&mut self, mut fragment: Vec<u8>) -> Step {
        loop {
            self.said.push(fragment.clone());
            let answer = self.deliver(&fragment);
            assert!(!self.is_doubled || self.deliver(&fragment) == answer);
            match answer.map_or(Step::Nothing, |answer| self.master.handle(&answer)) {
                Step::Send(next) => fragment = next,
                last => return last,
            }
        }
    }

    fn ask(&mut self, code: u8, objects: &[u8]) -> Step {
        let fragment = self.master.prepare([0xC3, code], objects);
        self.carry(fragment)
    }

    fn operate(&mut self) -> bool {
        let before = self.served.len();
        self.ask(5, &hex(LATCH_ON));
        self.served[before..] == [hex(&format!("C3 05 {LATCH_ON}"))]
    }

    fn status_after(&mut self, objects: &[u8]) -> Vec<u8> {
        let Step::Take(response) = self.ask(32, objects) else { panic!("no status") };
        response[4..].into()
    }

    fn change_keys(&mut self) -> Result<(), String> {
        let status = self.status_after(&Prover::status_request());
        let change = self.master.offer_keys(&status, self.now.instant)?.unwrap();
        let status = self.status_after(&change);
        self.master.take_up_keys(&status)
    }
}

#[test]
fn only_requests_that_change_nothing_need_no_proof() {
    let mut pair = Pair::new(&Authentication::new(String::new()));
    (0..=128).for_each(|code| drop(pair.ask(code, &[])));
    assert_eq!(Vec::from_iter(pair.served.iter().map(|request| request[1])), [0, 1, 23, 26, 28, 30]);
    let broadcast = pair.outstation.handle(&hex(&format!("C0 06 {LATCH_ON}")), true, Iin::empty(), pair.now);
    assert!(matches!(broadcast, Verdict::Nothing));
}

#[test]
fn an_aggressive_request_takes_one_message_once_a_challenge_has_been_answered() {
    for (aggressive, messages) in [(false, 6), (true, 4)] {
        let mut pair = Pair::keyed(aggressive);
        pair.said.clear();
        assert!((0..3).all(|_| pair.operate()));
        assert_eq!(pair.said.len(), messages);
    }
}

#[test]
fn a_fragment_that_arrives_twice_does_no_harm() {
    for mut pair in [false, true].map(Pair::keyed) {
        pair.is_doubled = true;
        assert!(pair.change_keys().is_ok() && (0..3).all(|_| pair.operate()));
    }
}

#[test]
fn an_error_after_a_proof_does_not_show_that_nothing_has_run() {
    let mut pair = Pair::keyed(false);
    pair.outstation = Challenger::new(keyring('1', &Authentication::new(String::new())));
    assert!(matches!(pair.ask(5, &hex(LATCH_ON)), Step::Disputed(_)));
    assert!(matches!(pair.ask(5, &[]), Step::Denied(_)), "without keys, it has had no proof");
}

#[test]
fn another_update_key_makes_no_session() {
    let mut pair = Pair::keyed(false);
    pair.master = Prover::new(keyring('2', &Authentication::new(String::new())));
    assert!(pair.change_keys().unwrap_err().contains("its update key may be another"));
    assert!(!pair.operate());
}

#[test]
fn keys_are_due_after_their_interval_or_count_and_void_after_twice_that() {
    let mut pair = Pair::keyed(false);
    for (minutes, is_due, works) in [(14, false, true), (1, true, true), (14, true, true), (1, true, false)] {
        pair.now.instant += Duration::from_mins(minutes);
        assert_eq!((pair.master.wants_keys(5, pair.now.instant), pair.operate()), (is_due, works));
    }
    pair.change_keys().unwrap();
    assert!((0..1000).all(|_| !pair.master.wants_keys(5, pair.now.instant) && pair.operate()));
    assert!((0..1000).all(|_| pair.master.wants_keys(5, pair.now.instant) && pair.operate()) && !pair.operate());
}

#[test]
fn a_reply_that_is_late_is_void_and_a_request_is_proved_only_once() {
    let mut pair = Pair::keyed(false);
    let request = pair.master.prepare([0xC0, 5], &hex(LATCH_ON));
    let challenge = pair.deliver(&request).unwrap();
    let Step::Send(reply) = pair.master.handle(&challenge) else { panic!("no reply") };
    pair.now.instant += Duration::from_secs(2);
    pair.deliver(&reply);
    let challenge = pair.deliver(&request).unwrap();
    assert_eq!((pair.master.handle(&challenge), pair.served.len()), (Step::Nothing, 0));
}

#[test]
fn errors_fall_silent_until_something_is_proved() {
    let mut pair = Pair::keyed(false);
    let stray = |sequence| [&[0xC0, 32][..], &Message::Reply { sequence, user: 1, proof: &[0; 16] }.objects()].concat();
    for _ in 0..2 {
        assert_eq!([7, 8, 9].map(|sequence| pair.deliver(&stray(sequence)).is_some()), [true, true, false]);
        assert!(pair.operate());
    }
}

#[test]
fn an_unsolicited_response_is_believed_only_as_it_was_sent() {
    let mut pair = Pair::new(&Authentication { challenge_unsolicited: true, ..Authentication::new(String::new()) });
    let (sent, altered) = (hex("F1 82 00 00 02 01 17 01 00 81"), hex("F1 82 00 00 02 01 17 01 00 01"));
    pair.outstation.note_sent(&sent);
    assert!(pair.master.handle(&sent) == Step::Nothing && pair.master.awaits_keys());
    pair.change_keys().unwrap();
    let challenge = pair.master.challenge().unwrap();
    assert_eq!(pair.carry(challenge), Step::Take(sent));
    let Step::Send(challenge) = pair.master.handle(&altered) else { panic!("no challenge") };
    assert!(matches!(pair.carry(challenge), Step::Doubted(_)));
}

proptest! {
    #![proptest_config(crate::seeded(300))]

    #[test]
    fn nothing_that_was_overheard_operates_again_in_any_order_or_on_a_new_owner(
        aggressive: bool,
        has_new_owner: bool,
        replays in vec((0_usize..99, prop::option::weighted(0.3, (0_usize..999, 1_u8..))), 1..40),
    ) {
        let mut pair = Pair::keyed(aggressive);
        prop_assert!((0..3).all(|_| pair.operate()));
        if has_new_owner {
            pair.outstation = Challenger::new(keyring('1', &Authentication::new(String::new())));
        }
        pair.served.clear();
        for (which, change) in replays {
            let mut fragment = pair.said[which % pair.said.len()].clone();
            if let Some((place, bits)) = change.map(|(place, bits)| (place % fragment.len(), bits)) {
                fragment[place] ^= bits;
            }
            pair.deliver(&fragment);
        }
        prop_assert!(pair.served.iter().all(|request| !is_critical(request[1])));
    }

    #[test]
    fn a_request_that_is_altered_on_its_way_is_not_served(aggressive: bool, place in 0_usize..999, bits in 1_u8..) {
        let mut pair = Pair::keyed(aggressive);
        prop_assert!(pair.operate());
        let mut fragment = pair.master.prepare([0xC0, 5], &hex(LATCH_ON));
        let place = place % fragment.len();
        fragment[place] ^= bits;
        pair.carry(fragment);
        prop_assert!(pair.served[1..].iter().all(|request| !is_critical(request[1])));
    }

    #[test]
    fn what_is_read_as_a_message_is_written_to_read_the_same(variation in 0_u8..9, body in vec(0_u8..3, 0..24)) {
        let objects = [&[120, variation, 0x5B, 1, body.len().try_into().unwrap(), 0], &body[..]].concat();
        if let Ok(message) = Message::parse(&objects) {
            let written = message.objects();
            prop_assert_eq!(Message::parse(&written), Ok(message));
        }
    }
}
