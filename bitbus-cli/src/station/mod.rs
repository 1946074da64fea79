//! `bitbus station`: a station that only has files, or the whole bench of a `station.toml`.
//!
//! - This file: the arguments, the station of `--line`, `--check` and `--reset`.
//! - `configured`: runs the station of `--config`, and reloads its file.
//! - `probe`: `--probe`.

mod configured;
mod probe;

pub use configured::RELOAD_COMMAND;

use crate::capture::{CaptureArgs, TappedLine};
use crate::output::Output;
use crate::parse::{self, LINE_HELP};
use crate::signals::{Hangups, Stop, interruptible};
use anyhow::bail;
use bitbus::files::FileStore;
use bitbus::line::{Line, LineUrl};
use bitbus::time::WallClock;
use bitbus::{Address, BufferSize, Failure, Station};
use bitbus_branch::config::Bench;
use bitbus_capture::internal::Waits;
use bitbus_common::task;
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
    /// Reset the tripped interlocks of a station on this computer, running or not, and exit. Give --config or --dir
    #[arg(long, conflicts_with_all = ["line", "address", "check", "probe"])]
    reset: bool,
    /// serial:DEVICE?baud=115200, tcp://HOST:PORT or tcp-listen://HOST:PORT
    #[arg(long, value_name = "URL", long_help = LINE_HELP, required_unless_present_any = ["config", "reset"])]
    line: Option<LineUrl>,
    /// The largest message, 20 to 255 bytes; if the two ends differ, the smaller is used
    #[arg(long, value_name = "N", default_value_t)]
    buffer: BufferSize,
    /// This station's address, 1 to 250
    #[arg(long, value_name = "N", required_unless_present_any = ["config", "reset"])]
    address: Option<Address>,
    /// Where its files are. The master archives whatever any program writes into DIR/records/
    #[arg(long, required_unless_present = "config")]
    dir: Option<PathBuf>,
    /// How long a record that a program writes in place must stay unchanged before a purge may remove it
    #[arg(long, value_name = "TIME", default_value = "25h", value_parser = parse::duration)]
    quiet_for: Duration,
    /// Refuse every command that would change anything
    #[arg(long)]
    read_only: bool,
    /// Speak only the original protocol of NASA's paper, without the faster extensions
    #[arg(long)]
    plain: bool,
    #[command(flatten)]
    capture: CaptureArgs,
}

impl StationArgs {
    /// Adds what `-v` and `--capture` ask for.
    fn tap(&self, line: Box<dyn Line>, output: Output) -> anyhow::Result<TappedLine> {
        let line = output.trace(line);
        self.capture
            .tap(line, None, WallClock::system(), Waits::Never)
    }
}

pub async fn run(args: StationArgs, output: Output, stop: Stop) -> anyhow::Result<()> {
    let Some(path) = &args.config else {
        return match &args.dir {
            Some(dir) if args.reset => reset(dir, output, stop).await,
            _ => run_without_config(&args, output, stop).await,
        };
    };

    if args.check {
        check(path, output)
    } else if args.reset {
        let bench = Bench::read_to_run(path)?;
        reset(bench.dir(), output, stop).await
    } else if args.probe {
        let bench = Bench::read_to_run(path)?;
        configured::show_warnings(&bench);
        interruptible(stop, Box::pin(probe::run(bench, output))).await
    } else {
        run_with_config(path, &args, output, stop).await
    }
}

async fn run_without_config(args: &StationArgs, output: Output, stop: Stop) -> anyhow::Result<()> {
    // The parser has made sure of all three.
    let missing = || Problem::usage("give --config, or else --line, --address and --dir");
    let url = args.line.as_ref().ok_or_else(missing)?;
    let address = args.address.ok_or_else(missing)?;
    let dir = args.dir.as_ref().ok_or_else(missing)?;
    if let Some(reason) = url.unfit_for_stations() {
        bail!(Problem::usage(reason));
    }

    let tapped = args.tap(url.open().await?, output)?;
    let station = Station::builder(address)
        .files(FileStore::open(dir)?)
        .quiet_for(args.quiet_for)
        .buffer(args.buffer)
        .read_only(args.read_only)
        .extensions(!args.plain)
        .start(tapped.line)?;
    announce(address, url, dir);

    stop.await;
    station.shutdown().await;
    tracing::info!("stopped");
    Ok(())
}

async fn run_with_config(
    path: &Path,
    args: &StationArgs,
    output: Output,
    stop: Stop,
) -> anyhow::Result<()> {
    // First of all, so that a SIGHUP while the file is read or the line opens is a reload later on,
    // and does not end the program.
    let hangups = Hangups::listen()?;
    let bench = Bench::read_to_run(path)?;
    configured::show_warnings(&bench);
    let address = bench.address();
    let url = bench.line().clone();
    let dir = bench.dir().to_owned();

    // Interlocks must work whatever keeps the line from opening, so a bench that has any starts at
    // once. For a bench that has none, a line that cannot be opened is an error.
    let (line, first_try) = if bench.is_guarded() {
        let (line, first_try) = url.open_in_background();
        (line, Some(first_try))
    } else {
        (url.open_even_if_absent().await?, None)
    };
    let tapped = args.tap(line, output)?;

    let announcement = Box::pin(async {
        if let Some(first_try) = first_try
            && let Err(error) = first_try.await
        {
            tracing::warn!(
                "station {address} is on {url} once that opens, and guards its bench meanwhile: {error}"
            );
        } else {
            announce(address, &url, &dir);
        }
    });
    configured::run(bench, path, tapped.line, announcement, hangups, stop).await?;
    tracing::info!("stopped");
    Ok(())
}

fn announce(address: Address, url: &LineUrl, dir: &Path) {
    tracing::info!(
        "station {address} is on {url}, with its files in {}",
        dir.display()
    );
}

fn check(path: &Path, output: Output) -> anyhow::Result<()> {
    let bench = Bench::read(path)?;
    configured::show_warnings(&bench);
    let done = format!(
        "the settings are good: station {} has {}",
        bench.address(),
        bench.summary()
    );
    Ok(output.print(&Done { done })?)
}

/// Resets the trips of the station whose files are in `dir`.
async fn reset(dir: &Path, output: Output, stop: Stop) -> anyhow::Result<()> {
    let dir = dir.to_owned();
    let work = async move {
        let outcome = task::spawn_blocking(move || bitbus::station::reset_in(&dir)).await?;
        let was_tripped = outcome.map_err(reset_problem)?;
        let done = if was_tripped {
            "all is armed again".to_owned()
        } else {
            "nothing is tripped".to_owned()
        };
        Ok(output.print(&Done { done })?)
    };
    interruptible(stop, Box::pin(work)).await
}

fn reset_problem(failure: Failure) -> Problem {
    let outcome = match failure.code() {
        Failure::INTERLOCKED => Outcome::Refused,
        Failure::UNFINISHED => Outcome::Unknown,
        _ => Outcome::Failed,
    };
    Problem::new(outcome, failure.text())
}
