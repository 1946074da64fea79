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
    let mut frames = Vec::new();
    for _ in 0..count {
        let address = random.u8(1..=250);
        let control = random.u8(..);
        let length = random.usize(..40);
        let info: Vec<_> = (0..length).map(|_| random.u8(..)).collect();
        frames.push(Frame::new(address, control, &info).unwrap());
    }
    frames
}

/// The times of the edges, in bits. The line starts high.
fn edges(frames: &[Frame]) -> Vec<f64> {
    spoilt_edges(frames, |_, _| {})
}

/// Like [`edges`], where `spoil` may change the levels of each frame, by its index.
fn spoilt_edges(frames: &[Frame], mut spoil: impl FnMut(usize, &mut Vec<u8>)) -> Vec<f64> {
    let mut encoder = bitsync::Encoder::new();
    let mut edges = Vec::new();
    let mut start = 20.0;
    for (index, frame) in frames.iter().enumerate() {
        let mut levels = Vec::new();
        let count = encoder.encode(frame, &mut levels);
        spoil(index, &mut levels);
        for bit in 0..count {
            let level = usize::from(levels[bit / 8] >> (bit % 8) & 1);
            if level != level_after(edges.len()) {
                edges.push(start + bit as f64);
            }
        }
        // The pauses are no whole bits, so each frame has a phase of its own.
        start += count as f64 + 2.37 + (index % 3) as f64 * 9.1;
    }
    edges
}

fn level_after(edge_count: usize) -> usize {
    (edge_count + 1) % 2
}

/// A line for the start and for each edge, which `row` makes of the seconds and the level.
fn edge_rows(edges: &[f64], row: impl Fn(f64, usize) -> String) -> String {
    std::iter::once(&0.0)
        .chain(edges)
        .enumerate()
        .map(|(index, time)| row(time * BIT, level_after(index)) + "\n")
        .collect()
}

/// The simplest table of `edges`.
fn plain_table(edges: &[f64]) -> String {
    edge_rows(edges, |time, level| format!("{time},{level}"))
}

/// A line for each sample, which `row` makes of the sample's number and the level.
fn sample_rows(
    edges: &[f64],
    samples_per_bit: f64,
    mut row: impl FnMut(usize, usize) -> String,
) -> String {
    let samples = ((edges[edges.len() - 1] + 3.0) * samples_per_bit) as usize;
    let mut rows = String::new();
    for sample in 0..samples {
        let passed = edges.partition_point(|edge| edge * samples_per_bit <= sample as f64);
        rows += &row(sample, level_after(passed));
        rows.push('\n');
    }
    rows
}

fn decode(file: impl AsRef<[u8]>, hints: &Hints) -> Result<Collected, String> {
    let mut found = Collected::default();
    let collect = |event| {
        match event {
            Event::Frame(frame) => {
                assert!(
                    !frame.time.is_nan() && frame.duration.is_none_or(|duration| duration >= 0.0),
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
fn count_frames(file: impl AsRef<[u8]>, hints: &Hints) -> usize {
    decode(file, hints).unwrap().frames.len()
}

#[track_caller]
fn assert_fails(file: impl AsRef<[u8]>, hints: &Hints, words: &str) {
    let error = decode(file, hints).err().unwrap();
    assert!(error.contains(words), "{error}");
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
    for (index, frame) in frames.iter().enumerate() {
        out.write(index as f64 - 0.5, frame).unwrap();
    }
    file
}
