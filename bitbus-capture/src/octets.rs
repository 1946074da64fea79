//! The octet encoding: dumps of a UART's or a socket's bytes.

use crate::error::Error;
use crate::event::{CapturedFrame, Event, Sink};
use crate::hints::{Format, Hints};
use crate::input::Input;
use crate::text;
use bitbus::wire::{Damage, Decoded, fcs, octet};
use std::io::{BufReader, Read};
use std::ops::ControlFlow;

const FLAG: u8 = 0x7e;
const ASSUMED_BAUD: f64 = 115_200.0;
const MIN_FRAME: usize = 4;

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
    pub fn push(&mut self, byte: u8, start: f64, end: f64) -> Option<CapturedFrame> {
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
                    damaged.bytes().len() >= MIN_FRAME && damaged.damage() != Damage::Unframed;
                // What is left of a hit opening flag, and perhaps some noise, before a whole frame.
                let lost_its_flag = (1..=3)
                    .any(|skipped| damaged.bytes().get(skipped..).is_some_and(has_right_fcs));
                let is_frame = byte == FLAG
                    && (lost_its_flag || (is_long_enough && (!after_close || self.shares_flags)));
                self.after_close = is_frame;
                is_frame
            }
        };
        // Times step back where two captures were joined.
        let duration = Some((end - opened_at).max(0.0));
        is_frame.then_some(CapturedFrame {
            time: opened_at,
            duration,
            decoded,
        })
    }
}

pub fn has_right_fcs(body: &[u8]) -> bool {
    let parts = body.split_last_chunk().filter(|_| body.len() >= MIN_FRAME);
    parts.is_some_and(|(rest, check)| fcs(rest) == u16::from_le_bytes(*check))
}

/// The bytes of a line of hex, or `None` if it is not one. The offset and the text that xxd,
/// `hexdump -C` and od put beside them are skipped.
fn hex_bytes(line: &str) -> Option<Vec<u8>> {
    let is_offset = |start: &str, digits: usize| {
        start.len() >= digits && start.chars().all(|c| c.is_ascii_hexdigit())
    };
    let listed = match (line.split_once(": "), line.split_once(' ')) {
        (Some((start, rest)), _) if is_offset(start, 4) => rest.split("  ").next()?,
        (_, Some((start, rest)))
            if is_offset(start, 6) && rest.split_whitespace().next()?.len() == 2 =>
        {
            rest.split(['|', '>']).next()?
        }
        _ => line,
    };
    let words = listed
        .trim_start_matches(['<', '>'])
        .split([' ', '\t', ',', ':']);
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
    mut found: impl FnMut(CapturedFrame) -> ControlFlow<()>,
) -> std::io::Result<u64> {
    let (mut framer, mut count) = (OctetFramer::default(), 0);
    let mut push = |byte: u8| {
        count += 1;
        framer
            .push(
                byte,
                (count - 1) as f64 * byte_time,
                count as f64 * byte_time,
            )
            .map_or(ControlFlow::Continue(()), &mut found)
    };
    if format == Format::Hex {
        text::for_each_line(input, |line| {
            hex_bytes(line)
                .unwrap_or_default()
                .into_iter()
                .try_for_each(&mut push)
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
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    let baud = hints.rate.unwrap_or(ASSUMED_BAUD);
    // One stretch of random bytes in 65,536 has a right FCS, so a frame among thousands proves nothing.
    let (mut good, mut damaged) = (0, 0);
    let bytes = scan(input, format, 1.0, |captured| {
        *if matches!(captured.decoded, Decoded::Frame(_)) {
            &mut good
        } else {
            &mut damaged
        } += 1;
        if good * 1000 > damaged {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    })?;
    if good * 1000 <= damaged {
        return Err(Error::NoFrames(format!(
            "no frames: it was read as {bytes} bytes from a UART or socket, with {damaged} damaged stretches between 7e flags. \
             Check the baud rate that it was recorded at, or export a logic capture as CSV, VCD or .sr"
        )));
    }
    sink.remark(format!("a dump of bytes, which has no times: they are shown as if sent without a pause at {baud} baud"));
    sink.send(Event::Untimed);
    scan(input, format, 10.0 / baud, |frame| {
        sink.frame(CapturedFrame {
            duration: None,
            ..frame
        })
    })?;
    Ok(())
}
