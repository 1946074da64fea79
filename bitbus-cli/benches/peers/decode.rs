//! Time and memory of `bitbus decode` on a large table of samples, beside a hundredth of it.

use crate::{footprint, random_bytes, row};
use bitbus::wire::{Frame, bitsync};
use std::io::{BufWriter, Write};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// Seconds and peak megabytes.
fn decode(bytes: usize) -> (f64, f64) {
    let file = tempfile::NamedTempFile::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let (mut out, mut encoder, content) = (
        BufWriter::new(file.as_file()),
        bitsync::Encoder::new(),
        random_bytes(40),
    );
    let (mut frames, mut samples, mut levels) = (0, 0_u64, Vec::new());
    // Each row has 15 bytes, and each bit eight rows.
    while samples * 15 < bytes as u64 {
        levels.clear();
        encoder.encode(&Frame::new(27, 0x10, &content).unwrap(), &mut levels);
        for place in 0..64 * levels.len() {
            writeln!(
                out,
                "{:012.9},{}",
                samples as f64 / 3e6,
                levels[place / 64] >> (place / 8 % 8) & 1
            )
            .unwrap();
            samples += 1;
        }
        frames += 1;
    }
    out.flush().unwrap();

    let (mut command, start, mut peak) = (
        Command::new(env!("CARGO_BIN_EXE_bitbus")),
        Instant::now(),
        0.0,
    );
    let mut child = command
        .args(["decode", "--summary"])
        .arg(file.path())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    while child.try_wait().unwrap().is_none() {
        peak = footprint::peak_megabytes(child.id()).unwrap_or(peak);
        std::thread::sleep(Duration::from_millis(2));
    }
    let (seconds, printed) = (
        start.elapsed().as_secs_f64(),
        String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap(),
    );
    assert!(
        printed.contains(&format!("\n{frames} frames")) && printed.contains(" 0 damaged"),
        "{printed}"
    );
    (seconds, peak)
}

pub fn run() {
    let [small, large] = [10_000_000, 1_000_000_000].map(decode);
    row(
        "Decoding a 1 GB table",
        &format!("**{:.1} MB** of memory, {:.1} s", large.1, large.0),
        &format!("10 MB table: {:.1} MB, {:.2} s", small.1, small.0),
    );
}
