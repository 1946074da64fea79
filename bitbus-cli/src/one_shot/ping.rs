//! `bitbus ping`: a station's round trips, its line's errors, and the buffer that suits them.

use super::target::Target;
use crate::exit::AfterResult;
use crate::output::Output;
use crate::output::text::Text;
use anyhow::bail;
use bitbus_service::internal::operations::CommandRequest;
use bitbus_service::internal::report::Replied;
use bitbus_service::internal::{Outcome, Problem};
use clap::Args;
use serde::Serialize;
use std::fmt::{self, Write};
use std::time::Instant;

const BUFFERS: [u8; 5] = [20, 54, 110, 160, 255];
/// Bytes that a message costs beyond its data: header, framing, and its share of the answers.
const OVERHEAD: f64 = 24.0;
/// A damaged frame costs a timeout, and the frames that were sent after it.
const FRAMES_LOST_WITH_ONE: f64 = 4.0;
const MAX_FAILURES_IN_A_ROW: u32 = 3;

#[derive(Args)]
pub struct PingArgs {
    #[command(flatten)]
    pub target: Target,
    /// How many echoes to ask for
    #[arg(short, long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    count: u32,
    /// The bytes in each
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
    /// About how many of the echoes' bytes crossed it.
    bytes: u64,
    bit_error_rate: f64,
    buffer: u8,
}

/// The one that carries the most data.
fn best_buffer(bit_error_rate: f64) -> u8 {
    let goodput = |buffer: &u8| {
        let data = f64::from(*buffer) - 7.0;
        data / (data + OVERHEAD)
            * (-10.0 * bit_error_rate * (data + OVERHEAD) * FRAMES_LOST_WITH_ONE).exp()
    };
    BUFFERS
        .into_iter()
        .max_by(|one, other| goodput(one).total_cmp(&goodput(other)))
        .unwrap_or(54)
}

/// `errors` gives the master's count of failed turns with this station.
pub async fn run(
    args: &PingArgs,
    output: Output,
    echo: impl AsyncFn(&CommandRequest) -> Result<Replied, Problem>,
    errors: impl AsyncFn() -> Result<u64, Problem>,
) -> anyhow::Result<()> {
    let request = |size| CommandRequest {
        function: 0,
        args: hex::encode(
            std::iter::repeat_with(|| fastrand::u8(..))
                .take(size)
                .collect::<Vec<_>>(),
        ),
        open_loop: false,
        urgent: false,
    };
    // It opens the link, which is no part of a round trip.
    echo(&request(0)).await?;
    let (errors_before, mut times, mut failures) = (errors().await?, Vec::new(), Vec::new());
    let mut in_a_row = 0;
    while times.len() + failures.len() < args.count as usize && in_a_row < MAX_FAILURES_IN_A_ROW {
        let (request, start) = (request(args.size.into()), Instant::now());
        match echo(&request).await {
            Ok(reply) if reply.body == request.args => {
                times.push(start.elapsed().as_secs_f64() * 1e3);
                in_a_row = 0;
                continue;
            }
            Ok(_) => failures.push(Problem::new(Outcome::Unknown, "an echo came back changed")),
            Err(problem) => failures.push(problem),
        }
        in_a_row += 1;
    }
    times.sort_by(f64::total_cmp);
    if let (Some(&fastest), Some(&slowest)) = (times.first(), times.last()) {
        let (sent, errors) = (
            (times.len() + failures.len()) as u32,
            errors().await?.saturating_sub(errors_before),
        );
        let bytes = u64::from(sent) * 2 * (u64::from(args.size) + OVERHEAD as u64);
        let bit_error_rate = errors as f64 / (10 * bytes) as f64;
        let (failed, median, buffer) = (
            failures.len() as u32,
            times[times.len() / 2],
            best_buffer(bit_error_rate),
        );
        output.print(&Report {
            sent,
            failed,
            fastest,
            median,
            slowest,
            errors,
            bytes,
            bit_error_rate,
            buffer,
        })?;
    }
    match failures.pop() {
        Some(problem) if times.is_empty() => bail!(problem),
        Some(problem) => bail!(AfterResult(problem)),
        None => Ok(()),
    }
}

impl Text for Report {
    fn write(&self, f: &mut String) -> fmt::Result {
        let Self {
            sent,
            failed,
            fastest,
            median,
            slowest,
            errors,
            bytes,
            bit_error_rate,
            buffer,
        } = self;
        writeln!(
            f,
            "{} of {sent} echoes came back: fastest {fastest:.2} ms, median {median:.2} ms, slowest {slowest:.2} ms",
            sent - failed
        )?;
        match errors {
            0 => writeln!(f, "no errors in {bytes} bytes")?,
            _ => writeln!(
                f,
                "{errors} turns failed in {bytes} bytes: a bit error rate of about {bit_error_rate:.0e}"
            )?,
        }
        write!(f, "use --buffer {buffer} at both ends")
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
