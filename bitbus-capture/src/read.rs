//! Tells the formats apart, and hands a capture to the reader of its own.

use crate::error::Error;
use crate::event::{Event, Sink};
use crate::hints::{Format, Hints};
use crate::input::Input;
use crate::{octets, pcap, signal, sigrok, table, text, vcd};
use std::io::{self, Read, Seek};
use std::ops::ControlFlow;

/// Calls `visit` with all that `input` holds, in order.
///
/// The input is read from its start, and more than once. It needs no buffer around it. A capture
/// with no frame is an error, and the first error of `visit` ends the reading and is returned.
pub fn read<E: From<Error>>(
    mut input: impl Read + Seek,
    hints: &Hints,
    mut visit: impl FnMut(Event) -> Result<(), E>,
) -> Result<(), E> {
    let mut visited = Ok(());
    let mut until_error = |event| {
        visited = visit(event);
        if visited.is_ok() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    };
    let decoded = decode(&mut input, hints, &mut Sink::new(&mut until_error));
    visited?;
    Ok(decoded?)
}

fn decode(input: &mut dyn Input, hints: &Hints, sink: &mut Sink<'_>) -> Result<(), Error> {
    hints.check()?;
    match hints.format.map_or_else(|| recognise(input), Ok)? {
        Format::Csv => signal::decode(&mut table::Table::open(input)?, hints, sink),
        Format::Vcd => signal::decode(&mut vcd::Vcd::open(input)?, hints, sink),
        Format::Sr => sigrok::decode(input, hints, sink),
        format @ (Format::Pcap | Format::Pcapng) => pcap::read(input, format, hints, sink),
        format @ (Format::Octets | Format::Hex) => octets::read(input, format, hints, sink),
    }
}

/// Goes by content, since names mislead.
fn recognise(input: &mut dyn Input) -> Result<Format, Error> {
    let mut head = Vec::new();
    input
        .rewind()
        .and_then(|()| input.take(4096).read_to_end(&mut head))
        .map_err(|error| io::Error::new(error.kind(), format!("cannot read it: {error}")))?;
    let malformed = |text: &str| Err(Error::Malformed(text.to_owned()));
    let is_workbook = head
        .windows(13)
        .any(|name| name == b"Content_Types" || name == b"mimetypeappli");
    match head[..] {
        [] => return malformed("it is empty: check that the capture was saved"),
        [0xd4, 0xc3, 0xb2, 0xa1, ..]
        | [0x4d, 0x3c, 0xb2, 0xa1, ..]
        | [0xa1, 0xb2, 0xc3, 0xd4, ..]
        | [0xa1, 0xb2, 0x3c, 0x4d, ..] => return Ok(Format::Pcap),
        [0x0a, 0x0d, 0x0d, 0x0a, ..] => return Ok(Format::Pcapng),
        [b'P', b'K', 3, 4, ..] if is_workbook => {
            return malformed("it is a spreadsheet: save it as CSV");
        }
        [b'P', b'K', 3, 4, ..] => return Ok(Format::Sr),
        [0x1f, 0x8b, ..] => return malformed("it is compressed: unpack it with gunzip"),
        _ => {}
    }
    let lines = text::first_lines(input, 200)?;
    let characters = || lines.iter().flat_map(|line| line.chars());
    let is_odd = |c: &char| (c.is_control() && !matches!(c, '\t' | '\u{1a}')) || *c == '\u{fffd}';
    let has_flags = characters().filter(|c| *c == '~').count()
        > characters().filter(char::is_ascii_digit).count();
    Ok(
        if has_flags || characters().filter(is_odd).count() * 20 > characters().count() {
            Format::Octets
        } else if lines.iter().any(|line| {
            ["$timescale", "$var ", "$enddefinitions", "$scope "]
                .iter()
                .any(|word| line.contains(word))
        }) {
            Format::Vcd
        } else if octets::looks_like_hex(&lines) {
            Format::Hex
        } else {
            Format::Csv
        },
    )
}
