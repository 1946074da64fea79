//! Instruments behind a station, whose values become its points.
//!
//! This crate builds on `bitbus`, which has the station, its points and its safety. It adds the
//! other side of a bench: the supply, the meter or the chamber. `bitbus station --config` and the
//! Python package use it, and so can a station of your own.
//!
//! An [`Instrument`] joins points to a driver: [`text`] for SCPI and its cousins, [`modbus`],
//! [`mcb`] for the VLBA Monitor and Control Bus, or a [`Driver`] of your own. A task of its own
//! then samples the points and carries out their writes, those of an interlock ahead of all others.
//!
//! ```
//! use bitbus::sim::SimBus;
//! use bitbus::{Address, Interlock, Master, Point, Station};
//! use bitbus_branch::sim::SimBench;
//! use bitbus_branch::text::{Channel, Text};
//! use bitbus_branch::{Endpoint, Instrument};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! // A simulated supply. For a real one: `"tcp://192.0.2.7:5025".parse()?`.
//! let endpoint = Endpoint::opened_by(|| async {
//!     let (near_end, far_end) = tokio::io::duplex(1024);
//!     tokio::spawn(SimBench::new().serve_supply(far_end));
//!     Ok(near_end)
//! });
//!
//! let mut supply = Instrument::new("supply", Text::new(endpoint));
//! supply.point(Point::new("voltage", 0.0).unit("V"), Channel::new().read("MEAS:VOLT?"))?;
//! supply.point(Point::new("output", false), Channel::new().read("OUTP?").write("OUTP {}"))?;
//! supply.point(Point::new("limit", 0.0), Channel::new().read("CURR?").write("CURR {}"))?;
//!
//! let bus = SimBus::new(375_000);
//! let address = Address::new(27)?;
//! let _station = Station::builder(address)
//!     .points(supply.points())
//!     .interlock(Interlock::on("voltage").above(29.0).set("output", false))
//!     .start(bus.port())?;
//! let _supply = supply.start();
//!
//! // A write returns what the instrument then holds.
//! let master = Master::builder().start(bus.port())?;
//! let held = master.station(address).write("limit", 2.5).await?;
//! assert_eq!(held.to_string(), "2.5");
//! # Ok(()) }
//! ```
//!
//! [`backplane`] drives the SCUBA-2 bus backplane, and [`sim`] plays a battery bench's instruments.
//! With the feature `config`, `config::Bench` reads a whole station from `station.toml`. No real
//! device was tried.

// To learn the code, start with `instrument/mod.rs`, and then `transport/conversation.rs`.

pub mod backplane;
#[cfg(feature = "config")]
pub mod config;
mod helpers;
mod instrument;
pub mod mcb;
pub mod modbus;
pub mod sim;
pub mod text;
mod transport;

pub use instrument::{Access, Direction, Driver, Fault, Sample, Tap, Wired};
pub use instrument::{Instrument, Overload, Probed, RunningInstrument};
pub use transport::Endpoint;

/// Makes the manual's code run as doctests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../docs/branches.md")]
    mod branches {}
}
