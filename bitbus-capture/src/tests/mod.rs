//! Made-up captures. The real one is in the program's tests.

mod files;
mod properties;
mod signals;

use crate::{CapturedFrame, Error, Event, Format, Hints, PcapWriter, read};
use bitbus::wire::{Decoded, Frame, bitsync, octet};
use fastrand::Rng;
use std::io::Cursor;

const BIT: f64 = 1.0 / 375e3;

#[derive(Default)]
struct Collected {
    remarks: Vec<String>,
    frames: Vec<CapturedFrame>,
}

fn frames(seed: u64, count: usize) -> Vec<Frame> {
    let mut random = Rng::with_seed(seed);
    let mut frame = || {
        Frame::new(
            random.u8(1..=250),
            random.u8(..),
            &(0..random.usize(..40))
                .map(|_| random.u8(..))
                .collect::<Vec<_>>(),
        )
    };
    (0..count).map(|_| frame().unwrap()).collect()
}

/// The times of the edges, in bits. The line starts high.
fn edges(frames: &[Frame], mut spoil: impl FnMut(usize, &mut Vec<u8>)) -> Vec<f64> {
    let (mut encoder, mut edges, mut start) = (bitsync::Encoder::new(), Vec::new(), 20.0);
    for (index, frame) in frames.iter().enumerate() {
        let mut levels = Vec::new();
        let count = encoder.encode(frame, &mut levels);
        spoil(index, &mut levels);
        for bit in 0..count {
            if usize::from(levels[bit / 8] >> (bit % 8) & 1) == edges.len() % 2 {
                edges.push(start + bit as f64);
            }
        }
        start += count as f64 + 2.37 + (index % 3) as f64 * 9.1;
    }
    edges
}

fn edge_rows(edges: &[f64], row: impl Fn(f64, usize) -> String) -> String {
    std::iter::once(&0.0)
        .chain(edges)
        .enumerate()
        .map(|(index, time)| row(time * BIT, (index + 1) % 2) + "\n")
        .collect()
}

fn sample_rows(
    edges: &[f64],
    each_bit: f64,
    mut row: impl FnMut(usize, usize) -> String,
) -> String {
    let level =
        |sample: usize| (1 + edges.partition_point(|edge| edge * each_bit <= sample as f64)) % 2;
    (0..((edges[edges.len() - 1] + 3.0) * each_bit) as usize)
        .map(|sample| row(sample, level(sample)) + "\n")
        .collect()
}

fn decode(file: impl AsRef<[u8]>, hints: &Hints) -> Result<Collected, String> {
    let mut found = Collected::default();
    let collect = |event| {
        match event {
            Event::Frame(frame) => {
                assert!(
                    !frame.time.is_nan() && frame.duration.is_none_or(|it| it >= 0.0),
                    "{frame:?}"
                );
                found.frames.push(frame);
            }
            Event::Remark(text) => found.remarks.push(text),
            Event::Untimed => {}
        }
        Ok::<_, Error>(())
    };
    read(Cursor::new(file.as_ref()), hints, collect).map_err(|error| error.to_string())?;
    Ok(found)
}

#[track_caller]
fn assert_finds(file: impl AsRef<[u8]>, frames: &[Frame]) -> Collected {
    let found = decode(file, &Hints::default()).unwrap();
    let decoded: Vec<_> = found
        .frames
        .iter()
        .map(|captured| captured.decoded.clone())
        .collect();
    assert!(
        decoded
            .iter()
            .cloned()
            .eq(frames.iter().cloned().map(Decoded::Frame)),
        "{} of {}: {:?}",
        decoded.len(),
        frames.len(),
        found.remarks
    );
    found
}

fn pcap(frames: &[Frame]) -> Vec<u8> {
    let mut file = Vec::new();
    let mut out = PcapWriter::new(&mut file).unwrap();
    frames
        .iter()
        .enumerate()
        .for_each(|(index, frame)| out.write(index as f64 - 0.5, frame).unwrap());
    file
}
