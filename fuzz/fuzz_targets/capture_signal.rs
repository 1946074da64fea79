//! A good frame, then any run lengths, so that the clock recovery is reached.
#![no_main]

mod capture;

use bitbus::wire::{Frame, FrameKind, bitsync};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut levels = Vec::new();
    let bits = bitsync::Encoder::new().encode(&Frame::bare(27, FrameKind::Disc), &mut levels);
    let mut table: String = (0..bits + 1)
        .map(|bit| {
            format!(
                "{},{}\n",
                bit * 16,
                levels[bit.min(bits - 1) / 8] >> (bit.min(bits - 1) % 8) & 1
            )
        })
        .collect();
    let mut time = bits as i64 * 16;
    for (level, run) in data.iter().enumerate() {
        time += i64::from(*run) - 8;
        table += &format!("{time},{}\n", level % 2);
    }
    capture::read(table.as_bytes(), &bitbus_capture::Hints::new());
});
