//! `bitbus decode`: the frames in a capture file.

use super::printer::{Printer, ViewArgs};
use crate::output::Output;
use anyhow::{Context, bail};
use bitbus_capture::internal::{parse_rate, parse_time_unit};
use bitbus_capture::{Format, Hints};
use bitbus_core::internal::system;
use clap::Args;
use std::fs::File;
use std::io;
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

impl DecodeArgs {
    /// What the user has said about the file. The rest is found from its content.
    fn hints(&self) -> Hints {
        let mut hints = Hints::new();
        if let Some(format) = self.format {
            hints = hints.format(format.into());
        }
        if let Some(channel) = self.channel.clone() {
            hints = hints.channel(channel);
        }
        if let Some(rate) = self.rate {
            hints = hints.rate(rate);
        }
        if let Some(time_unit) = self.time_unit.or(self.sample_rate.map(f64::recip)) {
            hints = hints.time_unit(time_unit);
        }
        if let Some(threshold) = self.threshold {
            hints = hints.threshold(threshold);
        }
        hints
    }
}

pub fn decode(args: DecodeArgs, output: Output) -> anyhow::Result<()> {
    let name = args.file.display();
    let input = open(&args.file).with_context(|| format!("cannot read {name}"))?;
    if let Some(pcap) = &args.view.pcap
        && let Ok(pcap_identity) = system::identity(pcap)
        && pcap_identity == system::identity_of(&input)?
    {
        bail!("--pcap would overwrite the capture itself: choose another name");
    }

    let hints = args.hints();
    let mut printer = Printer::new(args.view, output);
    bitbus_capture::read(input, &hints, |event| printer.event(event))
        .with_context(|| name.to_string())?;
    printer.finish()
}

/// Opens the capture as a regular file. A pipe is copied first, since it is read more than once.
fn open(path: &Path) -> io::Result<File> {
    let mut file = if path.as_os_str() == "-" {
        standard_input()?
    } else {
        File::open(path)?
    };
    // Windows takes an open pipe for a file, so there the path is asked too.
    let is_regular = file.metadata().is_ok_and(|metadata| metadata.is_file());
    if is_regular && (cfg!(unix) || path.is_file()) {
        return Ok(file);
    }
    if is_device(&file)? {
        let reason = "it is a device: to listen to a line, use `bitbus sniff`";
        return Err(io::Error::other(reason));
    }

    let mut copy = tempfile::tempfile()?;
    io::copy(&mut file, &mut copy)?;
    Ok(copy)
}

#[cfg(unix)]
fn standard_input() -> io::Result<File> {
    use std::os::fd::AsFd;
    Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
}

#[cfg(windows)]
fn standard_input() -> io::Result<File> {
    use std::os::windows::io::AsHandle;
    Ok(io::stdin().as_handle().try_clone_to_owned()?.into())
}

#[cfg(unix)]
fn is_device(file: &File) -> io::Result<bool> {
    use std::os::unix::fs::FileTypeExt;
    Ok(file.metadata()?.file_type().is_char_device())
}

#[cfg(windows)]
fn is_device(file: &File) -> io::Result<bool> {
    Ok(io::IsTerminal::is_terminal(file))
}
