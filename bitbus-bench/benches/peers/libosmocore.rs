//! libosmocore's HDLC codec, run as a separate program. It needs `cc` and `libosmocore-dev`.

use bitbus::wire::{Decoded, Frame, bitsync};
use std::process::Command;

const FRAME_BYTES: usize = 54;

/// Checks that each codec decodes the other's encoding of `content`, cut into 54-byte frames.
/// Returns the seconds that libosmocore took to encode and to decode.
pub fn cross_check(content: &[u8]) -> [f64; 2] {
    let folder = tempfile::tempdir().unwrap();
    let [source, program, input, output] =
        ["peer.c", "peer", "input", "output"].map(|name| folder.path().join(name));
    std::fs::write(&source, include_str!("isdnhdlc.c")).unwrap();
    let mut compile = Command::new("cc");
    compile
        .args(["-O2", "-Wall", "-Wextra", "-Werror", "-o"])
        .args([&program, &source])
        .arg("-losmocore");
    assert!(
        compile.status().is_ok_and(|status| status.success()),
        "install a C compiler and libosmocore-dev"
    );
    let run = |mode: &str, bytes: &[u8]| {
        std::fs::write(&input, bytes).unwrap();
        let printed = Command::new(&program)
            .arg(mode)
            .args([&input, &output])
            .output()
            .unwrap()
            .stdout;
        let seconds: f64 = String::from_utf8(printed).unwrap().trim().parse().unwrap();
        (seconds, std::fs::read(&output).unwrap())
    };

    let (encoding, their_bits) = run("encode", content);
    let mut decoded = Vec::new();
    bitsync::Decoder::new().decode(&to_levels(&their_bits), |found| decoded.push(found));
    assert!(
        decoded.into_iter().eq(frames(content).map(Decoded::Frame)),
        "we cannot read what libosmocore wrote"
    );

    let mut encoder = bitsync::Encoder::new();
    let mut levels = Vec::new();
    for frame in frames(content) {
        encoder.encode(&frame, &mut levels);
        // It finds a frame that follows idle line, as on a real bus.
        let is_high = levels[levels.len() - 1] >> 7 == 1;
        levels.push(if is_high { 0xff } else { 0x00 });
    }
    let (_, read_back) = run("decode", &to_bits(&levels));
    assert!(
        read_back == content,
        "libosmocore cannot read what we wrote"
    );

    // It is timed on its own output, which is shorter than ours.
    let (decoding, _) = run("decode", &their_bits);
    [encoding, decoding]
}

pub fn frames(content: &[u8]) -> impl Iterator<Item = Frame> {
    content
        .chunks(FRAME_BYTES)
        .map(|bytes| Frame::new(bytes[0], bytes[1], &bytes[2..]).unwrap())
}

/// Applies NRZI, which libosmocore leaves to the hardware: a 0 changes the level, and a 1 does not.
fn to_levels(bits: &[u8]) -> Vec<u8> {
    let mut level = 1;
    map_bits(bits, |bit| {
        level ^= 1 ^ bit;
        level
    })
}

fn to_bits(levels: &[u8]) -> Vec<u8> {
    let mut previous = 1;
    map_bits(levels, |level| {
        let bit = u8::from(level == previous);
        previous = level;
        bit
    })
}

/// Goes through the bits in the order of the wire, which is the lowest first.
fn map_bits(bytes: &[u8], mut convert: impl FnMut(u8) -> u8) -> Vec<u8> {
    let mut converted = vec![0; bytes.len()];
    for (byte, new_byte) in bytes.iter().zip(&mut converted) {
        for shift in 0..8 {
            *new_byte |= convert(byte >> shift & 1) << shift;
        }
    }
    converted
}
