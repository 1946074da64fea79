//! The arguments that say how to reach which station.

use crate::parse::{self, LINE_HELP};
use anyhow::bail;
use bitbus::line::{Line, LineUrl};
use bitbus::master::{MasterBuilder, StationList};
use bitbus::points::PointAddress;
use bitbus::{BufferSize, Master};
use bitbus_service::internal::Problem;
use bitbus_service::internal::config::Token;
use bitbus_service::internal::report::Scalar;
use clap::{ArgGroup, Args};
use std::time::Duration;

#[derive(Args, Clone)]
#[command(group(ArgGroup::new("way").args(["line", "server"]).required(true)))]
pub struct Connection {
    /// serial:DEVICE?baud=115200, tcp://HOST:PORT or tcp-listen://HOST:PORT
    #[arg(long, value_name = "URL", long_help = LINE_HELP)]
    pub line: Option<LineUrl>,
    /// Go through a running master instead, as in http://127.0.0.1:8149
    #[arg(long, value_name = "URL", conflicts_with_all = ["buffer", "plain"])]
    pub server: Option<String>,
    /// The secret that the server asks for
    #[arg(long, env = "BITBUS_TOKEN", hide_env_values = true)]
    pub token: Option<Token>,
    /// The largest message, 20 to 255 bytes; the smaller of the two ends' counts
    #[arg(long, value_name = "N", default_value_t)]
    pub buffer: BufferSize,
    /// Give up after this long [default: after 40 s without progress]
    #[arg(long, value_name = "TIME", value_parser = parse::duration)]
    pub timeout: Option<Duration>,
    /// Speak only the paper's protocol, without the faster extensions
    #[arg(long)]
    pub plain: bool,
}

impl Connection {
    /// A master for one command on `line`, which was opened from `url`.
    pub fn master(&self, url: &LineUrl, line: &dyn Line) -> MasterBuilder {
        let builder = Master::builder()
            .buffer(self.buffer)
            .extensions(!self.plain)
            .among_other_makes(url.is_synchronous());
        // A line with a rate is a wire, on which another master may be at work.
        if line.timing().rate().is_some() {
            builder.guest()
        } else {
            builder
        }
    }
}

#[derive(Args)]
pub struct Target {
    #[command(flatten)]
    pub connection: Connection,
    /// The station's address, 1 to 250. With --server, also its name or LINE:ADDRESS
    pub station: String,
}

#[derive(Args)]
pub struct PointTarget {
    #[command(flatten)]
    pub connection: Connection,
    /// The station, or a point's 15-bit address after @, as in @0x0100
    #[arg(value_name = "STATION|@ADDRESS")]
    pub station: String,
    /// With --line and @ADDRESS: the stations among which to look
    #[arg(long, value_name = "LIST", default_value = "1-250")]
    pub stations: StationList,
}

impl PointTarget {
    /// The address, if that is what was given. `names` must then be empty.
    pub fn address(&self, names: &[String]) -> anyhow::Result<Option<PointAddress>> {
        let address = self
            .station
            .strip_prefix('@')
            .map(str::parse)
            .transpose()
            .map_err(Problem::usage)?;
        if address.is_some() && !names.is_empty() {
            bail!(Problem::usage(
                "an address already names a point: leave out the name"
            ));
        }
        Ok(address)
    }

    /// The address or the name that is to be written, and the value.
    pub fn assignment(
        &self,
        name: String,
        value: Option<String>,
    ) -> anyhow::Result<(Result<PointAddress, String>, Scalar)> {
        let (name, value) = match (value, name.split_once('=')) {
            (Some(value), _) => (Some(name), Scalar::Text(value)),
            // As `call` takes its arguments.
            (None, Some((name, value))) if !self.station.starts_with('@') => {
                (Some(name.to_owned()), Scalar::Text(value.to_owned()))
            }
            (None, _) => (None, Scalar::Text(name)),
        };
        match (self.address(name.as_slice())?, name) {
            (Some(address), _) => Ok((Ok(address), value)),
            (None, Some(name)) => Ok((Err(name), value)),
            (None, None) => bail!(Problem::usage("give the point's name and then its value")),
        }
    }
}
