//! Finds the frames in a capture of any format, in bounded memory.
//!
//! This module uses nothing else of the program, so that the fuzz targets can include it.

mod octets;
mod pcap;
mod signal;
mod sigrok;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod units;
mod vcd;

pub use octets::has_right_fcs;
pub use pcap::PcapOut;
pub use units::{parse_rate, parse_time_unit};

use anyhow::{Context, bail};
use bitbus::wire::Decoded;
use std::io::{Read, Seek};
use std::ops::ControlFlow;

/// A capture is read more than once: to learn what it is, and then to decode it.
pub trait Input: Read + Seek {}

impl<T: Read + Seek> Input for T {}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// A table of edges or samples, as from Saleae, sigrok or an oscilloscope
    Csv,
    /// A value change dump
    Vcd,
    /// A sigrok session
    Sr,
    /// pcap with link type 268, SDLC
    Pcap,
    /// pcapng with link type 268, SDLC
    Pcapng,
    /// The bytes of a UART or TCP line
    Octets,
    /// The same bytes written as hex
    Hex,
}

/// What the user knows better.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    pub format: Option<Format>,
    /// A channel's name or number, or two with a minus between them.
    pub channel: Option<String>,
    /// Bits a second.
    pub rate: Option<f64>,
    /// Seconds for each unit of the time column, or for each row.
    pub time_unit: Option<f64>,
    pub threshold: Option<f64>,
}

/// A frame, or something that began like one.
#[derive(Clone, Debug, PartialEq)]
pub struct Sighting {
    /// When it began, in seconds.
    pub time: f64,
    /// For how long it kept the line, if that is known.
    pub duration: Option<f64>,
    pub decoded: Decoded,
}

pub trait Sink {
    /// What the capture was taken to be, or something odd about it.
    fn remark(&mut self, text: String);
    /// The capture has no times, so nothing can be measured from those that follow.
    fn times_are_made_up(&mut self) {}
    fn sighting(&mut self, sighting: Sighting) -> anyhow::Result<()>;
}

/// Keeps all that is found, and checks that its times make sense.
#[cfg(any(test, fuzzing))]
#[derive(Default)]
pub struct Collected {
    pub remarks: Vec<String>,
    pub sightings: Vec<Sighting>,
}

#[cfg(any(test, fuzzing))]
impl Sink for Collected {
    fn remark(&mut self, text: String) {
        self.remarks.push(text);
    }

    fn sighting(&mut self, sighting: Sighting) -> anyhow::Result<()> {
        assert!(
            !sighting.time.is_nan() && sighting.duration.is_none_or(|duration| duration >= 0.0),
            "{sighting:?}"
        );
        self.sightings.push(sighting);
        Ok(())
    }
}

/// The values of all channels at each moment, as often as they are asked for.
trait Signals {
    fn describe(&self) -> String;
    fn channels(&self) -> &[String];
    fn time_base(&self) -> units::TimeBase;
    /// Only the channel `only`, if given, need be right. Returns remarks on what was skipped.
    fn scan(&mut self, only: Option<usize>, visit: Visit<'_>) -> anyhow::Result<Vec<String>>;
}

type Visit<'a> = &'a mut dyn FnMut(f64, &[f64]) -> ControlFlow<()>;

/// More are ignored.
const MOST_CHANNELS: usize = 64;

pub fn read(input: &mut dyn Input, hints: &Hints, sink: &mut dyn Sink) -> anyhow::Result<()> {
    match hints.format.map_or_else(|| recognise(input), Ok)? {
        Format::Csv => signal::decode(&mut table::Table::open(input)?, hints, sink),
        Format::Vcd => signal::decode(&mut vcd::Vcd::open(input)?, hints, sink),
        Format::Sr => sigrok::decode(input, hints, sink),
        format @ (Format::Pcap | Format::Pcapng) => pcap::read(input, format, hints, sink),
        format @ (Format::Octets | Format::Hex) => octets::read(input, format, hints, sink),
    }
}

/// Goes by content, since names mislead.
fn recognise(input: &mut dyn Input) -> anyhow::Result<Format> {
    let mut head = Vec::new();
    input
        .rewind()
        .and_then(|()| input.take(4096).read_to_end(&mut head))
        .context("cannot read it")?;
    let is_workbook =
        head.windows(13).any(|name| name == b"Content_Types" || name == b"mimetypeappli");
    match head[..] {
        [] => bail!("it is empty: check that the capture was saved"),
        [0xd4, 0xc3, 0xb2, 0xa1, ..]
        | [0x4d, 0x3c, 0xb2, 0xa1, ..]
        | [0xa1, 0xb2, 0xc3, 0xd4, ..]
        | [0xa1, 0xb2, 0x3c, 0x4d, ..] => return Ok(Format::Pcap),
        [0x0a, 0x0d, 0x0d, 0x0a, ..] => return Ok(Format::Pcapng),
        [b'P', b'K', 3, 4, ..] if is_workbook => bail!("it is a spreadsheet: save it as CSV"),
        [b'P', b'K', 3, 4, ..] => return Ok(Format::Sr),
        [0x1f, 0x8b, ..] => bail!("it is compressed: unpack it with gunzip"),
        _ => {}
    }
    let lines = text::first_lines(input, 200)?;
    let characters = || lines.iter().flat_map(|line| line.chars());
    let is_odd = |c: &char| (c.is_control() && !matches!(c, '\t' | '\u{1a}')) || *c == '\u{fffd}';
    let has_flags = characters().filter(|c| *c == '~').count()
        > characters().filter(char::is_ascii_digit).count();
    Ok(if has_flags || characters().filter(is_odd).count() * 20 > characters().count() {
        Format::Octets
    } else if lines.iter().any(|line| {
        ["$timescale", "$var ", "$enddefinitions", "$scope "].iter().any(|word| line.contains(word))
    }) {
        Format::Vcd
    } else if octets::looks_like_hex(&lines) {
        Format::Hex
    } else {
        Format::Csv
    })
}
