use crate::output::Output;
use crate::parse::LINE_HELP;
use crate::recording::CaptureArgs;
use bitbus::files::FileStore;
use bitbus::line::LineUrl;
use bitbus::time::WallClock;
use bitbus::{Address, BufferSize, Station};
use clap::Args;
use std::path::PathBuf;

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
    /// Where its files are. The master collects those that appear in DIR/records/, so write them
    /// under a name that begins with a dot, and rename them when they are whole
    #[arg(long)]
    dir: PathBuf,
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
    let (line, _recording) = args.capture.record(
        output.trace(args.line.open().await?),
        None,
        WallClock::system(),
        false,
    )?;
    let station = Station::builder(args.address)
        .files(FileStore::open(&args.dir)?)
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
