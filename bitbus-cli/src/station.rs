use crate::capture::CaptureArgs;
use crate::output::{Output, note};
use crate::parse::{self, LINE_HELP};
use crate::text::Text;
use anyhow::bail;
use bitbus::files::FileStore;
use bitbus::line::{Line, LineUrl};
use bitbus::time::WallClock;
use bitbus::{Address, BufferSize, Station};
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
    /// serial:DEVICE?baud=115200, tcp://HOST:PORT or tcp-listen://HOST:PORT
    #[arg(long, value_name = "URL", long_help = LINE_HELP, required_unless_present = "config")]
    line: Option<LineUrl>,
    /// The largest message, 20 to 255 bytes; the smaller of the two ends' counts
    #[arg(long, value_name = "N", default_value_t)]
    buffer: BufferSize,
    /// This station's address, 1 to 250
    #[arg(long, value_name = "N", required_unless_present = "config")]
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
        return run_bench(Bench::read(path)?, &args, output, stop).await;
    }
    let (Some(url), Some(address), Some(dir)) = (&args.line, args.address, &args.dir) else {
        bail!(Problem::usage("give --config, or else --line, --address and --dir"));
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

async fn run_bench(
    bench: Bench,
    args: &StationArgs,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    for warning in bench.warnings() {
        note(format_args!("bitbus: warning: {}", Problem::usage(warning).text()));
    }
    let (address, url, dir) = (bench.address(), bench.line().clone(), bench.dir().to_owned());
    if args.check {
        let done = format!("the settings are good: station {address} has {}", bench.summary());
        return Ok(output.print(&Done { done })?);
    } else if args.probe {
        return tokio::select! {
            result = crate::probe::run(bench, output) => result,
            () = stop => bail!("interrupted"),
        };
    }
    // Interlocks must work even while the cable to the master is unplugged.
    let (line, _capture_file) = tap(url.open_even_if_absent().await?, args, output)?;
    crate::stop::outlive_the_terminal()?;
    let bench = bench.start(line)?;
    announce(address, &url, &dir);
    let station = bench.station().clone();
    stop.await;
    bench.shutdown().await;
    if station.is_safe_state_unconfirmed() {
        let reason =
            "the safe state is not confirmed: look at the bench. The next start tries again";
        bail!(Problem::new(Outcome::Unknown, reason));
    }
    tracing::info!("stopped");
    Ok(())
}

/// The second is the capture's file, which is completed when it is dropped.
fn tap(
    line: Box<dyn Line>,
    args: &StationArgs,
    output: Output,
) -> anyhow::Result<(impl Line, impl Sized)> {
    args.capture.tap(output.trace(line), None, WallClock::system(), false)
}

fn announce(address: Address, url: &LineUrl, dir: &Path) {
    tracing::info!("station {address} is on {url}, with its files in {}", dir.display());
}
