//! A bitbus station for a microcontroller: points, commands, the time and records, with no heap.
//!
//! Implement [`Application`], give a [`Station`] a UART and its driver-enable pin, and call
//! [`Station::poll`] from the main loop. `docs/firmware.md` shows how, and `examples/firmware` is a
//! whole program.
#![no_std]

mod application;
mod config;
mod port;
mod records;
mod requests;
mod services;
mod stamp;
mod station;

pub use application::{Application, Failure, Point, Reply, Trouble};
pub use bitbus_proto::memory::Pool;
pub use bitbus_proto::points::{Kind, PointAddress, Value};
pub use bitbus_proto::service::{START, STOP};
pub use bitbus_proto::station::StationCounters;
pub use bitbus_proto::time::StationTime;
pub use config::{Config, ConfigError};
pub use port::NoPin;
pub use records::RecordError;
pub use station::Station;

/// Makes the manual's code run as doctests.
#[cfg(doctest)]
#[doc = include_str!("../../docs/firmware.md")]
mod manual {}
