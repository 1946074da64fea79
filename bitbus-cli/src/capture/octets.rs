//! The octet encoding: dumps of a UART's or a socket's bytes.

use super::{Format, Hints, Input, Sighting, Sink, text};
use anyhow::bail;
use bitbus::wire::{Damage, Decoded, octet};
use std::io::{BufReader, Read};
use std::ops::ControlFlow;

const FLAG: u8 = 0x7e;
const ASSUMED_BAUD: f64 = 115_200.0;
const SHORTEST_FRAME: usize = 4;

/// Finds frames among timed bytes, and tells damaged frames from what lies between frames.
#[derive(Default)]
pub struct OctetFramer {
    decoder: octet::Decoder,
    opened_at: f64,
    /// The last flag closed a frame, so what follows it is a frame only if flags are shared.
    after_close: bool,
    shares_flags: bool,
}

impl OctetFramer {
    pub fn push(&mut self, byte: u8, start: f64, end: f64) -> Option<Sighting> {
        let (bytes, opened_at, after_close) = ([byte], self.opened_at, self.after_close);
        let mut rest = &bytes[..];
        let decoded = self.decoder.decode(&mut rest);
        if byte == FLAG {
            (self.opened_at, self.after_close) =
                (start, matches!(decoded, Some(Decoded::Frame(_))));
        }
        let decoded = decoded?;
        let is_frame = match &decoded {
            Decoded::Frame(_) => {
                self.shares_flags = after_close;
                true
            }
            Decoded::Damaged(damaged) => {
                let is_long_enough =
                    damaged.bytes().len() >= SHORTEST_FRAME && damaged.damage() != Damage::Unframed;
                let is_frame =
                    is_long_enough && byte == FLAG && (!after_close || self.shares_flags);
                self.after_close = is_frame;
                is_frame
            }
        };
        is_frame.then_some(Sighting { time: opened_at, duration: Some(end - opened_at), decoded })
    }
}

/// The bytes of a line of hex, or `None` if it is not one. An offset and xxd's text are skipped.
fn hex_bytes(line: &str) -> Option<Vec<u8>> {
    let is_offset = |start: &&str| start.len() >= 4 && start.chars().all(|c| c.is_ascii_hexdigit());
    let listed = line
        .split_once(": ")
        .filter(|(start, _)| is_offset(start))
        .map(|(_, rest)| rest.split("  ").next().unwrap_or(rest));
    let words = listed.unwrap_or(line).trim_start_matches(['<', '>']).split([' ', '\t', ',', ':']);
    words
        .map(|word| hex::decode(word.trim_start_matches("0x")).ok())
        .collect::<Option<Vec<_>>>()
        .map(|words| words.concat())
}

pub fn looks_like_hex(lines: &[String]) -> bool {
    let bytes: Vec<_> = lines.iter().filter_map(|line| hex_bytes(line)).collect();
    bytes.len() * 2 > lines.len()
        && bytes.iter().flatten().filter(|byte| **byte == FLAG).count() >= 2
}

fn scan(
    input: &mut dyn Input,
    format: Format,
    byte_time: f64,
    mut found: impl FnMut(Sighting) -> ControlFlow<()>,
) -> std::io::Result<u64> {
    let (mut framer, mut count) = (OctetFramer::default(), 0);
    let mut push = |byte: u8| {
        count += 1;
        framer
            .push(byte, (count - 1) as f64 * byte_time, count as f64 * byte_time)
            .map_or(ControlFlow::Continue(()), &mut found)
    };
    if format == Format::Hex {
        text::for_each_line(input, |line| {
            hex_bytes(line).unwrap_or_default().into_iter().try_for_each(&mut push)
        })?;
    } else {
        input.rewind()?;
        for byte in BufReader::new(input).bytes() {
            if push(byte?).is_break() {
                break;
            }
        }
    }
    Ok(count)
}

pub fn read(
    input: &mut dyn Input,
    format: Format,
    hints: &Hints,
    sink: &mut dyn Sink,
) -> anyhow::Result<()> {
    let baud = hints.rate.unwrap_or(ASSUMED_BAUD);
    // One stretch of random bytes in 65,536 has a right FCS, so a frame among thousands proves nothing.
    let (mut good, mut damaged) = (0, 0);
    let bytes = scan(input, format, 1.0, |sighting| {
        *if matches!(sighting.decoded, Decoded::Frame(_)) { &mut good } else { &mut damaged } += 1;
        if good * 1000 > damaged { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    if good * 1000 <= damaged {
        bail!(
            "no frames: it was read as {bytes} bytes from a UART or socket, with {damaged} damaged stretches between 7e flags. \
             Check the baud rate that it was recorded at, or export a logic capture as CSV, VCD or .sr"
        );
    }
    sink.remark(format!("a dump of bytes, which has no times: they are shown as if sent without a pause at {baud} baud"));
    let mut result = Ok(());
    scan(input, format, 10.0 / baud, |sighting| {
        result = sink.sighting(Sighting { duration: None, ..sighting });
        if result.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    result
}
