//! `bitbus ping`: a station's round trips, its line's errors, and the buffer that suits them.

use super::connection::{Connection, Target};
use crate::client::Client;
use crate::exit::AfterResult;
use crate::output::Output;
use crate::output::text::Text;
use anyhow::bail;
use bitbus::master::StationHandle;
use bitbus_service::internal::operations::{self, CommandRequest};
use bitbus_service::internal::{Outcome, Problem};
use clap::Args;
use serde::Serialize;
use std::time::Instant;

/// The function that every station answers with its own arguments.
const ECHO: u8 = 0;
const MAX_FAILURES_IN_A_ROW: u32 = 3;

/// The sizes among which one is suggested.
const BUFFER_SIZES: [u8; 5] = [20, 54, 110, 160, 255];
/// The part of a buffer that a message's header takes.
const HEADER_BYTES: u8 = 7;
/// What a message costs beyond its data: header, framing, and its share of the answers.
const OVERHEAD_BYTES: u8 = 24;
/// With its start and stop bits.
const BITS_IN_A_BYTE: f64 = 10.0;
/// A damaged frame costs a timeout, and the frames that were sent after it.
const FRAMES_LOST_WITH_ONE: f64 = 4.0;

#[derive(Args)]
pub struct PingArgs {
    #[command(flatten)]
    pub target: Target,
    /// How many echoes to ask for
    #[arg(short, long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    count: u32,
    /// The bytes in each echo
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = clap::value_parser!(u16).range(0..=60_000))]
    size: u16,
}

#[derive(Serialize)]
struct Report {
    sent: u32,
    failed: u32,
    /// Of those that were answered, in milliseconds.
    fastest: f64,
    median: f64,
    slowest: f64,
    /// Turns on the line that went wrong, and were tried again.
    errors: u64,
    /// About how many bytes the echoes put on the line.
    bytes: u64,
    bit_error_rate: f64,
    /// The suggested buffer size.
    buffer: u8,
}

/// The station that is pinged, over either connection.
enum Peer<'a> {
    OnLine(StationHandle),
    BehindServer {
        client: &'a Client,
        station: &'a str,
    },
}

impl Peer<'_> {
    /// Sends `size` random bytes, and returns the milliseconds until they came back.
    async fn echo(&self, size: usize) -> Result<f64, Problem> {
        let mut bytes = vec![0; size];
        fastrand::fill(&mut bytes);
        let request = CommandRequest {
            function: ECHO,
            args: hex::encode(bytes),
            open_loop: false,
            urgent: false,
        };

        let start = Instant::now();
        let reply = match self {
            Self::OnLine(station) => operations::command(station, &request).await?,
            Self::BehindServer { client, station } => client.command(station, &request).await?,
        };
        if reply.body != request.args {
            return Err(Problem::new(Outcome::Unknown, "an echo came back changed"));
        }
        Ok(start.elapsed().as_secs_f64() * 1e3)
    }

    /// The master's count of failed turns with this station.
    async fn retries(&self) -> Result<u64, Problem> {
        match self {
            Self::OnLine(station) => Ok(station.status().counters.retries),
            Self::BehindServer { client, station } => client.retries(station).await,
        }
    }
}

#[derive(Default)]
struct Echoes {
    /// The round trips that succeeded.
    milliseconds: Vec<f64>,
    failed: u32,
    last_failure: Option<Problem>,
}

pub async fn run(args: PingArgs, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let station = &args.target.station;
    let peer = match connection {
        Connection::Line(line) => Peer::OnLine(line.station(station).await?),
        Connection::Server(client) => Peer::BehindServer { client, station },
    };
    // This one opens the link, which is no part of a round trip.
    peer.echo(0).await?;

    let retries_before = peer.retries().await?;
    let echoes = send_echoes(&peer, &args).await;
    let has_report = !echoes.milliseconds.is_empty();
    if has_report {
        let errors = peer.retries().await?.saturating_sub(retries_before);
        output.print(&Report::new(&echoes, args.size, errors))?;
    }

    match echoes.last_failure {
        Some(problem) if has_report => bail!(AfterResult(problem)),
        Some(problem) => bail!(problem),
        None => Ok(()),
    }
}

async fn send_echoes(peer: &Peer<'_>, args: &PingArgs) -> Echoes {
    let mut echoes = Echoes::default();
    let mut failures_in_a_row = 0;
    for _ in 0..args.count {
        match peer.echo(args.size.into()).await {
            Ok(milliseconds) => {
                echoes.milliseconds.push(milliseconds);
                failures_in_a_row = 0;
            }
            Err(problem) => {
                echoes.failed += 1;
                echoes.last_failure = Some(problem);
                failures_in_a_row += 1;
            }
        }
        if failures_in_a_row == MAX_FAILURES_IN_A_ROW {
            break;
        }
    }
    echoes
}

impl Report {
    /// At least one of `echoes` must have come back.
    fn new(echoes: &Echoes, size: u16, errors: u64) -> Self {
        let mut times = echoes.milliseconds.clone();
        times.sort_unstable_by(f64::total_cmp);

        let sent = times.len() as u32 + echoes.failed;
        let bytes_each_way = u64::from(size) + u64::from(OVERHEAD_BYTES);
        let bytes = u64::from(sent) * 2 * bytes_each_way;
        let bit_error_rate = errors as f64 / (BITS_IN_A_BYTE * bytes as f64);
        Self {
            sent,
            failed: echoes.failed,
            fastest: times[0],
            median: times[times.len() / 2],
            slowest: times[times.len() - 1],
            errors,
            bytes,
            bit_error_rate,
            buffer: best_buffer(bit_error_rate),
        }
    }
}

/// The buffer size that carries the most data.
fn best_buffer(bit_error_rate: f64) -> u8 {
    let mut best = BUFFER_SIZES[0];
    for size in BUFFER_SIZES {
        if goodput(size, bit_error_rate) >= goodput(best, bit_error_rate) {
            best = size;
        }
    }
    best
}

/// The share of the line that carries data. A larger buffer has less overhead, but is hit more often.
fn goodput(buffer_size: u8, bit_error_rate: f64) -> f64 {
    let data = f64::from(buffer_size - HEADER_BYTES);
    let on_the_wire = data + f64::from(OVERHEAD_BYTES);
    let bits_at_risk = BITS_IN_A_BYTE * on_the_wire * FRAMES_LOST_WITH_ONE;
    let chance_of_no_error = (-bit_error_rate * bits_at_risk).exp();
    data / on_the_wire * chance_of_no_error
}

impl Text for Report {
    fn text(&self) -> String {
        let round_trips = format!(
            "{} of {} echoes came back: fastest {:.2} ms, median {:.2} ms, slowest {:.2} ms",
            self.sent - self.failed,
            self.sent,
            self.fastest,
            self.median,
            self.slowest
        );
        let errors = if self.errors == 0 {
            format!("no errors in {} bytes", self.bytes)
        } else {
            format!(
                "{} turns failed in {} bytes: a bit error rate of about {:.0e}",
                self.errors, self.bytes, self.bit_error_rate
            )
        };
        let buffer = self.buffer;
        format!("{round_trips}\n{errors}\nuse --buffer {buffer} at both ends")
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_suggestions_agree_with_the_measured_goodput() {
        assert_eq!(
            [0.0, 1e-6, 1e-4, 2e-3].map(super::best_buffer),
            [255, 255, 54, 20]
        );
    }
}
