#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| tandem_dnp3::fuzz::link(bytes));
