//! Any bytes, as the octet encoding.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| harness::octet_decoder(data));
