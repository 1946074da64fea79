//! The bit-synchronous codec beside libosmocore's. Ours also does NRZI and preframe sync.

use crate::{libosmocore, random_bytes, row};
use bitbus::wire::{Decoded, bitsync};
use std::hint::black_box;
use std::time::Instant;

/// Too many to stay in the branch predictor.
const FRAMES: usize = 20_000;

fn quickest(mut pass: impl FnMut()) -> f64 {
    let timed = |_| {
        let start = Instant::now();
        pass();
        start.elapsed().as_secs_f64()
    };
    (0..7).map(timed).fold(f64::MAX, f64::min)
}

pub fn run() {
    let content = random_bytes(54 * FRAMES);
    let (frames, mut levels): (Vec<_>, _) = (libosmocore::frames(&content).collect(), Vec::new());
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
            good += usize::from(matches!(black_box(&found), Decoded::Frame(_)))
        });
        assert_eq!(good, FRAMES);
    });
    let speed = |seconds: f64| content.len() as f64 / seconds / 1e6;
    for ((what, ours), theirs) in [("encode", encoding), ("decode", decoding)]
        .into_iter()
        .zip(libosmocore::cross_check(&content))
    {
        let figure = format!("{:.0} MB/s, **{:.1}×**", speed(ours), theirs / ours);
        row(
            &format!("Bit-synchronous {what}, 54-byte frames"),
            &figure,
            &format!("libosmocore {:.1} MB/s", speed(theirs)),
        );
    }
}
