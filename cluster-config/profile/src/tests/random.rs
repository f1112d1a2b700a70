use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};

use super::{ROOT, SS40, sound};
use crate::{Order, Profile, Standing, read};

const ODD_TEXTS: [&str; 14] =
    ["", "na", "0", "1", "7", "15", "-1", "65534", "4294967295", "1e308", "0...0", "LREAL", "UNICODE4", "Trip record"];

/// Whatever is read from an image can be written again if it is good, and then reads the same.
fn check_codec(profile: &Profile, noise: &[u8], order: Order) {
    let assemblies = profile.assemblies.iter().map(|assembly| profile.layout(assembly));
    for layout in assemblies.chain(profile.parameters.iter().map(|parameter| parameter.layout())) {
        let image: Vec<_> = noise.iter().copied().cycle().take(layout.bytes).collect();
        let values = layout.decode(&image, order).unwrap();
        let good = |at: usize| Some(values[at].clone()).filter(|raw| layout.fields[at].standing(raw) == Standing::Good);
        let again = layout.decode(&layout.encode(good, &image, order).unwrap(), order).unwrap();
        // NaN is not equal to itself.
        assert_eq!(format!("{again:?}"), format!("{values:?}"));
    }
}

fn check_reading(text: &str, noise: &[u8], order: Order) {
    let loaded = read(text, Some(&sound(ROOT, None)));
    assert_eq!(loaded.profile.is_none(), loaded.problems.iter().any(|problem| problem.is_error));
    assert!(loaded.problems.iter().all(|problem| (1..=text.lines().count() + 1).contains(&problem.line)));
    loaded.profile.inspect(|profile| check_codec(profile, noise, order));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(300)
    })]

    #[test]
    fn any_value_anywhere_is_refused_or_gives_a_sound_layout(
        edits in vec((any::<Index>(), any::<Index>()), 0..3),
        noise in vec(any::<u8>(), 1..16),
        (is_little, swaps_words) in any::<(bool, bool)>(),
    ) {
        let mut text = SS40.to_owned();
        for (place, odd) in edits {
            let ends: Vec<_> = text.match_indices("</").map(|(at, _)| at).collect();
            let end = *place.get(&ends);
            text.replace_range(text[..end].rfind('>').unwrap() + 1..end, odd.get::<&str>(&ODD_TEXTS));
        }
        check_reading(&text, &noise, Order { is_little, swaps_words });
    }

    #[test]
    fn lines_may_be_lost_or_repeated_and_bytes_spoilt(
        moves in vec((any::<Index>(), any::<Option<Index>>()), 0..3),
        spoilt in vec((any::<Index>(), any::<u8>()), 0..2),
    ) {
        let mut lines: Vec<_> = SS40.lines().collect();
        for (to, from) in moves {
            *to.get_mut(&mut lines) = from.map_or("", |from| *from.get(&lines));
        }
        let mut bytes = lines.join("\n").into_bytes();
        spoilt.into_iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = byte);
        check_reading(&String::from_utf8_lossy(&bytes), &[0xA5], Order::default());
    }
}
