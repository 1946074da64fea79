//! Any bytes, as each kind of file.
#![no_main]

#[allow(dead_code, unused_imports, reason = "only reading is fuzzed")]
#[path = "../../bitbus-capture/src/mod.rs"]
mod capture;

use capture::{Format::*, Hints};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    for format in
        [None, Some(Csv), Some(Vcd), Some(Sr), Some(Pcap), Some(Pcapng), Some(Octets), Some(Hex)]
    {
        let mut found = capture::Collected::default();
        let _ = capture::read(
            &mut std::io::Cursor::new(data),
            &Hints { format, ..Hints::default() },
            &mut found,
        );
    }
});
