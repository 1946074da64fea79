//! A bitbus station: it runs the master's commands, makes requests of its own, and keeps files,
//! records, points, interlocks and a clock. Start with [`Station::builder`].

mod backlog;
mod builder;
mod clock;
mod contact;
mod control;
mod directory;
mod driver;
mod handlers;
mod identity;
mod local_reset;
mod named;
mod objects;
mod peer;
mod points;
mod records;
mod registers;
mod reload;
mod requests;
mod safety;
mod services;
mod start;
mod state;
mod station;
mod status;

pub use bitbus_proto::station::StationCounters;
pub use builder::StationBuilder;
pub use local_reset::reset_in;
pub use peer::Peer;
pub use points::{AnyPoint, Point, PointType, Write};
pub use registers::Registers;
pub use safety::{Interlock, Safety};
pub use station::{Command, Station};
