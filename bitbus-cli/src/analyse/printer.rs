//! Shows captured frames: a line or a JSON object for each, or a summary, and a pcap file beside.

use crate::output::{Output, note};
use anyhow::Context;
use bitbus::wire::{Damage, Decoded, FrameKind, describe_frame, describe_message};
use bitbus_capture::{Analyser, Annotation, CapturedFrame, Direction, Event, PcapWriter};
use clap::Args;
use serde::Serialize;
use std::fs::File;
use std::io::{BufWriter, Stdout, Write};
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

/// Seconds in this range are dates, from 2001 on. Others count from the start of a capture.
const DATES: std::ops::Range<f64> = 1e9..1e10;
/// A frame begins with its address and its control byte.
const HEAD_BYTES: usize = 2;
const FCS_BYTES: usize = 2;

#[derive(Args)]
pub struct ViewArgs {
    /// Print each station's traffic, retries, errors and response times, in place of the frames
    #[arg(long)]
    summary: bool,
    /// Also write the good frames to a file for Wireshark
    #[arg(long, value_name = "OUT")]
    pub pcap: Option<PathBuf>,
}

/// A frame in JSON. What a damaged one lacks is 0 or empty.
#[derive(Serialize)]
struct Row {
    time: f64,
    address: u8,
    control: u8,
    info: String,
    fcs_ok: bool,
    direction: Direction,
    kind: String,
    retry: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    damage: Option<String>,
}

pub struct Printer {
    view: ViewArgs,
    output: Output,
    out: BufWriter<Stdout>,
    /// Made once `view` asks for it and there is a frame, or by [`open_pcap`](Self::open_pcap).
    pcap: Option<PcapWriter<BufWriter<File>>>,
    analyser: Analyser,
}

impl Printer {
    pub fn new(view: ViewArgs, output: Output) -> Self {
        Self {
            view,
            output,
            out: BufWriter::new(std::io::stdout()),
            pcap: None,
            analyser: Analyser::new(),
        }
    }

    pub fn good_frames(&self) -> u64 {
        let summary = self.analyser.summary();
        summary.frames - summary.damaged
    }

    /// Makes the pcap file now. Otherwise that waits for the first frame, so that a decode that
    /// fails overwrites nothing.
    pub fn open_pcap(&mut self) -> anyhow::Result<()> {
        if let Some(path) = &self.view.pcap
            && self.pcap.is_none()
        {
            let file =
                File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
            self.pcap = Some(PcapWriter::new(BufWriter::new(file))?);
        }
        Ok(())
    }

    pub fn flush(&mut self) -> anyhow::Result<()> {
        if let Some(pcap) = &mut self.pcap {
            pcap.flush()?;
        }
        Ok(self.out.flush()?)
    }

    pub fn finish(mut self) -> anyhow::Result<()> {
        self.flush()?;
        let summary = self.analyser.summary();
        if self.pcap.is_some() && summary.damaged > 0 {
            note(format_args!(
                "{} damaged frames are not in the pcap file, which has no FCS to mark them by",
                summary.damaged
            ));
        }
        if self.view.summary {
            self.output.print(&summary)?;
        }
        Ok(())
    }

    pub fn event(&mut self, event: Event) -> anyhow::Result<()> {
        match event {
            Event::Frame(captured) => self.frame(&captured)?,
            Event::Remark(text) => note(bitbus::printable(&text)),
            Event::Untimed => self.analyser.ignore_times(),
            _ => {}
        }
        Ok(())
    }

    pub fn frame(&mut self, captured: &CapturedFrame) -> anyhow::Result<()> {
        self.open_pcap()?;
        if let Some(pcap) = &mut self.pcap
            && let Decoded::Frame(frame) = &captured.decoded
        {
            pcap.write(captured.time, frame)?;
        }

        let annotation = self.analyser.push(captured);
        if self.view.summary {
            return Ok(());
        }
        let line = if self.output.json {
            serde_json::to_string(&json_row(captured, &annotation))?
        } else {
            text_row(captured, &annotation)
        };
        Ok(writeln!(self.out, "{line}")?)
    }
}

/// The fields of a frame, as far as a damaged one has them.
struct Fields<'a> {
    address: Option<u8>,
    control: Option<u8>,
    info: &'a [u8],
}

impl<'a> Fields<'a> {
    fn of(decoded: &'a Decoded) -> Self {
        match decoded {
            Decoded::Frame(frame) => Self {
                address: Some(frame.address()),
                control: Some(frame.control()),
                info: frame.info(),
            },
            Decoded::Damaged(damaged) => {
                let bytes = damaged.bytes();
                // An adapter that reports the damage has already taken the FCS off.
                let info_end = match damaged.damage() {
                    Damage::Reported => bytes.len(),
                    _ => bytes.len().saturating_sub(FCS_BYTES),
                };
                Self {
                    address: bytes.first().copied(),
                    control: bytes.get(1).copied(),
                    info: bytes.get(HEAD_BYTES..info_end).unwrap_or_default(),
                }
            }
        }
    }
}

fn json_row(captured: &CapturedFrame, annotation: &Annotation) -> Row {
    let fields = Fields::of(&captured.decoded);
    let kind = fields.control.map(|byte| FrameKind::of(byte).to_string());
    let mut row = Row {
        // To the nanosecond.
        time: (captured.time * 1e9).round() / 1e9,
        address: fields.address.unwrap_or(0),
        control: fields.control.unwrap_or(0),
        info: hex::encode(fields.info),
        fcs_ok: matches!(captured.decoded, Decoded::Frame(_)),
        direction: annotation.direction,
        kind: kind.unwrap_or_default(),
        retry: annotation.is_retry,
        message: None,
        damage: None,
    };
    match &captured.decoded {
        Decoded::Frame(frame) => row.message = describe_message(frame),
        Decoded::Damaged(damaged) => row.damage = Some(damaged.damage().to_string()),
    }
    row
}

fn text_row(captured: &CapturedFrame, annotation: &Annotation) -> String {
    let time = if DATES.contains(&captured.time) {
        let date = UNIX_EPOCH + Duration::from_secs_f64(captured.time);
        humantime::format_rfc3339_micros(date).to_string()
    } else {
        format!("{:11.6}", captured.time)
    };
    let arrow = if annotation.direction == Direction::ToStation {
        '>'
    } else {
        '<'
    };
    let station = match Fields::of(&captured.decoded).address {
        Some(address) => address.to_string(),
        None => "?".to_owned(),
    };

    let description = match &captured.decoded {
        Decoded::Frame(frame) if annotation.is_retry => describe_frame(frame) + "  (retry)",
        Decoded::Frame(frame) => describe_frame(frame),
        Decoded::Damaged(damaged) => {
            let bytes = hex::encode(damaged.bytes());
            format!("DAMAGED ({}) {bytes}", damaged.damage())
        }
    };
    format!("{time} {arrow} {station:>3} {description}")
}
