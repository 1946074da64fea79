//! `bitbus station`.

mod configured;
mod probe;

pub use configured::RELOAD_COMMAND;

use crate::capture::CaptureArgs;
use crate::output::Output;
use crate::parse::{self, LINE_HELP};
use anyhow::bail;
use bitbus::files::FileStore;
use bitbus::line::{Line, LineUrl};
use bitbus::time::WallClock;
use bitbus::{Address, BufferSize, Failure, Station};
use bitbus_branch::config::Bench;
use bitbus_service::internal::report::Done;
use bitbus_service::internal::{Outcome, Problem};
use clap::Args;
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(Args)]
pub struct StationArgs {
    /// A TOML file with the line, instruments, points, commands and interlocks, in place of --line
    #[arg(long, value_name = "FILE", conflicts_with_all = ["line", "buffer", "address", "dir", "quiet_for", "read_only", "plain"])]
    config: Option<PathBuf>,
    /// Check the file and exit
    #[arg(long, requires = "config", conflicts_with = "line")]
    check: bool,
    /// Read each of the file's points once, show what was sent and heard, and exit
    #[arg(long, requires = "config", conflicts_with_all = ["line", "check"])]
    probe: bool,
    /// Reset the trips of a station on this computer, running or not, and exit. Give --config or --dir
    #[arg(long, conflicts_with_all = ["line", "address", "check", "probe"])]
    reset: bool,
    /// serial:DEVICE?baud=115200, tcp://HOST:PORT or tcp-listen://HOST:PORT
    #[arg(long, value_name = "URL", long_help = LINE_HELP, required_unless_present_any = ["config", "reset"])]
    line: Option<LineUrl>,
    /// The largest message, 20 to 255 bytes; the smaller of the two ends' counts
    #[arg(long, value_name = "N", default_value_t)]
    buffer: BufferSize,
    /// This station's address, 1 to 250
    #[arg(long, value_name = "N", required_unless_present_any = ["config", "reset"])]
    address: Option<Address>,
    /// Where its files are. The master archives whatever any program writes into DIR/records/
    #[arg(long, required_unless_present = "config")]
    dir: Option<PathBuf>,
    /// How long a record that is written in place must go unwritten before a purge removes it
    #[arg(long, value_name = "TIME", default_value = "25h", value_parser = parse::duration)]
    quiet_for: Duration,
    /// Refuse every command that would change anything
    #[arg(long)]
    read_only: bool,
    /// Speak only the paper's protocol, without the faster extensions
    #[arg(long)]
    plain: bool,
    #[command(flatten)]
    capture: CaptureArgs,
}

pub async fn run(
    args: StationArgs,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    if let Some(path) = &args.config {
        return run_file(path, &args, output, stop).await;
    } else if let (true, Some(dir)) = (args.reset, &args.dir) {
        return crate::signals::until(stop, reset(dir, output)).await;
    }
    let (Some(url), Some(address), Some(dir)) = (&args.line, args.address, &args.dir) else {
        bail!(Problem::usage(
            "give --config, or else --line, --address and --dir"
        ));
    };
    if let Some(reason) = url.unfit_for_stations() {
        bail!(Problem::usage(reason));
    }
    let (line, _capture_file) = tap(url.open().await?, &args, output)?;
    let station = Station::builder(address)
        .files(FileStore::open(dir)?)
        .quiet_for(args.quiet_for)
        .buffer(args.buffer)
        .read_only(args.read_only)
        .extensions(!args.plain)
        .start(line)?;
    announce(address, url, dir);
    stop.await;
    station.shutdown().await;
    tracing::info!("stopped");
    Ok(())
}

async fn run_file(
    path: &Path,
    args: &StationArgs,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let bench = if args.check {
        Bench::read(path)?
    } else {
        Bench::read_to_run(path)?
    };
    if args.reset {
        return crate::signals::until(stop, reset(bench.dir(), output)).await;
    }
    configured::show_warnings(&bench);
    let address = bench.address();
    if args.check {
        let done = format!(
            "the settings are good: station {address} has {}",
            bench.summary()
        );
        return Ok(output.print(&Done { done })?);
    } else if args.probe {
        return crate::signals::until(stop, probe::run(bench, output)).await;
    }

    let url = bench.line().clone();
    let dir = bench.dir().to_owned();
    // Interlocks must work whatever keeps the line from opening. With none, that is a mistake.
    let (line, first_try) = if bench.is_guarded() {
        let (line, first_try) = url.open_in_background();
        (line, Some(first_try))
    } else {
        (url.open_even_if_absent().await?, None)
    };
    let (line, _capture_file) = tap(line, args, output)?;
    let announcement = async {
        if let Some(first_try) = first_try
            && let Err(error) = first_try.await
        {
            tracing::warn!(
                "station {address} is on {url} once that opens, and guards its bench meanwhile: {error}"
            );
        } else {
            announce(address, &url, &dir);
        }
    };
    configured::run(bench, path, line, announcement, stop).await?;
    tracing::info!("stopped");
    Ok(())
}

async fn reset(dir: &Path, output: Output) -> anyhow::Result<()> {
    let dir = dir.to_owned();
    let done = match tokio::task::spawn_blocking(move || bitbus::station::reset_in(&dir)).await? {
        Ok(true) => "all is armed again",
        Ok(false) => "nothing is tripped",
        Err(failure) => {
            let outcome = match failure.code() {
                Failure::INTERLOCKED => Outcome::Refused,
                Failure::UNFINISHED => Outcome::Unknown,
                _ => Outcome::Failed,
            };
            bail!(Problem::new(outcome, failure.text()));
        }
    };
    Ok(output.print(&Done {
        done: done.to_owned(),
    })?)
}

/// The second is the capture's file, which is completed when it is dropped.
fn tap(
    line: Box<dyn Line>,
    args: &StationArgs,
    output: Output,
) -> anyhow::Result<(impl Line, impl Sized)> {
    args.capture
        .tap(output.trace(line), None, WallClock::system(), false)
}

fn announce(address: Address, url: &LineUrl, dir: &Path) {
    tracing::info!(
        "station {address} is on {url}, with its files in {}",
        dir.display()
    );
}
