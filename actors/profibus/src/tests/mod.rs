mod link;
mod mailbox;
mod points;

use proptest::test_runner::{Config, RngSeed};

use crate::{fdl::Telegram, fuzz::*, process::Said, slave::service};

fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(500) }
}

impl Bench<'_> {
    fn exchange(&mut self, outputs: &str) -> Option<Vec<u8>> {
        self.ask(None, &hex(outputs))
    }

    fn control(&mut self, command: u8, groups: u8) {
        let (to_service, data) = (Some(service::CONTROL), vec![command, groups]);
        assert_eq!(
            self.hear(&Telegram { to: 127, from: MASTER, control: 0x46, to_service, from_service: Some(62), data }),
            None
        );
    }

    /// By the points' rows.
    fn news(&mut self) -> Vec<(usize, Said)> {
        self.process.take_news().into_iter().map(|(id, said)| (id.index(), said)).collect()
    }
}

fn good(value: f64) -> Said {
    Ok((value, tandem_points::Quality::GOOD))
}
