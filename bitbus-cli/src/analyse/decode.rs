use super::printer::{Printer, ViewArgs};
use crate::output::Output;
use anyhow::{Context, bail};
use bitbus_capture::internal::{parse_rate, parse_time_unit};
use bitbus_capture::{Format, Hints};
use bitbus_service::internal::system;
use clap::Args;
use std::fs::File;
use std::path::{Path, PathBuf};

#[derive(Args)]
pub struct DecodeArgs {
    /// A table of edges or samples, VCD, sigrok .sr, pcap, pcapng or a dump of bytes; - for standard input
    file: PathBuf,
    #[command(flatten)]
    view: ViewArgs,
    /// The kind of file [default: found from its content]
    #[arg(long)]
    format: Option<FormatArg>,
    /// The channel's name or its number from 0, or A-B for the two legs of a pair; for pcapng, an interface or all [default: the one with the most frames]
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

#[derive(Clone, Copy, clap::ValueEnum)]
enum FormatArg {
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

impl From<FormatArg> for Format {
    fn from(format: FormatArg) -> Self {
        match format {
            FormatArg::Csv => Self::Csv,
            FormatArg::Vcd => Self::Vcd,
            FormatArg::Sr => Self::Sr,
            FormatArg::Pcap => Self::Pcap,
            FormatArg::Pcapng => Self::Pcapng,
            FormatArg::Octets => Self::Octets,
            FormatArg::Hex => Self::Hex,
        }
    }
}

pub fn decode(args: DecodeArgs, output: Output) -> anyhow::Result<()> {
    let DecodeArgs {
        file,
        view,
        format,
        channel,
        rate,
        time_unit,
        sample_rate,
        threshold,
    } = args;
    let input = open(&file).with_context(|| format!("cannot read {}", file.display()))?;
    if view
        .pcap
        .as_ref()
        .and_then(|out| system::identity(out).ok())
        == Some(system::identity_of(&input)?)
    {
        bail!("--pcap would overwrite the capture itself: choose another name");
    }
    let mut hints = format
        .map(Format::from)
        .into_iter()
        .fold(Hints::new(), Hints::format);
    hints = channel.into_iter().fold(hints, Hints::channel);
    hints = rate.into_iter().fold(hints, Hints::rate);
    hints = time_unit
        .or(sample_rate.map(f64::recip))
        .into_iter()
        .fold(hints, Hints::time_unit);
    hints = threshold.into_iter().fold(hints, Hints::threshold);
    let mut printer = Printer::new(view, output);
    bitbus_capture::read(input, &hints, |event| printer.event(event))
        .with_context(|| file.display().to_string())?;
    printer.finish()
}

fn standard_input() -> std::io::Result<File> {
    #[cfg(unix)]
    return std::os::fd::AsFd::as_fd(&std::io::stdin())
        .try_clone_to_owned()
        .map(File::from);
    #[cfg(windows)]
    return std::os::windows::io::AsHandle::as_handle(&std::io::stdin())
        .try_clone_to_owned()
        .map(File::from);
}

/// A pipe is copied first, since a capture is read more than once.
fn open(path: &Path) -> std::io::Result<File> {
    let mut file = if path.as_os_str() == "-" {
        standard_input()?
    } else {
        File::open(path)?
    };
    #[cfg(unix)]
    let is_device = std::os::unix::fs::FileTypeExt::is_char_device(&file.metadata()?.file_type());
    #[cfg(windows)]
    let is_device = std::io::IsTerminal::is_terminal(&file);
    // Windows takes a pipe for a file.
    if file.metadata().is_ok_and(|it| it.is_file()) && (cfg!(unix) || path.is_file()) {
        return Ok(file);
    } else if is_device {
        return Err(std::io::Error::other(
            "it is a device: to listen to a line, use `bitbus sniff`",
        ));
    }
    let mut copy = tempfile::tempfile()?;
    std::io::copy(&mut file, &mut copy).map(|_| copy)
}
