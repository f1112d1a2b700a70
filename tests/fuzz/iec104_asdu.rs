#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| tandem_iec104::fuzz::asdu(bytes));
