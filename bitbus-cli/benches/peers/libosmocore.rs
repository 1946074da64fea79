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
        (
            String::from_utf8(printed).unwrap().trim().parse().unwrap(),
            std::fs::read(&output).unwrap(),
        )
    };

    let (encoding, their_bits) = run("encode", content);
    let mut decoded = Vec::new();
    bitsync::Decoder::new().decode(&convert(&their_bits, true), |found| decoded.push(found));
    assert!(
        decoded.into_iter().eq(frames(content).map(Decoded::Frame)),
        "we cannot read what libosmocore wrote"
    );

    let (mut encoder, mut levels) = (bitsync::Encoder::new(), Vec::new());
    for frame in frames(content) {
        encoder.encode(&frame, &mut levels);
        // It finds a frame that follows idle line, as on a real bus.
        levels.push(if levels[levels.len() - 1] >> 7 == 1 {
            0xff
        } else {
            0x00
        });
    }
    assert!(
        run("decode", &convert(&levels, false)).1 == content,
        "libosmocore cannot read what we wrote"
    );
    // It is timed on its own output, which is shorter than ours.
    [encoding, run("decode", &their_bits).0]
}

pub fn frames(content: &[u8]) -> impl Iterator<Item = Frame> {
    content
        .chunks(FRAME_BYTES)
        .map(|bytes| Frame::new(bytes[0], bytes[1], &bytes[2..]).unwrap())
}

/// libosmocore leaves NRZI to the hardware.
fn convert(bytes: &[u8], to_levels: bool) -> Vec<u8> {
    let mut level = 1;
    let mut convert_bit = |bit: u8| {
        let converted = 1 ^ level ^ bit;
        level = if to_levels { converted } else { bit };
        converted
    };
    bytes
        .iter()
        .map(|byte| {
            (0..8)
                .map(|place| convert_bit(byte >> place & 1) << place)
                .sum()
        })
        .collect()
}
