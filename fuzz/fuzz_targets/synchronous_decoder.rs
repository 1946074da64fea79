//! Any bytes, as the line levels of the bit-synchronous encoding.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| harness::synchronous_decoder(data));
