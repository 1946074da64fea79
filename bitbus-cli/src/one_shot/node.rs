//! `bitbus time` and `bitbus reset`: commands about the node itself.

use super::connection::{Connection, Target};
use crate::output::Output;
use crate::output::text::Text;
use bitbus::printable;
use bitbus_service::internal::report::{Clock, Done};
use clap::Args;

#[derive(Args)]
pub struct TimeArgs {
    #[command(flatten)]
    pub target: Target,
    /// First set it to the master's clock, which with --line is this computer's
    #[arg(long)]
    set: bool,
}

pub async fn time(args: TimeArgs, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let station = &args.target.station;
    let clock = match connection {
        Connection::Server(client) if args.set => client.set_clock(station).await?,
        Connection::Server(client) => client.clock(station).await?,
        Connection::Line(line) => {
            let station = line.station(station).await?;
            if args.set {
                station.set_clock().await?;
            }
            Clock::from(station.clock().await?)
        }
    };
    Ok(output.print(&clock)?)
}

pub async fn reset(target: Target, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let done = match connection {
        Connection::Server(client) => client.reset(&target.station).await?,
        Connection::Line(line) => {
            let node = line.node_of_any_make(&target.station).await?;
            node.reset().await?;
            Done::reset(node.address())
        }
    };
    Ok(output.print(&done)?)
}

impl Text for Clock {
    fn text(&self) -> String {
        let time = printable(&self.time);
        let state = if self.synchronised {
            "synchronised"
        } else {
            "not synchronised"
        };
        format!("{time}  {:+.4} s from the master  {state}", self.offset)
    }
}
