#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| tandem_profibus::fuzz::slave(bytes));
