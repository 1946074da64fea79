//! A bitbus station on tokio: the program at one bench, which a master polls over a line.
//!
//! A station runs the master's commands, makes requests of its own, and serves named values called
//! points. It keeps files, has the master collect its records, synchronises its clock, and guards
//! its bench with interlocks and a safe state. Start with [`Station::builder`].
//!
//! Applications should depend on the `bitbus` crate, which has this one as `bitbus::station`. It is
//! built on `bitbus-proto`, which has the protocol without I/O, `bitbus-sdlc`, which has the lines,
//! and `bitbus-core`, which it shares with `bitbus-master`.
//!
//! # Example
//!
//! A station with a thermometer, a heater that an interlock guards, and one command:
//!
//! ```
//! use bitbus::sim::SimBus;
//! use bitbus::station::{Interlock, Point, Station};
//! use bitbus::{Address, Failure};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let temperature = Point::new("temperature", 20.0);
//! let heater = Point::new("heater", false).writable();
//! let overheating = Interlock::on("temperature").above(45.0).set("heater", false);
//!
//! // A real station opens a serial port or a TCP connection in place of the simulated bus.
//! let bus = SimBus::new(375_000);
//! let station = Station::builder(Address::new(27)?)
//!     .point(&temperature)
//!     .point(&heater)
//!     .interlock(overheating)
//!     .on(0x01, async |_command| Ok(b"ready".to_vec()))
//!     .start(bus.port())?;
//!
//! temperature.set(21.5);
//! let held = station.write("heater", true).await;
//! assert_eq!(held, Ok(true.into()));
//!
//! // The interlock needs no master. It trips as the value is set, and then holds the heater off.
//! temperature.set(50.0);
//! let refusal = station.write("heater", true).await.unwrap_err();
//! assert_eq!(refusal.code(), Failure::INTERLOCKED);
//!
//! station.shutdown().await;
//! # Ok(())
//! # }
//! ```
//!
//! # Where to find what
//!
//! | To | See |
//! | --- | --- |
//! | Handle commands | [`StationBuilder::on`], [`StationBuilder::command`] |
//! | Ask the master, or another station | [`Station::request`], [`Station::peer`] |
//! | Serve values | [`Point`], [`AnyPoint`] |
//! | Guard the bench | [`Interlock`], [`Safety`] |
//! | Store files and records | [`StationBuilder::files`], [`Station::save_record`], [`Station::fetch`] |
//! | Use segments and mailboxes | [`Station::objects`] |
//! | Tell the time | [`Station::clock`] |

// A map of the source:
//
// - `builder` fills in the `settings`, and `start` makes of them what is `shared`, and the tasks.
//   `station` is the application's handle.
// - A command goes from `driver`, which owns the line, to `handlers`. The framework's own functions
//   go on to `services`, and from there to `points`, `named`, `status`, `records` or `backlog`.
// - `requests`, `peer`, `clock` and `record_tasks` call the master, once `contact` has heard it.
// - Every write of a point, and `control` for the application's, goes through `safety`, which has
//   `state` remember trips. `local_reset` ends them without a master.
// - `directory`, `role_lock` and `identity` are about where the station runs.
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
mod record_tasks;
mod records;
mod registers;
mod requests;
mod role_lock;
mod safety;
mod services;
mod settings;
mod shared;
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
