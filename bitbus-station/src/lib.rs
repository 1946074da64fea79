//! A bitbus station: it runs the master's commands, makes requests of its own, and keeps files,
//! records, points and a clock. Start with [`Station::builder`].

mod builder;
mod clock;
mod driver;
mod handlers;
mod objects;
mod point;
mod point_table;
mod records;
mod registers;
mod requests;
mod services;
mod station;

pub use bitbus_proto::station::StationCounters;
pub use builder::StationBuilder;
pub use point::{Point, PointType};
pub use registers::Registers;
pub use station::Station;

/// A command as its handler sees it.
pub type Command = bitbus_core::Call<Station>;
