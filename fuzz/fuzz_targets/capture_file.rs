//! Any bytes, as each kind of file.
#![no_main]

mod capture;

use bitbus_capture::{Format::*, Hints};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    capture::read(data, &Hints::new());
    for format in [Csv, Vcd, Sr, Pcap, Pcapng, Octets, Hex] {
        capture::read(data, &Hints::new().format(format));
    }
});
