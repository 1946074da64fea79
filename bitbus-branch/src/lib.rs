//! Instruments behind a station, whose values become its points.
//!
//! An [`Instrument`] joins points to a driver: [`text`] for SCPI and its cousins, [`modbus`], [`mcb`]
//! for the VLBA Monitor and Control Bus, or a [`Driver`] of your own.
//!
//! ```no_run
//! use bitbus::{Address, Interlock, Point, Station};
//! use bitbus_branch::Instrument;
//! use bitbus_branch::text::{Channel, Text};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut supply = Instrument::new("supply", Text::new("tcp://127.0.0.1:5025".parse()?));
//! supply.point(Point::new("voltage", 0.0).unit("V"), Channel::new().read("MEAS:VOLT?"))?;
//! supply.point(Point::new("output", false), Channel::new().read("OUTP?").write("OUTP {}"))?;
//!
//! let station = Station::builder(Address::new(27)?)
//!     .points(supply.points())
//!     .interlock(Interlock::on("voltage").above(29.0).set("output", false))
//!     .start(bitbus::line::open("tcp-listen://127.0.0.1:4149").await?)?;
//! let _supply = supply.start();
//! station.stopped().await;
//! # Ok(()) }
//! ```
//!
//! [`backplane`] drives the SCUBA-2 bus backplane, and [`sim`] plays a battery bench's instruments.
//! With the feature `config`, `config::Bench` reads a whole station from `station.toml`. No real
//! device was tried.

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
