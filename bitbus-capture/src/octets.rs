//! The octet encoding: dumps of a UART's or a socket's bytes.

use crate::error::Error;
use crate::event::{CapturedFrame, Event, Sink};
use crate::hints::{Format, Hints};
use crate::input::Input;
use crate::text;
use bitbus::wire::octet::FLAG;
use bitbus::wire::{Damage, Damaged, Decoded, fcs, octet};
use std::io::{self, BufReader, Read};
use std::ops::ControlFlow;

const ASSUMED_BAUD: f64 = 115_200.0;
const BITS_PER_BYTE: f64 = 10.0;
/// An address, a control byte and the FCS.
pub const MIN_FRAME: usize = 4;
/// One stretch of random bytes in 65,536 has a right FCS, so a frame among thousands proves nothing.
const MAX_DAMAGED_PER_GOOD: u64 = 1000;

/// Finds frames among timed bytes, and tells damaged frames from what lies between frames.
#[derive(Default)]
pub struct OctetFramer {
    decoder: octet::Decoder,
    /// When the last flag began.
    opened_at: f64,
    /// The last flag closed a frame, so what follows it is a frame only if flags are shared.
    after_close: bool,
    /// The last good frame was opened by the flag that closed the one before.
    shares_flags: bool,
}

impl OctetFramer {
    /// Takes a byte that was on the line from `start` to `end`.
    pub fn push(&mut self, byte: u8, start: f64, end: f64) -> Option<CapturedFrame> {
        let opened_at = self.opened_at;
        let followed_close = self.after_close;
        let decoded = self.decoder.decode(&mut &[byte][..]);
        if byte == FLAG {
            self.opened_at = start;
            self.after_close = matches!(decoded, Some(Decoded::Frame(_)));
        }

        let decoded = decoded?;
        match &decoded {
            Decoded::Frame(_) => self.shares_flags = followed_close,
            Decoded::Damaged(damaged) => {
                let could_be_frame = !followed_close || self.shares_flags;
                let is_frame = byte == FLAG
                    && (has_lost_its_flag(damaged) || (could_be_frame && is_frame_sized(damaged)));
                self.after_close = is_frame;
                if !is_frame {
                    return None;
                }
            }
        }
        // Times step back where two captures were joined.
        let duration = (end - opened_at).max(0.0);
        Some(CapturedFrame::new(opened_at, Some(duration), decoded))
    }
}

fn is_frame_sized(damaged: &Damaged) -> bool {
    damaged.bytes().len() >= MIN_FRAME && damaged.damage() != Damage::Unframed
}

/// Whether it is a whole frame after what is left of a hit opening flag, and perhaps some noise.
fn has_lost_its_flag(damaged: &Damaged) -> bool {
    (1..=3).any(|skipped| damaged.bytes().get(skipped..).is_some_and(has_right_fcs))
}

pub fn has_right_fcs(body: &[u8]) -> bool {
    let Some((content, check)) = body.split_last_chunk() else {
        return false;
    };
    body.len() >= MIN_FRAME && fcs(content) == u16::from_le_bytes(*check)
}

/// The part of a line that lists bytes, without the offset and the text that a dump puts beside them.
fn listed_bytes(line: &str) -> Option<&str> {
    let is_offset = |start: &str, min_digits: usize| {
        start.len() >= min_digits && start.bytes().all(|byte| byte.is_ascii_hexdigit())
    };
    // xxd
    if let Some((start, rest)) = line.split_once(": ")
        && is_offset(start, 4)
    {
        return rest.split("  ").next();
    }
    // `hexdump -C` and od
    if let Some((start, rest)) = line.split_once(' ')
        && is_offset(start, 6)
        && rest.split_whitespace().next()?.len() == 2
    {
        return rest.split(['|', '>']).next();
    }
    Some(line)
}

/// The bytes of a line of hex, or `None` if it is not one.
fn hex_bytes(line: &str) -> Option<Vec<u8>> {
    let listed = listed_bytes(line)?.trim_start_matches(['<', '>']);
    let mut bytes = Vec::new();
    for word in listed.split([' ', '\t', ',', ':']) {
        bytes.extend(hex::decode(word.trim_start_matches("0x")).ok()?);
    }
    Some(bytes)
}

/// Whether most lines are hex, with flags enough for a frame.
pub fn looks_like_hex(lines: &[String]) -> bool {
    let hex_lines: Vec<_> = lines.iter().filter_map(|line| hex_bytes(line)).collect();
    let flags = hex_lines.iter().flatten().filter(|byte| **byte == FLAG);
    hex_lines.len() * 2 > lines.len() && flags.count() >= 2
}

/// Hands each frame to `found`, and returns the number of bytes read.
fn scan(
    input: &mut dyn Input,
    format: Format,
    byte_time: f64,
    found: &mut dyn FnMut(CapturedFrame) -> ControlFlow<()>,
) -> io::Result<u64> {
    let mut framer = OctetFramer::default();
    let mut count = 0;
    let mut push = |byte: u8| {
        let start = count as f64 * byte_time;
        count += 1;
        match framer.push(byte, start, count as f64 * byte_time) {
            Some(frame) => found(frame),
            None => ControlFlow::Continue(()),
        }
    };

    if format == Format::Hex {
        text::for_each_line(input, |line| {
            for byte in hex_bytes(line).unwrap_or_default() {
                push(byte)?;
            }
            ControlFlow::Continue(())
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

/// Reads until the good frames can be no accident.
fn check_has_frames(input: &mut dyn Input, format: Format) -> Result<(), Error> {
    let mut good = 0;
    let mut damaged = 0;
    let bytes = scan(input, format, 1.0, &mut |captured| {
        match captured.decoded {
            Decoded::Frame(_) => good += 1,
            Decoded::Damaged(_) => damaged += 1,
        }
        if good * MAX_DAMAGED_PER_GOOD > damaged {
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    })?;
    if good * MAX_DAMAGED_PER_GOOD > damaged {
        return Ok(());
    }
    Err(Error::NoFrames(format!(
        "no frames: it was read as {bytes} bytes from a UART or socket, with {damaged} damaged stretches between 7e flags. \
         Check the baud rate that it was recorded at, or export a logic capture as CSV, VCD or .sr"
    )))
}

pub fn read(
    input: &mut dyn Input,
    format: Format,
    hints: &Hints,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    check_has_frames(input, format)?;

    let baud = hints.rate.unwrap_or(ASSUMED_BAUD);
    sink.remark(format!(
        "a dump of bytes, which has no times: they are shown as if sent without a pause at {baud} baud"
    ));
    sink.send(Event::Untimed);
    scan(input, format, BITS_PER_BYTE / baud, &mut |frame| {
        sink.frame(CapturedFrame::new(frame.time, None, frame.decoded))
    })?;
    Ok(())
}
