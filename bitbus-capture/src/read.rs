//! Tells the formats apart, and hands a capture to the reader of its own.

use crate::error::Error;
use crate::event::{Event, Sink};
use crate::hints::{Format, Hints};
use crate::input::{Input, read_head};
use crate::{octets, pcap, signal, sigrok, table, text, vcd};
use std::io::{self, Read, Seek};
use std::ops::ControlFlow;

/// How much of a file is looked at to tell its format.
const HEAD_BYTES: u64 = 4096;
const HEAD_LINES: usize = 200;
const VCD_KEYWORDS: [&str; 4] = ["$timescale", "$var ", "$enddefinitions", "$scope "];

/// Calls `visit` with all that `input` holds, in order.
///
/// The input is read from its start, and more than once. It needs no buffer around it.
///
/// # Errors
///
/// The first error of `visit`, which ends the reading. Otherwise [`Error::NoFrames`] if the capture
/// holds no frame, [`Error::Malformed`] if it is no capture, [`Error::BadHint`] if a hint cannot be
/// right or a channel must be named, and [`Error::Io`] if `input` fails.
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
    let format = match hints.format {
        Some(format) => format,
        None => recognise(input)?,
    };
    match format {
        Format::Csv => signal::decode(&mut table::Table::open(input)?, hints, sink),
        Format::Vcd => signal::decode(&mut vcd::Vcd::open(input)?, hints, sink),
        Format::Sr => sigrok::decode(input, hints, sink),
        Format::Pcap | Format::Pcapng => pcap::read(input, format, hints, sink),
        Format::Octets | Format::Hex => octets::read(input, format, hints, sink),
    }
}

/// Goes by content, since names mislead.
fn recognise(input: &mut dyn Input) -> Result<Format, Error> {
    let head = read_head(input, HEAD_BYTES)
        .map_err(|error| io::Error::new(error.kind(), format!("cannot read it: {error}")))?;
    let malformed = |text: &str| Err(Error::Malformed(text.to_owned()));
    match head[..] {
        [] => malformed("it is empty: check that the capture was saved"),
        // Either byte order, with microseconds or nanoseconds.
        [0xd4, 0xc3, 0xb2, 0xa1, ..]
        | [0x4d, 0x3c, 0xb2, 0xa1, ..]
        | [0xa1, 0xb2, 0xc3, 0xd4, ..]
        | [0xa1, 0xb2, 0x3c, 0x4d, ..] => Ok(Format::Pcap),
        [0x0a, 0x0d, 0x0d, 0x0a, ..] => Ok(Format::Pcapng),
        [b'P', b'K', 3, 4, ..] if is_workbook(&head) => {
            malformed("it is a spreadsheet: save it as CSV")
        }
        [b'P', b'K', 3, 4, ..] => Ok(Format::Sr),
        [0x1f, 0x8b, ..] => malformed("it is compressed: unpack it with gunzip"),
        _ => Ok(recognise_text(&text::first_lines(input, HEAD_LINES)?)),
    }
}

/// Whether a zip archive begins as those of Excel or LibreOffice do.
fn is_workbook(head: &[u8]) -> bool {
    let holds = |name: &[u8]| head.windows(name.len()).any(|window| window == name);
    holds(b"Content_Types") || holds(b"mimetypeappli")
}

fn recognise_text(lines: &[String]) -> Format {
    let has_vcd_keyword = |line: &String| VCD_KEYWORDS.iter().any(|word| line.contains(word));
    if looks_binary(lines) {
        Format::Octets
    } else if lines.iter().any(has_vcd_keyword) {
        Format::Vcd
    } else if octets::looks_like_hex(lines) {
        Format::Hex
    } else {
        Format::Csv
    }
}

/// Whether there are more flags than digits, or over one character in twenty is no text.
fn looks_binary(lines: &[String]) -> bool {
    let count = |is_of_kind: fn(&char) -> bool| {
        let characters = lines.iter().flat_map(|line| line.chars());
        characters.filter(is_of_kind).count()
    };
    let flags = count(|character| *character == '~');
    let no_text = count(|character| match character {
        // DOS editors end a file with Ctrl-Z.
        '\t' | '\u{1a}' => false,
        &char::REPLACEMENT_CHARACTER => true,
        _ => character.is_control(),
    });
    flags > count(char::is_ascii_digit) || no_text * 20 > count(|_| true)
}
