//! The bit-synchronous codec beside libosmocore's. Ours also does NRZI and preframe sync.

use crate::{libosmocore, random_bytes, row};
use bitbus::wire::{Decoded, bitsync};
use std::hint::black_box;
use std::time::Instant;

/// Too many to stay in the branch predictor.
const FRAMES: usize = 20_000;

/// The seconds that the quickest of seven passes takes.
fn quickest(mut pass: impl FnMut()) -> f64 {
    let mut quickest = f64::MAX;
    for _ in 0..7 {
        let start = Instant::now();
        pass();
        quickest = quickest.min(start.elapsed().as_secs_f64());
    }
    quickest
}

pub fn run() {
    let content = random_bytes(54 * FRAMES);
    let frames: Vec<_> = libosmocore::frames(&content).collect();
    let mut levels = Vec::new();
    let encoding = quickest(|| {
        levels.clear();
        let mut encoder = bitsync::Encoder::new();
        for frame in &frames {
            encoder.encode(black_box(frame), &mut levels);
        }
    });
    let decoding = quickest(|| {
        let mut good = 0;
        bitsync::Decoder::new().decode(&levels, |found| {
            good += usize::from(matches!(black_box(&found), Decoded::Frame(_)));
        });
        assert_eq!(good, FRAMES);
    });

    let speed = |seconds: f64| content.len() as f64 / seconds / 1e6;
    let [their_encoding, their_decoding] = libosmocore::cross_check(&content);
    for (what, ours, theirs) in [
        ("encode", encoding, their_encoding),
        ("decode", decoding, their_decoding),
    ] {
        let figure = format!("{:.0} MB/s, **{:.1}×**", speed(ours), theirs / ours);
        row(
            &format!("Bit-synchronous {what}, 54-byte frames"),
            &figure,
            &format!("libosmocore {:.1} MB/s", speed(theirs)),
        );
    }
}
