#![no_main]

use tandem_config::schedule::Schedule;

// What is read in either form must come through the text unchanged, and have a binary form.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for schedule in ["dat", ".csv"].into_iter().filter_map(|name| Schedule::parse(name, bytes).ok()) {
        assert_eq!(Schedule::parse(".csv", &schedule.write(".csv")).as_ref(), Ok(&schedule));
        assert_eq!(Schedule::parse("dat", &schedule.write("dat")).unwrap().columns(), schedule.columns());
    }
});
