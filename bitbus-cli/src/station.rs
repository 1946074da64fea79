use crate::capture::CaptureArgs;
use crate::output::Output;
use crate::parse::{self, LINE_HELP};
use bitbus::files::FileStore;
use bitbus::line::LineUrl;
use bitbus::time::WallClock;
use bitbus::{Address, BufferSize, Station};
use clap::Args;
use std::path::PathBuf;
use std::time::Duration;

#[derive(Args)]
pub struct StationArgs {
    /// serial:DEVICE?baud=115200, tcp://HOST:PORT or tcp-listen://HOST:PORT
    #[arg(long, value_name = "URL", long_help = LINE_HELP)]
    line: LineUrl,
    /// The largest message, 20 to 255 bytes; the smaller of the two ends' counts
    #[arg(long, value_name = "N", default_value_t)]
    buffer: BufferSize,
    /// This station's address, 1 to 250
    #[arg(long, value_name = "N")]
    address: Address,
    /// Where its files are. The master archives whatever any program writes into DIR/records/
    #[arg(long)]
    dir: PathBuf,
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
    let (line, _capture_file) = args.capture.tap(
        output.trace(args.line.open().await?),
        None,
        WallClock::system(),
        false,
    )?;
    let station = Station::builder(args.address)
        .files(FileStore::open(&args.dir)?)
        .quiet_for(args.quiet_for)
        .buffer(args.buffer)
        .read_only(args.read_only)
        .extensions(!args.plain)
        .start(line)?;
    tracing::info!(
        "station {} is on {}, with its files in {}",
        args.address,
        args.line,
        args.dir.display()
    );
    stop.await;
    station.shutdown().await;
    tracing::info!("stopped");
    Ok(())
}
