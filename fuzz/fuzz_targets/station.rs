//! Any bytes, as a master's orders to a station.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| harness::station(data));
