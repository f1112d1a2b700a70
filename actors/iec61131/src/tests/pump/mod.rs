//! One controller in each language, against the same in Rust.

use proptest::{collection::vec, prelude::*};

use super::*;

const VERSIONS: [(&str, &str); 6] = [
    ("text", include_str!("text.st")),
    ("list", include_str!("list.il")),
    ("written chart", include_str!("chart.st")),
    ("drawn chart", include_str!("chart.xml")),
    ("ladder", include_str!("ladder.xml")),
    ("blocks", include_str!("blocks.xml")),
];

#[derive(Clone, Copy, Debug, Default)]
struct Row {
    millis: u64,
    level: i16,
    enable: bool,
    fault: bool,
    ack: bool,
}

#[derive(Default)]
struct Model {
    high_since: Option<u64>,
    run: bool,
    alarm: bool,
    starts: u32,
}

impl Model {
    fn scan(&mut self, now: u64, row: Row) -> String {
        self.alarm = row.fault || (self.alarm && !row.ack);
        let ok = row.enable && !self.alarm;
        self.high_since = (ok && row.level > 200).then(|| self.high_since.unwrap_or(now));
        let run = ok && row.level >= 50 && (self.run || self.high_since.is_some_and(|since| now - since >= 300));
        self.starts += u32::from(run && !self.run);
        self.run = run;
        format!("{run} {} {}", self.alarm, self.starts).to_uppercase()
    }
}

fn row() -> impl Strategy<Value = Row> {
    let level = prop_oneof![8 => 201..400_i16, 1 => 199..=201_i16, 1 => 49..=51_i16, 1 => -10..200_i16];
    let switches = [0.97, 0.03, 0.3].map(prop::bool::weighted);
    (prop::sample::select(&[1, 50, 100, 100, 199][..]), level, switches)
        .prop_map(|(millis, level, [enable, fault, ack])| Row { millis, level, enable, fault, ack })
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..seeded(1) })]

    #[test]
    fn all_five_languages_agree_scan_for_scan(table in vec(row(), 20_000)) {
        for (language, text) in VERSIONS {
            let (mut rig, mut model, mut now) = (Rig::of(text), Model::default(), 0);
            // A chart takes two scans to reach its branches.
            for (number, row) in [Row::default(); 2].iter().chain(&table).enumerate() {
                now += row.millis;
                rig.set("level", &row.level.to_string());
                for (name, state) in [("enable", row.enable), ("fault", row.fault), ("ack", row.ack)] {
                    rig.set(name, &state.to_string());
                }
                assert_eq!(rig.scan_at(now).show("run alarm starts"), model.scan(now, *row), "{language}, scan {number}");
            }
            assert!(model.starts > 500 && rig.fault().is_none());
        }
    }
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn no_damage_to_a_source_does_harm(version in 0..VERSIONS.len(), edits in vec(any::<[prop::sample::Index; 2]>(), 1..4)) {
        // Numbers and whole words are swapped, so that most XML stays well formed.
        let mut parts = Vec::from_iter(VERSIONS[version].1.split_inclusive(['"', ' ', '\n']));
        for [to, from] in edits {
            let to = to.index(parts.len());
            let alike = Vec::from_iter(parts.iter().copied().filter(|it| it.ends_with('"') == parts[to].ends_with('"')));
            parts[to] = alike[from.index(alike.len())];
        }
        match compile(source(&parts.concat()), "") {
            Ok(program) => _ = Machine::new(program.into()).scan(Duration::ZERO, &mut Patience(0)),
            Err(errors) => prop_assert!(errors[0].position.file == "test.st", "{}", errors[0]),
        }
    }
}
