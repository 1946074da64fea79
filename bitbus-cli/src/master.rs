use crate::line_args::LineArgs;
use crate::output::Output;
use crate::parse;
use crate::report::EventReport;
use bitbus::files::FileStore;
use bitbus::master::{Polling, StationList};
use bitbus::{ConfigError, Master};
use clap::Args;
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(Args)]
pub struct MasterArgs {
    #[command(flatten)]
    line: LineArgs,
    /// The stations to poll, as in 1-10,27, or a file that lists them
    #[arg(long, value_name = "LIST|FILE", value_parser = station_list)]
    stations: StationList,
    /// Records go to DIR/archive/STATION/, and stations may fetch what is in DIR/library/
    #[arg(long)]
    dir: PathBuf,
    /// Poll one station in each such period, as in the paper
    #[arg(long, value_name = "TIME", default_value = "100ms", value_parser = parse::duration)]
    period: Duration,
    /// Poll adaptively instead, so that no request waits longer than this
    #[arg(long, value_name = "TIME", conflicts_with = "period", value_parser = parse::duration)]
    longest_wait: Option<Duration>,
    /// Speak only the paper's protocol, without the faster extensions
    #[arg(long)]
    plain: bool,
}

/// Text that reads as a list is one, even if a file has that name.
fn station_list(text: &str) -> Result<StationList, ConfigError> {
    text.parse().or_else(|error| match Path::new(text).exists() {
        true => StationList::from_file(text),
        false if text.starts_with(|c: char| c.is_ascii_digit()) => Err(error),
        false => {
            Err(ConfigError::new("this is neither a list such as 1-10,27 nor a file that exists"))
        }
    })
}

pub async fn run(
    args: MasterArgs,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let line = args.line.open(output).await?;
    let count = args.stations.addresses().len();
    let master =
        Master::builder()
            .stations(args.stations)
            .polling(args.longest_wait.map_or(Polling::Every(args.period), |longest_wait| {
                Polling::Adaptive { longest_wait }
            }))
            .archive(FileStore::open(args.dir.join("archive"))?)
            .library(FileStore::open(args.dir.join("library"))?)
            .buffer(args.line.buffer)
            .extensions(!args.plain)
            .start(line)?;
    tracing::info!(
        "polling {count} stations on {}, with archive and library in {}",
        args.line.line,
        args.dir.display()
    );
    let mut events = master.events();
    let print_events = async {
        while let Some(event) = events.next().await {
            if output.json {
                let _ = output.print(&EventReport::new(&event));
            }
        }
    };
    tokio::select! {
        () = stop => {}
        () = print_events => {}
    }
    master.shutdown().await;
    tracing::info!("stopped");
    Ok(())
}
