//! The bitbus master: it owns a line, polls the stations on it, carries commands and files to them,
//! serves their requests and archives their records. Start with [`Master::builder`].

mod admission;
pub mod alarms;
mod archive;
mod builder;
mod bus;
mod driver;
mod event;
mod foreign;
mod group;
mod handle;
#[cfg(feature = "history")]
pub mod history;
mod link;
mod master;
pub mod monitor;
mod relay;
mod requests;
mod start;
mod station_list;
mod station_state;

pub use archive::{Purged, RecordStatus};
pub use bitbus_proto::master::{
    Diagnosis, Duty, LAST_RANK, LineFaultKind, LineStatus, LinkCounters, LinkInfo, Polling,
    StationStatus,
};
pub use builder::MasterBuilder;
pub use bus::{Master, Request, StationHandle};
pub use event::{Event, Events, LineFault};
pub use foreign::{Foreign, Port};
pub use group::{Action, Group};
pub use handle::RemoteSegment;
pub use station_list::StationList;
