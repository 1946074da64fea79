//! `bitbus scan`: which stations answer and, with `--bauds`, at which rate.

use super::connection::{Connection, ConnectionArgs, OwnLine};
use super::progress;
use crate::output::text::Text;
use crate::output::{Output, note};
use anyhow::bail;
use bitbus::line::LineError;
use bitbus::master::{Diagnosis, StationList};
use bitbus::printable;
use bitbus_service::internal::operations::addresses_to_scan;
use bitbus_service::internal::report::Found;
use bitbus_service::internal::{Outcome, Problem};
use clap::Args;
use serde::Serialize;
use std::io::ErrorKind;

/// What `--bauds` means with no list. The likeliest comes first.
const USUAL_RATES: &str = "115200,9600,19200,38400,57600,230400,460800,921600";
/// What it means instead on real BITBUS.
const SYNCHRONOUS_RATES: [u32; 2] = [375_000, 62_500];

#[derive(Args)]
pub struct ScanArgs {
    #[command(flatten)]
    pub connection: ConnectionArgs,
    /// The addresses to try. Each absent one takes the line's timeout, 80 ms by default
    #[arg(long, value_name = "LIST", default_value = "1-250")]
    stations: StationList,
    /// With --line: try each of these baud rates, as in 9600,19200, or with no list the usual ones
    #[arg(long, value_name = "LIST", num_args = 0..=1, value_delimiter = ',', default_missing_value = USUAL_RATES, requires = "line", conflicts_with = "server", value_parser = clap::value_parser!(u32).range(50..))]
    bauds: Vec<u32>,
}

pub async fn run(args: ScanArgs, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let found = match connection {
        Connection::Server(client) => client.scan(&args.stations).await?,
        Connection::Line(line) if args.bauds.is_empty() => {
            let addresses = addresses_to_scan(&args.stations, line.url.is_synchronous());
            let master = line.open(None).await?;
            let mut found = Vec::new();
            for (address, link) in progress::scan(&master, &addresses, output).await? {
                found.push(Found::new(address, link));
            }
            found
        }
        Connection::Line(line) => return scan_at_each_rate(&args, line, output).await,
    };

    if found.is_empty() {
        bail!(Problem::new(Outcome::NeverSent, Diagnosis::NobodyAnswers));
    }
    Ok(output.print(&found)?)
}

#[derive(Serialize)]
struct FoundAtRate {
    baud: u32,
    #[serde(flatten)]
    station: Found,
}

async fn scan_at_each_rate(args: &ScanArgs, line: &OwnLine, output: Output) -> anyhow::Result<()> {
    let is_synchronous = line.url.is_synchronous();
    let given_rates = args.bauds.iter().map(ToString::to_string);
    let rates = if is_synchronous && given_rates.eq(USUAL_RATES.split(',')) {
        SYNCHRONOUS_RATES.as_slice()
    } else {
        args.bauds.as_slice()
    };

    // A station that has answered is not looked for at the later rates.
    let mut missing = addresses_to_scan(&args.stations, is_synchronous);
    let mut found = Vec::new();
    for &baud in rates {
        let Some(url) = line.url.at_rate(baud) else {
            bail!(Problem::usage(
                "only a serial:, rfc2217:// or io4edge:// line can change its rate: leave out --bauds"
            ));
        };
        if missing.is_empty() {
            break;
        }
        let opened = match url.open().await {
            Err(LineError::Open { error, .. }) if error.kind() == ErrorKind::InvalidInput => {
                note(format_args!("{baud} baud is skipped: {error}"));
                continue;
            }
            opened => opened?,
        };

        let count = found.len();
        note(format_args!("trying {baud} baud, after {count} found"));
        let master = line.master_builder(&*opened).start(output.trace(opened))?;
        let answered = progress::scan(&master, &missing, output).await;
        // The port must be free before it is opened at the next rate.
        master.shutdown().await;

        for (address, link) in answered? {
            missing.retain(|other| *other != address);
            let station = Found::new(address, link);
            found.push(FoundAtRate { baud, station });
        }
    }

    if found.is_empty() {
        bail!(Problem::new(
            Outcome::NeverSent,
            "no station answers at any of these rates: check the wiring, and that A and B are not swapped"
        ));
    }
    Ok(output.print(&found)?)
}

impl Text for Found {
    fn text(&self) -> String {
        let line = match &self.line {
            Some(name) => format!("{}  ", printable(name)),
            None => String::new(),
        };
        let name = printable(self.name.as_deref().unwrap_or("?"));
        let version = printable(self.version.as_deref().unwrap_or("?"));
        let protocol = if self.extended { "extended" } else { "plain" };
        format!(
            "{line}{:3}  {name:6}  version {version:2}  buffer {:3}  {protocol}",
            self.address, self.buffer
        )
    }
}

impl Text for FoundAtRate {
    fn text(&self) -> String {
        format!("{}  baud={}", self.station.text(), self.baud)
    }
}
