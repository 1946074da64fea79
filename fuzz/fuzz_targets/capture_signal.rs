//! A good frame, then any run lengths, so that the clock recovery is reached.
#![no_main]

mod capture;

use bitbus::wire::{Frame, FrameKind, bitsync};
use bitbus_capture::Hints;

/// The time of one bit, in the table's units.
const BIT_TIME: i64 = 16;

/// A logic analyser's table of times and levels: a DISC, and then an edge for each of `runs`.
fn table(runs: &[u8]) -> String {
    let mut levels = Vec::new();
    let bits = bitsync::Encoder::new().encode(&Frame::bare(27, FrameKind::Disc), &mut levels);

    let mut table = String::new();
    // One more row ends the last bit.
    for row in 0..=bits {
        let bit = row.min(bits - 1);
        let level = levels[bit / 8] >> (bit % 8) & 1;
        table += &format!("{},{level}\n", row as i64 * BIT_TIME);
    }

    let mut time = bits as i64 * BIT_TIME;
    for (index, run) in runs.iter().enumerate() {
        // The smallest bytes make time go backwards.
        time += i64::from(*run) - BIT_TIME / 2;
        table += &format!("{time},{}\n", index % 2);
    }
    table
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    capture::read(table(data).as_bytes(), &Hints::new());
});
