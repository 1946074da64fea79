//! `bitbus scan --bauds`: who answers at which rate.

use super::progress;
use super::target::Connection;
use crate::output::text::{List, Text};
use crate::output::{Output, note};
use anyhow::bail;
use bitbus::line::{LineError, LineUrl};
use bitbus::master::StationList;
use bitbus_service::internal::operations::addresses_to_scan;
use bitbus_service::internal::report::Found;
use bitbus_service::internal::{Outcome, Problem};
use serde::Serialize;
use std::fmt::{self, Write};
use std::io::ErrorKind;

pub const USUAL: &str = "115200,9600,19200,38400,57600,230400,460800,921600";
const SYNCHRONOUS: [u32; 2] = [375_000, 62_500];

#[derive(Serialize)]
struct FoundAt {
    baud: u32,
    #[serde(flatten)]
    station: Found,
}

impl Text for FoundAt {
    fn write(&self, f: &mut String) -> fmt::Result {
        self.station.write(f)?;
        write!(f, "  baud={}", self.baud)
    }
}

/// A station that has answered is not looked for at the later rates.
pub async fn scan(
    connection: &Connection,
    stations: StationList,
    rates: &[u32],
    output: Output,
) -> anyhow::Result<()> {
    let is_synchronous = connection
        .line
        .as_ref()
        .is_some_and(LineUrl::is_synchronous);
    let is_usual = USUAL.split(',').eq(rates.iter().map(ToString::to_string));
    let rates = if is_synchronous && is_usual {
        &SYNCHRONOUS
    } else {
        rates
    };
    let addresses = addresses_to_scan(&stations, is_synchronous);
    let mut found = Vec::<FoundAt>::new();
    for &baud in rates {
        let Some(url) = connection.line.as_ref().and_then(|url| url.at_rate(baud)) else {
            bail!(Problem::usage(
                "only a serial:, rfc2217:// or io4edge:// line can change its rate: leave out --bauds"
            ));
        };
        let is_missing =
            |address: &bitbus::Address| found.iter().all(|it| it.station.address != address.get());
        let missing: Vec<_> = addresses.iter().copied().filter(is_missing).collect();
        if missing.is_empty() {
            break;
        }
        let line = match url.open().await {
            Err(LineError::Open { error, .. }) if error.kind() == ErrorKind::InvalidInput => {
                note(format_args!("{baud} baud is skipped: {error}"));
                continue;
            }
            line => line?,
        };
        note(format_args!(
            "trying {baud} baud, after {} found",
            found.len()
        ));
        let master = connection.master(&url, &*line).start(output.trace(line))?;
        let answered = progress::scan(&master, missing, output).await;
        master.shutdown().await;
        found.extend(answered?.into_iter().map(|(address, link)| FoundAt {
            baud,
            station: Found::new(address, link),
        }));
    }
    if found.is_empty() {
        bail!(Problem::new(
            Outcome::NeverSent,
            "no station answers at any of these rates: check the wiring, and that A and B are not swapped"
        ));
    }
    Ok(output.print(&List(found))?)
}
