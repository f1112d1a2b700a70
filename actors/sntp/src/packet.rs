//! Requests and replies, and the time that they come to.

use std::time::{Duration, Instant};

use tandem_actor::{Dissector, Layer, Line};
use tandem_points::Timestamp;

const BYTES: usize = 48;
/// Version 3, which every server knows, and the mode of a client.
const CLIENT: u8 = 3 << 3 | 3;
const SERVER: u8 = 4;
const SECONDS_BEFORE_1970: i64 = 2_208_988_800;
const NANOS: i64 = 1_000_000_000;

/// A request with `nonce` where its time would be. Only who has seen it can answer it.
pub(crate) fn request(nonce: u64) -> [u8; BYTES] {
    let mut bytes = [0; BYTES];
    bytes[0] = CLIENT;
    bytes[40..].copy_from_slice(&nonce.to_be_bytes());
    bytes
}

/// Why a datagram gives no time.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Unfit {
    #[error("it is no reply to the request")]
    Stray,
    #[error("the server wants no requests, and says {0}")]
    Dismissal(String),
    #[error("the server does not know the time itself")]
    Unsynchronised,
    #[error("the server's times are impossible")]
    Impossible,
}

/// What one exchange says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fix {
    /// When the reply came.
    pub(crate) instant: Instant,
    /// What time it was then.
    pub(crate) time: Timestamp,
    /// The way there and back.
    pub(crate) delay: Duration,
    pub(crate) stratum: u8,
}

fn nanos(time: Duration) -> i64 {
    time.as_nanos().try_into().unwrap_or(i64::MAX)
}

/// In nanoseconds since 1970. The seconds wrap in 2036, so those that would be before 1970 are after that.
fn time([a, b, c, d, e, f, g, h]: [u8; 8]) -> i64 {
    let [seconds, fraction] = [[a, b, c, d], [e, f, g, h]].map(|half| i64::from(u32::from_be_bytes(half)));
    (seconds - SECONDS_BEFORE_1970).rem_euclid(1 << 32) * NANOS + ((fraction * NANOS) >> 32)
}

impl Fix {
    /// That of a `reply` to the request with `nonce`, which was `sent` and answered at those instants.
    pub(crate) fn of(reply: &[u8], nonce: u64, sent: Instant, instant: Instant) -> Result<Self, Unfit> {
        let &[[first, stratum, ..], [.., a, b, c, d], _, origin, received, replied, ..] = reply.as_chunks::<8>().0
        else {
            return Err(Unfit::Stray);
        };
        let held = Duration::from_nanos(time(replied).saturating_sub(time(received)).try_into().unwrap_or(u64::MAX));
        // The two clocks need not run quite alike.
        let (trip, slack) = (instant - sent, Duration::from_millis(2));
        match stratum {
            _ if first & 7 != SERVER || origin != nonce.to_be_bytes() => Err(Unfit::Stray),
            0 if [a, b, c, d] != *b"INIT" && a != 0 => Err(Unfit::Dismissal([a, b, c, d].escape_ascii().to_string())),
            _ if first >> 6 == 3 || !(1..=14).contains(&stratum) => Err(Unfit::Unsynchronised),
            _ if replied == [0; 8] || held > trip + slack => Err(Unfit::Impossible),
            _ => {
                let delay = trip.saturating_sub(held);
                Ok(Self {
                    instant,
                    time: Timestamp::from_nanos(time(replied)).plus_nanos(nanos(delay) / 2),
                    delay,
                    stratum,
                })
            }
        }
    }

    /// What it says the time is at a later `instant`.
    pub(crate) fn time_at(&self, instant: Instant) -> Timestamp {
        self.time.plus_nanos(nanos(instant.saturating_duration_since(self.instant)))
    }

    /// The mean of the quicker half of `fixes`, as of `instant`. The longer a trip, the more lopsided it may be.
    pub(crate) fn mean(mut fixes: Vec<Self>, instant: Instant) -> Option<Self> {
        fixes.sort_by_key(|fix| fix.delay);
        fixes.truncate(fixes.len().div_ceil(2));
        // A server that has stepped amid the round gives two times, and what is between them is neither.
        let latest = *fixes.iter().max_by_key(|fix| fix.instant)?;
        let leads = fixes.iter().map(|fix| (fix.time_at(instant).nanos() - latest.time_at(instant).nanos(), fix.delay));
        let agrees = |&(lead, delay): &(i64, _)| lead.abs() <= nanos(latest.delay + delay) + NANOS / 10;
        let (sum, count) = leads.filter(agrees).fold((0, 0), |(sum, count), (lead, _)| (sum + lead, count + 1));
        Some(Self { instant, time: latest.time_at(instant).plus_nanos(sum / count), delay: fixes[0].delay, ..latest })
    }
}

/// Puts the datagrams of an SNTP client into words.
#[derive(Debug)]
pub struct SntpDissector;

impl Dissector for SntpDissector {
    fn describe(&mut self, bytes: &[u8]) -> Vec<Line> {
        let text = match *bytes.as_chunks::<8>().0 {
            [[first, stratum, ..], _, _, _, _, replied, ..] if first & 7 == SERVER => {
                format!("reply: stratum {stratum}, leap {}, {:.6} s since 1970", first >> 6, time(replied) as f64 / 1e9)
            }
            [[CLIENT, ..], _, _, _, _, _] => "request".into(),
            _ => format!("{} bytes of something else", bytes.len()),
        };
        vec![(Layer::Application, text)]
    }
}

/// What the fuzz target runs. It takes any bytes, and panics only if the code under test is wrong.
#[cfg(any(test, feature = "fuzzing"))]
pub fn fuzz(bytes: &[u8]) {
    let (sent, trip) = (Instant::now(), Duration::from_secs(1));
    let nonce = |reply: &[u8]| reply.as_chunks().0.get(3).copied().map_or(0, u64::from_be_bytes);
    let fixes: Vec<_> = bytes.chunks(BYTES).filter_map(|it| Fix::of(it, nonce(it), sent, sent + trip).ok()).collect();
    if let Some(mean) = Fix::mean(fixes.clone(), sent + trip) {
        assert!(fixes.iter().any(|fix| fix.time <= mean.time) && fixes.iter().any(|fix| fix.time >= mean.time));
    }
    SntpDissector.describe(bytes);
}

#[cfg(test)]
mod tests {
    use proptest::{
        prelude::*,
        test_runner::{Config, RngSeed},
    };

    use super::*;

    /// 2024-01-01.
    const NEW_YEAR: (u64, i64) = (0xE93C_7F00 << 32, 1_704_067_200_000);

    fn fix(head: &[u8], times: [u64; 3], trip: u64) -> Result<(i64, u128), Unfit> {
        let (sent, mut reply) = (Instant::now(), [head, &[0; 24]].concat()[..24].to_vec());
        reply.extend(times.map(u64::to_be_bytes).concat());
        Fix::of(&reply, 7, sent, sent + Duration::from_millis(trip)).map(|it| (it.time.millis(), it.delay.as_millis()))
    }

    #[test]
    fn half_the_way_is_added_and_the_time_in_the_server_left_out() {
        assert_eq!(fix(&[0x1C, 2], [7, NEW_YEAR.0, NEW_YEAR.0 | 1 << 31], 700), Ok((NEW_YEAR.1 + 600, 200)));
        assert_eq!(fix(&[0x24, 14], [7, 1 << 32, 1 << 32], 0), Ok((2_085_978_497_000, 0)));
    }

    #[test]
    fn a_reply_that_cannot_be_trusted_gives_no_time() {
        let (now, dismissal) = (NEW_YEAR.0, [&[0xDC][..], &[0; 11], b"RATE"].concat());
        let cases = [
            (&[0x1C, 2][..], [8, now, now], Unfit::Stray),
            (&[0x1D, 2], [7, now, now], Unfit::Stray),
            (&[0xDC, 2], [7, now, now], Unfit::Unsynchronised),
            (&[0x1C, 15], [7, now, now], Unfit::Unsynchronised),
            (&dismissal, [7, now, now], Unfit::Dismissal("RATE".into())),
            (&[0x1C, 2], [7, 0, 0], Unfit::Impossible),
            (&[0x1C, 2], [7, now + (1 << 32), now], Unfit::Impossible),
            (&[0x1C, 2], [7, now, now + (1 << 32)], Unfit::Impossible),
        ];
        cases.into_iter().for_each(|(head, times, why)| assert_eq!(fix(head, times, 10), Err(why)));
    }

    #[test]
    fn slow_trips_and_times_from_before_a_step_are_left_out_of_the_mean() {
        let start = Instant::now();
        let at = |second: u8| start + Duration::from_secs(second.into());
        let fix = |(second, (lead, delay)): (u8, (i64, u64))| Fix {
            instant: at(second),
            time: Timestamp::from_millis(1000 * i64::from(second) + lead),
            delay: Duration::from_millis(delay),
            stratum: 1,
        };
        let fixes = (0..).zip([(9000, 1), (90, 200), (2, 2), (4, 3), (80, 150), (70, 100)]).map(fix).collect();
        assert_eq!(Fix::mean(fixes, at(10)).map(|mean| mean.time.millis()), Some(10_003));
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(2000) })]

        #[test]
        fn no_replies_upset_the_client(replies in proptest::collection::vec((0..16_u8, any::<[u8; 30]>(), any::<[u8; 7]>()), 0..6), cut: u8) {
            let reply = |(stratum, middle, time): &(u8, [u8; 30], [u8; 7])| [&[0x1C, *stratum][..], middle, time, &[0], time, &[9]].concat();
            let bytes: Vec<_> = replies.iter().flat_map(reply).collect();
            fuzz(&bytes[..bytes.len().saturating_sub(cut.into())]);
        }
    }
}
