#![no_main]

use std::sync::LazyLock;

use tandem_profile::{Order, Profile, read};

static ROOT: LazyLock<Profile> = LazyLock::new(|| {
    read(include_str!("../../cluster-config/profile/samples/motor-starter-root.xml"), None).profile.unwrap()
});

// A profile is refused only with an error. In one that is not, an image that is written back must read the same.
libfuzzer_sys::fuzz_target!(|text: &str| {
    read(text, Some(&ROOT));
    let loaded = read(text, None);
    assert_eq!(loaded.profile.is_none(), loaded.problems.iter().any(|problem| problem.is_error));
    let Some(profile) = loaded.profile else { return };
    let order = Order { is_little: text.len() & 1 != 0, swaps_words: text.len() & 2 != 0 };
    let assemblies = profile.assemblies.iter().map(|assembly| profile.layout(assembly));
    for layout in assemblies.chain(profile.parameters.iter().map(|parameter| parameter.layout())) {
        let image: Vec<_> = text.bytes().cycle().take(layout.bytes).map(|byte| byte.wrapping_mul(167)).collect();
        let values = layout.decode(&image, order).unwrap();
        let writable = |at: usize| Some(values[at].clone()).filter(|raw| layout.fields[at].check(raw).is_ok());
        let again = layout.decode(&layout.encode(writable, &image, order).unwrap(), order).unwrap();
        // NaN is not equal to itself.
        assert_eq!(format!("{again:?}"), format!("{values:?}"));
    }
});
