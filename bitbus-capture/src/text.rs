//! Lines of text, however the file was saved.

use crate::input::Input;
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use std::io::{self, Read};
use std::ops::ControlFlow;

/// A longer line is handed over in pieces, cut at a space where there is one.
const MAX_LINE: usize = 64 << 10;
const MAX_PREVIEW_BYTES: usize = 1 << 20;

/// Calls `visit` with each line that is not blank, from the start of the file.
pub fn for_each_line(
    input: &mut dyn Input,
    mut visit: impl FnMut(&str) -> ControlFlow<()>,
) -> io::Result<()> {
    let mut head = Vec::new();
    input
        .rewind()
        .and_then(|()| input.take(4).read_to_end(&mut head))
        .and_then(|_| input.rewind())?;
    let unmarked = match head[..] {
        [1..=0x7f, 0, 1..=0x7f, 0] => Some(UTF_16LE),
        [0, 1..=0x7f, 0, 1..=0x7f] => Some(UTF_16BE),
        _ => None,
    };
    let mut reader = DecodeReaderBytesBuilder::new()
        .encoding(unmarked)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(input);
    let mut buffer = Vec::with_capacity(2 * MAX_LINE);
    loop {
        let is_last = (&mut reader)
            .take(MAX_LINE as u64)
            .read_to_end(&mut buffer)?
            == 0;
        let whole = match memchr::memrchr2(b'\n', b'\r', &buffer) {
            _ if is_last => buffer.len(),
            Some(end) => end + 1,
            None if buffer.len() < MAX_LINE => 0,
            None => memchr::memrchr(b' ', &buffer).map_or(buffer.len(), |space| space + 1),
        };
        let text = String::from_utf8_lossy(&buffer[..whole]);
        let mut start = 0;
        for end in memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).chain([text.len()]) {
            let line = &text[std::mem::replace(&mut start, end + 1)..end];
            if !line.trim_ascii().is_empty() && visit(line).is_break() {
                return Ok(());
            }
        }
        if is_last {
            return Ok(());
        }
        buffer.drain(..whole);
    }
}

pub fn first_lines(input: &mut dyn Input, most: usize) -> io::Result<Vec<String>> {
    let (mut lines, mut bytes) = (Vec::new(), 0);
    for_each_line(input, |line| {
        lines.push(line.to_owned());
        bytes += line.len();
        if lines.len() == most || bytes > MAX_PREVIEW_BYTES {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    })?;
    Ok(lines)
}
