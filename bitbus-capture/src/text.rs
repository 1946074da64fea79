//! Lines of text, however the file was saved.

use crate::input::{Input, read_head};
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use std::io::{self, Read};
use std::ops::ControlFlow;

/// A longer line is handed over in pieces, cut at a space where there is one.
const MAX_LINE: usize = 64 << 10;
const MAX_PREVIEW_BYTES: usize = 1 << 20;

/// Characters of a name from a capture that a message quotes.
pub const MAX_QUOTED: usize = 40;

/// Calls `visit` with each line that is not blank, from the start of the file.
pub fn for_each_line(
    input: &mut dyn Input,
    mut visit: impl FnMut(&str) -> ControlFlow<()>,
) -> io::Result<()> {
    let mut reader = as_utf8(input)?;
    let mut buffer = Vec::with_capacity(2 * MAX_LINE);
    loop {
        let count = (&mut reader)
            .take(MAX_LINE as u64)
            .read_to_end(&mut buffer)?;
        let is_last = count == 0;
        let complete = if is_last {
            buffer.len()
        } else {
            complete_length(&buffer)
        };

        let text = String::from_utf8_lossy(&buffer[..complete]);
        let mut start = 0;
        for end in memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).chain([text.len()]) {
            let line = &text[start..end];
            start = end + 1;
            if line.trim_ascii().is_empty() {
                continue;
            }
            if visit(line).is_break() {
                return Ok(());
            }
        }
        if is_last {
            return Ok(());
        }
        buffer.drain(..complete);
    }
}

/// The whole file as UTF-8. UTF-16 is known by its mark, or else by beginning with ASCII.
fn as_utf8(input: &mut dyn Input) -> io::Result<impl Read> {
    let unmarked = match read_head(input, 4)?[..] {
        [1..=0x7f, 0, 1..=0x7f, 0] => Some(UTF_16LE),
        [0, 1..=0x7f, 0, 1..=0x7f] => Some(UTF_16BE),
        _ => None,
    };
    input.rewind()?;
    let reader = DecodeReaderBytesBuilder::new()
        .encoding(unmarked)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(input);
    Ok(reader)
}

/// How much of `buffer` can be handed over before more is read.
fn complete_length(buffer: &[u8]) -> usize {
    if let Some(line_end) = memchr::memrchr2(b'\n', b'\r', buffer) {
        return line_end + 1;
    }
    if buffer.len() < MAX_LINE {
        return 0;
    }
    memchr::memrchr(b' ', buffer).map_or(buffer.len(), |space| space + 1)
}

pub fn first_lines(input: &mut dyn Input, max: usize) -> io::Result<Vec<String>> {
    let mut lines = Vec::new();
    let mut bytes = 0;
    for_each_line(input, |line| {
        lines.push(line.to_owned());
        bytes += line.len();
        if lines.len() == max || bytes > MAX_PREVIEW_BYTES {
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    })?;
    Ok(lines)
}

/// The first `max` characters of `text`, for a message.
pub fn excerpt(text: &str, max: usize) -> String {
    text.chars().take(max).collect()
}

/// As in `channel 3 ("RX")`, or `channel 3` if it has no name.
pub fn numbered_label(kind: &str, number: usize, name: &str) -> String {
    if name.is_empty() {
        return format!("{kind} {number}");
    }
    format!("{kind} {number} ({:?})", excerpt(name, MAX_QUOTED))
}
