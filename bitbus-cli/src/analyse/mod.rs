//! `bitbus decode` and `bitbus sniff`: frames from a file or a live line, as lines or a summary.

#[path = "../../../bitbus-capture/src/direction.rs"]
mod direction;
mod printer;
#[path = "../../../bitbus-capture/src/summary.rs"]
mod summary;

use crate::capture::{self, Format, Hints, Sighting, Sink, parse_rate, parse_time_unit};
use crate::output::{Output, note};
use crate::parse;
use crate::parse::LINE_HELP;
use anyhow::{Context, bail};
use bitbus::line::{Line, LineEvent, LineUrl};
use bitbus::wire::{Damage, Damaged, Decoded};
use clap::Args;
use printer::Printer;
use std::collections::BTreeSet;
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

#[derive(Args)]
pub struct ViewArgs {
    /// Print each station's traffic, retries, errors and response times, in place of the frames
    #[arg(long)]
    summary: bool,
    /// Also write the good frames to a file for Wireshark
    #[arg(long, value_name = "OUT")]
    pcap: Option<PathBuf>,
}

#[derive(Args)]
pub struct DecodeArgs {
    /// A table of edges or samples, VCD, sigrok .sr, pcap, pcapng or a dump of bytes; - for standard input
    file: PathBuf,
    #[command(flatten)]
    view: ViewArgs,
    /// The kind of file [default: found from its content]
    #[arg(long)]
    format: Option<Format>,
    /// The channel's name or its number from 0, or A-B for the two legs of a pair [default: the one with the most frames]
    #[arg(long, value_name = "NAME|N")]
    channel: Option<String>,
    /// The bit rate, as in 375k [default: measured]
    #[arg(long, value_parser = parse_rate)]
    rate: Option<f64>,
    /// The unit of the file's times, as in us or 250ns [default: from the file, or guessed]
    #[arg(long, value_name = "UNIT", value_parser = parse_time_unit)]
    time_unit: Option<f64>,
    /// Samples a second, for a table that counts samples, as in 4M
    #[arg(long, value_name = "RATE", value_parser = parse_rate, conflicts_with = "time_unit")]
    sample_rate: Option<f64>,
    /// The level between low and high of an analogue channel [default: the middle]
    #[arg(long, value_name = "VOLTS", allow_negative_numbers = true)]
    threshold: Option<f64>,
}

#[derive(Args)]
pub struct SniffArgs {
    /// serial:DEVICE?baud=115200, tcp://HOST:PORT or tcp-listen://HOST:PORT
    #[arg(long, value_name = "URL", long_help = LINE_HELP)]
    line: LineUrl,
    #[command(flatten)]
    view: ViewArgs,
    /// Stop after this long [default: at Ctrl-C]
    #[arg(long, value_name = "N", value_parser = parse::duration)]
    seconds: Option<Duration>,
}

pub fn decode(args: DecodeArgs, output: Output) -> anyhow::Result<()> {
    let DecodeArgs { file, view, format, channel, rate, time_unit, sample_rate, threshold } = args;
    let mut input = open(&file).with_context(|| format!("cannot read {}", file.display()))?;
    let identity = |metadata: std::fs::Metadata| (metadata.dev(), metadata.ino());
    if view.pcap.as_ref().and_then(|out| out.metadata().ok()).map(identity)
        == Some(identity(input.metadata()?))
    {
        bail!("--pcap would overwrite the capture itself: choose another name");
    }
    let hints = Hints {
        format,
        channel,
        rate,
        time_unit: time_unit.or(sample_rate.map(f64::recip)),
        threshold,
    };
    let mut printer = Printer::new(view, output);
    capture::read(&mut input, &hints, &mut printer).with_context(|| file.display().to_string())?;
    printer.finish()
}

/// A pipe is copied first, since a capture is read more than once.
fn open(path: &Path) -> std::io::Result<File> {
    let mut file =
        File::open(if path.as_os_str() == "-" { Path::new("/dev/stdin") } else { path })?;
    if file.metadata()?.is_file() {
        return Ok(file);
    } else if std::os::unix::fs::FileTypeExt::is_char_device(&file.metadata()?.file_type()) {
        return Err(std::io::Error::other(
            "it is a device: to listen to a line, use `bitbus sniff`",
        ));
    }
    let mut copy = tempfile::tempfile()?;
    std::io::copy(&mut file, &mut copy).map(|_| copy)
}

/// Tells a damaged frame from noise between two frames, by the addresses that have been seen.
fn was_a_frame(damaged: &Damaged, stations: &BTreeSet<u8>) -> bool {
    let bytes = damaged.bytes();
    let [first, second, _, _, ..] = bytes else { return false };
    let with_address = |address: &u8| capture::has_right_fcs(&[&[*address], &bytes[1..]].concat());
    matches!(damaged.damage(), Damage::BadFcs | Damage::Broken)
        && (stations.is_empty()
            || stations.contains(first)
            || stations.contains(second)
            || stations.iter().any(with_address))
}

/// Nothing here can send: the line is only ever asked to receive.
pub async fn sniff(
    args: SniffArgs,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let (mut line, mut printer) = (args.line.open().await?, Printer::new(args.view, output));
    printer.open_pcap()?;
    note(format_args!("listening to {}", args.line));
    let (timing, mut noise, mut stations) = (line.timing(), 0_u64, BTreeSet::new());
    let listen = async {
        loop {
            let decoded = match line.receive().await {
                LineEvent::Frame(frame) => {
                    stations.insert(frame.address());
                    Decoded::Frame(frame)
                }
                LineEvent::Damaged(bytes) if was_a_frame(&bytes, &stations) => {
                    Decoded::Damaged(bytes)
                }
                other => {
                    match other {
                        LineEvent::Damaged(bytes) => noise += bytes.bytes().len() as u64,
                        LineEvent::Down(reason) => note(format_args!("the line is down: {reason}")),
                        LineEvent::Up => note("the line is up"),
                        _ => {}
                    }
                    continue;
                }
            };
            let bytes = match &decoded {
                Decoded::Frame(frame) => frame.info().len(),
                Decoded::Damaged(damaged) => damaged.bytes().len() - 4,
            };
            let duration = timing.rate().map(|_| timing.usual_time(bytes).as_secs_f64());
            let now = SystemTime::now()
                .duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default()
                .as_secs_f64();
            printer.sighting(Sighting {
                time: now - duration.unwrap_or(0.0),
                duration,
                decoded,
            })?;
            printer.flush()?;
        }
    };
    tokio::select! {
        () = stop => {}
        () = tokio::time::sleep(args.seconds.unwrap_or(Duration::MAX)) => {}
        failed = listen => return failed,
    }
    if printer.good_frames() == 0 {
        note(format_args!(
            "no frames, and {noise} bytes that were none: check the baud rate, and that A and B are not swapped"
        ));
    }
    printer.finish()
}
