//! The two ways to reach a station, and the flags that choose between them.

use crate::client::Client;
use crate::output::{Output, note};
use crate::parse::{self, LINE_HELP};
use crate::server::ServerArgs;
use bitbus::files::FileStore;
use bitbus::line::{Line, LineUrl};
use bitbus::master::{Event, Foreign, MasterBuilder, StationHandle};
use bitbus::{Address, BufferSize, Master};
use bitbus_service::internal::Problem;
use clap::Args;
use futures_util::future::LocalBoxFuture;
use std::time::Duration;

/// How long a listening line waits for a station to connect, unless the user has given a timeout.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Args)]
pub struct ConnectionArgs {
    /// Use this line directly, with no running master: serial:DEVICE?baud=115200, tcp://HOST:PORT or tcp-listen://HOST:PORT
    #[arg(long, value_name = "URL", long_help = format!("Use a line directly, and not through a running master.\n\n{LINE_HELP}"), conflicts_with = "server")]
    line: Option<LineUrl>,
    #[command(flatten)]
    server: ServerArgs,
    /// With --line: the largest message, 20 to 255 bytes; if the two ends differ, the smaller is used
    #[arg(
        long,
        value_name = "N",
        default_value_t,
        requires = "line",
        conflicts_with = "server"
    )]
    buffer: BufferSize,
    /// Give up after this long [default: after 40 s without progress]
    #[arg(long, value_name = "TIME", value_parser = parse::duration)]
    timeout: Option<Duration>,
    /// With --line: speak only the original protocol of NASA's paper, without the faster extensions
    #[arg(long, requires = "line", conflicts_with = "server")]
    plain: bool,
}

#[derive(Args)]
pub struct Target {
    #[command(flatten)]
    pub connection: ConnectionArgs,
    /// The station's address, 1 to 250. Through a server, also its name or LINE:ADDRESS
    pub station: String,
}

pub enum Connection {
    Line(OwnLine),
    Server(Client),
}

impl ConnectionArgs {
    /// It opens and connects nothing yet.
    pub fn to_connection(&self, output: Output) -> anyhow::Result<Connection> {
        let Some(url) = &self.line else {
            let alternative = "--line URL to use a line that has no master";
            let client = self.server.client_or(Some(alternative), self.timeout)?;
            return Ok(Connection::Server(client));
        };
        Ok(Connection::Line(OwnLine {
            url: url.clone(),
            buffer: self.buffer,
            plain: self.plain,
            timeout: self.timeout,
            output,
        }))
    }
}

/// A line on which the program is the master for one command.
///
/// That master lists no stations and so never polls. The stations' requests and records therefore
/// wait for the real master.
pub struct OwnLine {
    pub url: LineUrl,
    buffer: BufferSize,
    plain: bool,
    timeout: Option<Duration>,
    output: Output,
}

impl OwnLine {
    /// Opens the line, for work with the station at `address`.
    pub async fn station(&self, address: &str) -> anyhow::Result<StationHandle> {
        let address = parse_address(address)?;
        let master = self.open(None).await?;
        Ok(self.handle(&master, address))
    }

    /// Like [`station`](Self::station), but it takes the node to be of another make, which must
    /// not be reset or asked for extensions. For work that is plain BITBUS.
    pub async fn node_of_any_make(&self, address: &str) -> anyhow::Result<StationHandle> {
        let address = parse_address(address)?;
        let master = self.open(None).await?;
        master.set_foreign(address, Some(Foreign::new()))?;
        Ok(self.handle(&master, address))
    }

    /// The station at `address`, with the user's timeout.
    pub fn handle(&self, master: &Master, address: Address) -> StationHandle {
        let station = master.station(address);
        match self.timeout {
            Some(timeout) => station.with_timeout(timeout),
            None => station,
        }
    }

    /// Opens the line and starts its master. Only a purge needs an `archive`.
    pub fn open(&self, archive: Option<FileStore>) -> LocalBoxFuture<'_, anyhow::Result<Master>> {
        Box::pin(async {
            let line = self.url.open().await?;
            let mut builder = self.master_builder(&*line);
            if let Some(archive) = archive {
                builder = builder.archive(archive);
            }

            let master = builder.start(self.output.trace(line))?;
            if self.url.listens() {
                self.wait_for_connection(&master).await;
            }
            Ok(master)
        })
    }

    pub fn master_builder(&self, line: &dyn Line) -> MasterBuilder {
        let builder = Master::builder()
            .buffer(self.buffer)
            .extensions(!self.plain)
            .among_other_makes(self.url.is_synchronous());
        // A line with a rate is a wire, on which another master may be at work.
        if line.timing().rate().is_some() {
            builder.guest()
        } else {
            builder
        }
    }

    async fn wait_for_connection(&self, master: &Master) {
        let url = &self.url;
        note(format_args!("waiting for a station to connect to {url}"));
        let mut events = master.events();
        let line_up = async { while !matches!(events.next().await, Some(Event::LineUp) | None) {} };
        // If nobody comes, the command itself fails and says why.
        let _ = tokio::time::timeout(self.timeout.unwrap_or(CONNECTION_TIMEOUT), line_up).await;
    }
}

pub fn parse_address(text: &str) -> Result<Address, Problem> {
    text.parse().map_err(Problem::usage)
}
