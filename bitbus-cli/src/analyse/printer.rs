use crate::output::{Output, note};
use anyhow::Context;
use bitbus::wire::{Damage, Decoded, FrameKind, describe_frame, describe_message};
use bitbus_capture::{Analyser, CapturedFrame, Direction, Event, PcapWriter};
use clap::Args;
use serde::Serialize;
use std::fs::File;
use std::io::{BufWriter, Stdout, Write};
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

/// Times from here on are dates, and earlier ones count from the start of a capture.
const DATES: std::ops::Range<f64> = 1e9..1e10;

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

    /// Otherwise it is made with the first frame, so that a failed decode overwrites nothing.
    pub fn open_pcap(&mut self) -> anyhow::Result<()> {
        if let (Some(path), None) = (&self.view.pcap, &self.pcap) {
            let file =
                File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
            self.pcap = Some(PcapWriter::new(BufWriter::new(file))?);
        }
        Ok(())
    }

    pub fn flush(&mut self) -> anyhow::Result<()> {
        self.pcap.iter_mut().try_for_each(PcapWriter::flush)?;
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
        if let (Some(pcap), Decoded::Frame(frame)) = (&mut self.pcap, &captured.decoded) {
            pcap.write(captured.time, frame)?;
        }
        let annotation = self.analyser.push(captured);
        if self.view.summary {
            return Ok(());
        }
        let (head, info, frame, damage) = match &captured.decoded {
            Decoded::Frame(frame) => (
                [frame.address(), frame.control()].to_vec(),
                frame.info(),
                Some(frame),
                None,
            ),
            Decoded::Damaged(damaged) => {
                let (bytes, fcs) = (
                    damaged.bytes(),
                    if damaged.damage() == Damage::Reported {
                        0
                    } else {
                        2
                    },
                );
                (
                    bytes.iter().copied().take(2).collect(),
                    bytes
                        .get(2..bytes.len().saturating_sub(fcs))
                        .unwrap_or_default(),
                    None,
                    Some(damaged),
                )
            }
        };
        let [address, control] = [0, 1].map(|place| head.get(place).copied());
        if self.output.json {
            let row = Row {
                time: (captured.time * 1e9).round() / 1e9,
                address: address.unwrap_or(0),
                control: control.unwrap_or(0),
                info: hex::encode(info),
                fcs_ok: frame.is_some(),
                direction: annotation.direction,
                kind: control
                    .map(|control| FrameKind::of(control).to_string())
                    .unwrap_or_default(),
                retry: annotation.is_retry,
                message: frame.and_then(describe_message),
                damage: damage.map(|damaged| damaged.damage().to_string()),
            };
            return Ok(writeln!(self.out, "{}", serde_json::to_string(&row)?)?);
        }
        let time = match DATES.contains(&captured.time) {
            true => humantime::format_rfc3339_micros(
                UNIX_EPOCH + Duration::from_secs_f64(captured.time),
            )
            .to_string(),
            false => format!("{:11.6}", captured.time),
        };
        let text = match &captured.decoded {
            Decoded::Frame(frame) => {
                describe_frame(frame) + if annotation.is_retry { "  (retry)" } else { "" }
            }
            Decoded::Damaged(damaged) => {
                format!(
                    "DAMAGED ({}) {}",
                    damaged.damage(),
                    hex::encode(damaged.bytes())
                )
            }
        };
        let (station, arrow) = (
            address.map_or("?".to_owned(), |it| it.to_string()),
            if annotation.direction == Direction::ToStation {
                '>'
            } else {
                '<'
            },
        );
        Ok(writeln!(self.out, "{time} {arrow} {station:>3} {text}")?)
    }
}
