//! Any bytes, as a script of losses, delays, restarts and forged frames on one link.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| harness::links(data));
