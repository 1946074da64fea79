//! A bitbus station: it runs the master's commands, makes requests of its own, and keeps files,
//! records, points and a clock. Start with [`Station::builder`].

mod builder;
mod clock;
mod contact;
mod driver;
mod handlers;
mod objects;
mod point;
mod point_table;
mod records;
mod registers;
mod requests;
mod services;
mod start;
mod station;

pub use bitbus_proto::station::StationCounters;
pub use builder::StationBuilder;
pub use point::{Point, PointType};
pub use registers::Registers;
pub use station::{Command, Station};
