//! Text files as editors save them.

use std::io::{self, Read};
use std::path::Path;

/// Far above any list of stations or configuration.
const MAX_BYTES: u64 = 4 << 20;

/// Reads a text file as people save it: UTF-8, UTF-16 or UTF-32, with or without a byte-order
/// mark, and with any line ending. Bytes of a legacy code page become U+FFFD.
///
/// # Errors
///
/// If the file cannot be read, or with [`io::ErrorKind::FileTooLarge`] if it is over 4 MiB.
pub fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?
        .take(MAX_BYTES + 1)
        .read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(io::Error::new(
            io::ErrorKind::FileTooLarge,
            "it is over 4 MiB: check that this is the right file",
        ));
    }
    let text = decode(&bytes).replace("\r\n", "\n").replace('\r', "\n");
    // DOS editors end a file with Ctrl-Z, and joined files have marks in the middle.
    Ok(text
        .trim_end_matches(['\u{1a}', '\0'])
        .replace('\u{feff}', ""))
}

/// UTF-16 with no mark is known by its first character, which in these files is ASCII.
fn decode(bytes: &[u8]) -> String {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] => decode_utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => decode_utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => decode_utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    }
}

fn decode_utf16(bytes: &[u8], read_unit: fn([u8; 2]) -> u16) -> String {
    let (pairs, _odd_byte) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(read_unit).collect();
    String::from_utf16_lossy(&units)
}

fn decode_utf32(bytes: &[u8], read_unit: fn([u8; 4]) -> u32) -> String {
    let (quads, _odd_bytes) = bytes.as_chunks();
    let units = quads.iter().copied().map(read_unit);
    units
        .map(|unit| char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}
