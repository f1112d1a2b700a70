#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| tandem_sntp::fuzz(bytes));
