//! A bitbus station for a microcontroller: points, commands, the time and records, with no heap.
//!
//! It drives the station of `bitbus-proto` from a main loop, as the `bitbus` crate does on tokio. To
//! a master the two look alike.
//!
//! Implement [`Application`], give a [`Station`] a UART and its driver-enable pin, and call
//! [`Station::poll`] from the main loop. `docs/firmware.md` has the details, and `examples/firmware`
//! is a whole program.
//!
//! ```
//! use bitbus_embedded::{Application, Config, Kind, NoPin, Point, Pool, Station, Value};
//! # use core::convert::Infallible;
//! # struct Uart;
//! # impl embedded_io::ErrorType for Uart { type Error = Infallible; }
//! # impl embedded_io::ReadReady for Uart {
//! #     fn read_ready(&mut self) -> Result<bool, Infallible> { Ok(false) }
//! # }
//! # impl embedded_io::Read for Uart {
//! #     fn read(&mut self, _: &mut [u8]) -> Result<usize, Infallible> { Ok(0) }
//! # }
//! # impl embedded_io::Write for Uart {
//! #     fn write(&mut self, bytes: &[u8]) -> Result<usize, Infallible> { Ok(bytes.len()) }
//! #     fn flush(&mut self) -> Result<(), Infallible> { Ok(()) }
//! # }
//! # let uart = Uart;
//!
//! struct Heater {
//!     is_on: bool,
//! }
//!
//! impl Application for Heater {
//!     const POINTS: &[Point] = &[Point::new("heater", Kind::Boolean)];
//!
//!     fn read(&mut self, _point: usize) -> Result<Value, &'static str> {
//!         Ok(Value::Boolean(self.is_on))
//!     }
//!
//!     fn master_lost(&mut self) {
//!         self.is_on = false;
//!     }
//! }
//!
//! let config = Config::new(27, "heater")?;
//! let heater = Heater { is_on: true };
//! let pool = Pool::<3, 128>::new();
//! let mut records = [0; 256];
//! let mut station = Station::new(config, heater, (uart, NoPin), &pool, &mut records);
//!
//! // The main loop passes the uptime in microseconds. No master speaks here, so after a minute the
//! // application is told.
//! station.poll(0);
//! assert!(station.application().is_on);
//! station.poll(60_000_000);
//! assert!(!station.application().is_on);
//! # Ok::<(), bitbus_embedded::ConfigError>(())
//! ```
//!
//! # Files
//!
//! | File | Job |
//! | --- | --- |
//! | `application.rs`, `config.rs` | What the user provides |
//! | `station.rs` | One pass of the main loop: receive, run, answer |
//! | `port.rs` | Frames over the UART |
//! | `services.rs` | Runs each command |
//! | `requests.rs` | Asks for the time, and for the records to be collected |
//! | `records.rs`, `stamp.rs` | Records in RAM, and their names |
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
