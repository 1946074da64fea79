//! Any bytes, as a station's answers to a master.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| harness::master(data));
