//! A limit on how often each address may ask.
//!
//! What is over it is refused and never put off, since a command must not run when its giver has given it up.

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

/// An address that has been quiet may use so much of its rate at once.
const BURST: Duration = Duration::from_secs(1);
/// The most addresses that are counted at a time. Any more go free, or forged ones could silence a master.
const MAX_ADDRESSES: usize = 1024;

#[derive(Debug)]
pub(crate) struct Pace {
    /// What one request costs.
    cost: Duration,
    /// When each address will have paid for its requests.
    debts: Mutex<HashMap<IpAddr, Instant>>,
}

impl Pace {
    pub(crate) fn new(per_second: u32) -> Self {
        Self { cost: Duration::from_secs(1) / per_second, debts: Mutex::default() }
    }

    /// Counts a request, unless it is one too many.
    pub(crate) fn allows(&self, address: IpAddr, now: Instant) -> bool {
        let mut debts = self.debts.lock().unwrap_or_else(PoisonError::into_inner);
        let paid = debts.get(&address).map_or(now, |&paid| paid.max(now)) + self.cost;
        if paid > now + BURST {
            return false;
        }
        if debts.len() >= MAX_ADDRESSES {
            debts.retain(|_, paid| *paid > now);
        }
        if debts.len() < MAX_ADDRESSES || debts.contains_key(&address) {
            debts.insert(address, paid);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_gets_a_burst_and_then_its_rate_at_no_cost_to_another() {
        let (pace, now) = (Pace::new(10), Instant::now());
        let allowed = |host, at| (0..50).filter(|_| pace.allows([192, 0, 2, host].into(), at)).count();
        assert_eq!([allowed(1, now), allowed(2, now), allowed(1, now + Duration::from_millis(300))], [10, 10, 3]);
    }

    #[test]
    fn any_number_of_addresses_takes_bounded_room_and_silences_nobody() {
        let (pace, now) = (Pace::new(1), Instant::now());
        assert!((0..3000_u32).all(|number| pace.allows(number.to_be_bytes().into(), now)));
        assert_eq!(pace.debts.lock().unwrap().len(), MAX_ADDRESSES);
    }
}
