//! The bitbus master: it owns a line, polls the stations on it, carries commands and files to them,
//! serves their requests and archives their records. Start with [`Master::builder`].

mod archive;
mod builder;
mod bus;
mod engine;
mod event;
mod group;
mod handle;
#[cfg(feature = "history")]
pub mod history;
mod master;
pub mod monitor;
mod requests;
mod schedule;
mod session;
mod station_list;
mod status;

pub use archive::{Purged, RecordStatus};
pub use builder::MasterBuilder;
pub use event::{Event, Events};
pub use group::{Action, Group};
pub use handle::{RemoteSegment, StationHandle};
pub use master::Master;
pub use schedule::Polling;
pub use station_list::StationList;
pub use status::{
    Diagnosis, LineFault, LineFaultKind, LineStatus, LinkCounters, LinkInfo, StationStatus,
};

/// A station's request as the master's handler sees it.
pub type Request = bitbus_core::Call<StationHandle>;
