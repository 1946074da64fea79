//! The bitbus master on tokio. It owns a line, polls the stations on it, carries commands and files
//! to them, serves their requests and archives their records.
//!
//! Applications depend on the `bitbus` crate, which re-exports this one as `bitbus::master`. The
//! protocol itself is a state machine in `bitbus-proto`, which this crate drives, and the other end
//! of the line is `bitbus-station`.
//!
//! ```
//! use bitbus::sim::SimBus;
//! use bitbus::{Address, Master, Station};
//!
//! const READ_VOLTAGE: u8 = 0x10;
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let bus = SimBus::new(375_000);
//! let address = Address::new(27)?;
//! let _station = Station::builder(address)
//!     .on(READ_VOLTAGE, |_command| async { Ok(b"12.6 V".to_vec()) })
//!     .start(bus.port())?;
//!
//! let master = Master::builder().stations([address]).start(bus.port())?;
//! let bench = master.station(address);
//! let reply = bench.command(READ_VOLTAGE, &[]).await?;
//! assert_eq!(reply, b"12.6 V");
//!
//! master.shutdown().await;
//! # Ok(())
//! # }
//! ```
//!
//! | To | Use |
//! | --- | --- |
//! | Start a master, and choose how it polls | [`MasterBuilder`] and [`Polling`] |
//! | Send commands, read and write points, copy files, set a clock | [`StationHandle`] |
//! | Use a station's segments | [`RemoteSegment`] |
//! | Answer the stations' requests | [`MasterBuilder::on`] |
//! | Collect records | [`MasterBuilder::archive`] |
//! | Command many stations at once | [`Group`] |
//! | Hear of stations that wake or fall silent | [`Master::events`] |
//! | Reach a node of another make | [`Foreign`] |
//! | Have every point's latest value, checked against limits | [`monitor`] |
//! | List alarms until an operator has acknowledged them | [`alarms`] |
//! | Store samples | `history`, with the feature of that name |
//!
//! # The source
//!
//! There are five layers, and each uses only those below it.
//!
//! | Layer | Holds |
//! | --- | --- |
//! | `monitor/`, `alarms/`, `history/` | What is built on a running master. The last two follow a monitor |
//! | `master`, `builder`, `handle`, `segment`, `group`, `line_task`, `requests`, `relay` | The public handles, and the tasks that they keep running |
//! | `archive/` | Collecting and purging records |
//! | `client/` | Calls to one station: commands, RAC, points, files and time |
//! | `bus`, `driver`, `link`, `admission`, `catalogue` | The line: the protocol's engine, and what is known of each station |
//!
//! The path of a command is told in `client/mod.rs`, and a record's life in `archive/mod.rs`.

mod admission;
pub mod alarms;
mod archive;
mod builder;
mod bus;
mod catalogue;
mod client;
mod driver;
mod event;
mod foreign;
mod group;
mod handle;
#[cfg(feature = "history")]
pub mod history;
mod line_task;
mod link;
mod master;
pub mod monitor;
mod relay;
mod requests;
mod segment;
mod station_list;

pub use archive::{Purged, RecordStatus};
pub use bitbus_proto::master::{
    Diagnosis, Duty, LAST_RANK, LineFaultKind, LineStatus, LinkCounters, LinkInfo, Polling,
    StationStatus,
};
pub use builder::MasterBuilder;
pub use event::{Event, Events, LineFault};
pub use foreign::{Foreign, Port};
pub use group::{Action, Group};
pub use handle::StationHandle;
pub use master::Master;
pub use requests::Request;
pub use segment::RemoteSegment;
pub use station_list::StationList;
