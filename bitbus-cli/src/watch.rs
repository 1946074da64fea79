//! `bitbus watch`: fast samples of several points, stored to be looked at later.

use crate::output::Output;
use crate::output::text::Text;
use crate::parse;
use crate::server::ServerArgs;
use bitbus::printable;
use bitbus_service::internal::report::WatchReport;
use clap::Args;
use std::time::Duration;

#[derive(Args)]
pub struct WatchArgs {
    /// Up to 16 points, each as in 7/voltage
    #[arg(value_name = "STATION/POINT", required = true)]
    points: Vec<String>,
    /// The time between samples. A busy or slow line makes it longer
    #[arg(long, value_name = "TIME", default_value = "10ms", value_parser = parse::duration)]
    period: Duration,
    /// How long it lasts, up to an hour
    #[arg(long = "for", value_name = "TIME", default_value = "10s", value_parser = parse::duration)]
    time: Duration,
    #[command(flatten)]
    server: ServerArgs,
}

pub async fn run(args: WatchArgs, output: Output) -> anyhow::Result<()> {
    let client = args.server.client()?;
    let watch = client.watch(&args.points, args.period, args.time);
    let report = client.while_alive(watch).await?;
    Ok(output.print(&report)?)
}

impl Text for WatchReport {
    fn text(&self) -> String {
        let counts: Vec<_> = self.samples.iter().map(u64::to_string).collect();
        format!(
            "{} samples are in the history, --from {} --to {}",
            counts.join(" + "),
            printable(&self.from),
            printable(&self.to)
        )
    }
}
