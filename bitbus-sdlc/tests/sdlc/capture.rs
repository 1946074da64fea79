//! The synchronous decoder on a capture of a real bus.

use bitbus_sdlc::{Decoded, bitsync, fcs};

fn shared(name: &str) -> String {
    std::fs::read_to_string(format!(
        "{}/../../shared/captures/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

#[test]
#[ignore = "needs ../shared"]
fn the_real_capture_gives_its_74_frames() {
    let edges: Vec<(f64, bool)> = shared("bitbus-375k-edges.csv")
        .lines()
        .skip(1)
        .map(|row| {
            let mut cells = row.split(';');
            let seconds = cells.next().unwrap().parse().unwrap();
            let is_high = cells.next().unwrap() == "1";
            (seconds, is_high)
        })
        .collect();
    let mut decoder = bitsync::Decoder::new();
    let mut frames = Vec::new();
    for pair in edges.windows(2) {
        let (start, is_high) = pair[0];
        let (end, _) = pair[1];
        let bit_times = ((end - start) * 375_000.0).round() as u32;
        decoder.decode_run(is_high, bit_times, |decoded| {
            if let Decoded::Frame(frame) = decoded {
                let body = [&[frame.address(), frame.control()], frame.info()].concat();
                frames.push(hex::encode([&body[..], &fcs(&body).to_le_bytes()].concat()));
            }
        });
    }
    let expected: Vec<_> = shared("bitbus-375k-frames.txt")
        .lines()
        .map(|line| line.replace(' ', ""))
        .collect();
    assert_eq!(expected.len(), 74);
    assert_eq!(frames, expected);
}
