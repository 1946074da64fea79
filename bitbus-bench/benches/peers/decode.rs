//! Time and memory of `bitbus decode` on a large table of samples, beside a hundredth of it.

use crate::{program, random_bytes, row};
use bitbus::wire::{Frame, bitsync};
use std::fs::File;
use std::io::{BufWriter, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

const BYTES_IN_A_ROW: usize = 15;
const SAMPLES_IN_A_BIT: usize = 8;
const SAMPLE_RATE: f64 = 3e6;

struct Cost {
    seconds: f64,
    peak_megabytes: f64,
}

/// Writes a table of about `bytes` bytes, and returns how many frames it holds.
fn write_table(file: &File, bytes: usize) -> usize {
    let frame = Frame::new(27, 0x10, &random_bytes(40)).unwrap();
    let mut out = BufWriter::new(file);
    let mut encoder = bitsync::Encoder::new();
    let mut frames = 0;
    let mut samples = 0;
    while samples * BYTES_IN_A_ROW < bytes {
        let mut levels = Vec::new();
        encoder.encode(&frame, &mut levels);
        for bit in 0..8 * levels.len() {
            let level = levels[bit / 8] >> (bit % 8) & 1;
            for _ in 0..SAMPLES_IN_A_BIT {
                writeln!(out, "{:012.9},{level}", samples as f64 / SAMPLE_RATE).unwrap();
                samples += 1;
            }
        }
        frames += 1;
    }
    out.flush().unwrap();
    frames
}

fn decode(bytes: usize) -> Cost {
    let file = tempfile::NamedTempFile::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let frames = write_table(file.as_file(), bytes);

    let mut command = program::command();
    let start = Instant::now();
    let mut child = command
        .args(["decode", "--summary"])
        .arg(file.path())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut peak_megabytes = 0.0;
    while child.try_wait().unwrap().is_none() {
        peak_megabytes = program::peak_megabytes(child.id()).unwrap_or(peak_megabytes);
        std::thread::sleep(Duration::from_millis(2));
    }
    let seconds = start.elapsed().as_secs_f64();

    let printed = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    assert!(
        printed.contains(&format!("\n{frames} frames")) && printed.contains(" 0 damaged"),
        "{printed}"
    );
    Cost {
        seconds,
        peak_megabytes,
    }
}

pub fn run() {
    let small = decode(10_000_000);
    let large = decode(1_000_000_000);
    row(
        "Decoding a 1 GB table",
        &format!(
            "**{:.1} MB** of memory, {:.1} s",
            large.peak_megabytes, large.seconds
        ),
        &format!(
            "10 MB table: {:.1} MB, {:.2} s",
            small.peak_megabytes, small.seconds
        ),
    );
}
