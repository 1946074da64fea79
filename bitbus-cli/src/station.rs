use crate::line_args::LineArgs;
use crate::output::Output;
use bitbus::files::FileStore;
use bitbus::{Address, Station};
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub struct StationArgs {
    #[command(flatten)]
    line: LineArgs,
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
}

pub async fn run(
    args: StationArgs,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let line = args.line.open(output).await?;
    let station = Station::builder(args.address)
        .files(FileStore::open(&args.dir)?)
        .buffer(args.line.buffer)
        .read_only(args.read_only)
        .extensions(!args.plain)
        .start(line)?;
    tracing::info!(
        "station {} is on {}, with its files in {}",
        args.address,
        args.line.line,
        args.dir.display()
    );
    stop.await;
    station.shutdown().await;
    tracing::info!("stopped");
    Ok(())
}
