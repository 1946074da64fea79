//! Distributed lab control: one [`Master`] and up to 250 [`Station`]s on an RS-485 pair or TCP.
//!
//! A station is the program at one bench. The master owns the line and speaks to each station in
//! turn. They exchange commands, files, the time and monitor points, and no command ever runs
//! twice. The protocol is that of NASA's BITBUS battery laboratory (TM-4149).
//!
//! This is the one crate that an application needs. It runs on tokio.
//!
//! | To | Read | Start from |
//! | --- | --- | --- |
//! | Call a station, or the master | [Commands and requests](#commands-and-requests) | [`StationHandle::command`], [`Station::request`] |
//! | Decide how soon requests are heard | [Polling](#polling) | [`master::Polling`] |
//! | Pass blocks of bytes | [Segments and mailboxes](#segments-and-mailboxes) | [`objects`] |
//! | Move specifications and results | [Files and records](#files-and-records) | [`files`], [`records`] |
//! | Give the stations one clock | [Time](#time) | [`Station::clock`], [`time`] |
//! | Watch values and fail safe | [Points and interlocks](#points-and-interlocks) | [`Point`], [`Interlock`], [`monitor`], [`alarms`] |
//! | Use a real wire | [Lines](#lines) | [`line::open`] |
//! | Write a tool or another implementation | | [`wire`] |
//!
//! # Commands and requests
//!
//! A *command* is a call from the master to a station. A *request* is a call from a station to the
//! master. Each has a function code and bytes of arguments, and a handler at the other end.
//!
//! ```
//! use bitbus::sim::SimBus;
//! use bitbus::{Address, Master, Station};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let bus = SimBus::new(375_000);
//! let address = Address::new(27)?;
//!
//! let station = Station::builder(address)
//!     .on(0x10, |_command| async { Ok(b"12.6 V".to_vec()) })
//!     .start(bus.port())?;
//! let master = Master::builder()
//!     .stations([address])
//!     .on(0x20, |_request| async { Ok(b"go on".to_vec()) })
//!     .start(bus.port())?;
//!
//! let bench = master.station(address);
//! assert_eq!(bench.command(0x10, &[]).await?, b"12.6 V");
//! assert_eq!(station.request(0x20, b"cycle 1 is done").await?, b"go on");
//! # Ok(())
//! # }
//! ```
//!
//! A call that fails says which of three things happened:
//!
//! | [`Error`] | What happened | What to do |
//! | --- | --- | --- |
//! | [`NeverSent`](Error::NeverSent) | The handler did not run, and never will | It is safe to call again |
//! | [`Refused`](Error::Refused) | The other end said no, and why | Remove the cause |
//! | [`Unknown`](Error::Unknown) | The handler ran once or not at all | Look before you call again |
//!
//! The examples below leave out the two lines that make `bus` and `address`.
//!
//! # Polling
//!
//! A station may speak only when the master polls it, so its requests wait for a poll. The default
//! is the paper's: ten polls a second, shared among the listed stations. Adaptive polling uses the
//! line whenever it is idle.
//!
//! ```
//! use bitbus::Master;
//! use bitbus::master::Polling;
//! use std::time::Duration;
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let bus = bitbus::sim::SimBus::new(375_000);
//! # let address = bitbus::Address::new(27)?;
//! let longest_wait = Duration::from_millis(50);
//! let master = Master::builder()
//!     .stations([address])
//!     .polling(Polling::Adaptive { longest_wait })
//!     .start(bus.port())?;
//! # Ok(())
//! # }
//! ```
//!
//! # Segments and mailboxes
//!
//! A *segment* is a block of bytes in a station, which the master can read and write by its token.
//! A *mailbox* is a queue in a station. In the paper's protocol, commands and requests travel
//! through them. An application can use them too. The words are the paper's: the master
//! *downloads* to a station and *uploads* from it.
//!
//! ```
//! use bitbus::objects::Letter;
//! use bitbus::{Master, Station};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let bus = bitbus::sim::SimBus::new(375_000);
//! # let address = bitbus::Address::new(27)?;
//! let station = Station::builder(address).start(bus.port())?;
//! let master = Master::builder().stations([address]).start(bus.port())?;
//!
//! // The master fills a segment, and leaves it to the station.
//! let remote = master.station(address).create_segment(8).await?;
//! remote.download(0, b"cells=20").await?;
//! let token = remote.into_token();
//!
//! // The station takes the bytes, and passes them to another of its tasks.
//! let objects = station.objects();
//! let bytes = objects.delete_segment(objects.find_segment(token)?)?;
//! let mailbox = objects.create_mailbox()?;
//! objects.send(mailbox, Letter::new(bytes))?;
//! assert_eq!(objects.receive(mailbox).await?.data(), b"cells=20");
//! # Ok(())
//! # }
//! ```
//!
//! # Files and records
//!
//! A station fetches files from the master's *library*. What it saves as a *record* is collected
//! into the master's *archive*. Every transfer is checked by its hash, and resumes after a break.
//!
//! ```
//! use bitbus::files::FileStore;
//! use bitbus::{Master, Station};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let bus = bitbus::sim::SimBus::new(375_000);
//! # let address = bitbus::Address::new(27)?;
//! // `FileStore::open(directory)` keeps them on disk instead.
//! let library = FileStore::in_memory();
//! let archive = FileStore::in_memory();
//! library.put("nicd.spec", b"cells=20").await?;
//!
//! let station = Station::builder(address)
//!     .files(FileStore::in_memory())
//!     .start(bus.port())?;
//! let master = Master::builder()
//!     .stations([address])
//!     .library(library)
//!     .archive(archive.clone())
//!     .start(bus.port())?;
//!
//! assert_eq!(station.fetch("nicd.spec").await?, b"cells=20");
//! // The record's name is the time and this label.
//! let name = station.save_record("charge.csv", b"25.1 V").await?;
//!
//! // This also happens by itself, within a poll or two.
//! master.station(address).collect().await?;
//! assert_eq!(archive.get(&format!("27/{name}")).await?, b"25.1 V");
//! # Ok(())
//! # }
//! ```
//!
//! # Time
//!
//! Each station has a clock of its own, which it sets from the master's every minute. The
//! computer's clock is never changed.
//!
//! ```
//! use bitbus::{Master, Station};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let bus = bitbus::sim::SimBus::new(375_000);
//! # let address = bitbus::Address::new(27)?;
//! let station = Station::builder(address).start(bus.port())?;
//! assert!(!station.clock().synchronised);
//!
//! let master = Master::builder().stations([address]).start(bus.port())?;
//! station.synchronise().await?;
//! assert!(station.clock().synchronised);
//! # Ok(())
//! # }
//! ```
//!
//! # Points and interlocks
//!
//! A *point* is a named value, which the master can read, write and [`monitor`]. An *interlock*
//! switches outputs when a point leaves its limits. It acts at the station, and needs no master.
//!
//! ```
//! use bitbus::{Interlock, Master, Point, Station};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let bus = bitbus::sim::SimBus::new(375_000);
//! # let address = bitbus::Address::new(27)?;
//! let temperature = Point::new("temperature", 20.0).unit("°C");
//! let heater = Point::new("heater", false).writable();
//! let too_hot = Interlock::on("temperature").above(45.0).set("heater", false);
//! let station = Station::builder(address)
//!     .point(&temperature)
//!     .point(&heater)
//!     .interlock(too_hot)
//!     .start(bus.port())?;
//! let master = Master::builder().stations([address]).start(bus.port())?;
//!
//! let bench = master.station(address);
//! bench.write("heater", true).await?;
//!
//! temperature.set(50.0);
//! assert!(bench.write("heater", true).await.is_err());
//! assert_eq!(heater.get(), Some(false));
//! # Ok(())
//! # }
//! ```
//!
//! # Lines
//!
//! The examples use a [simulated bus](sim), on which tests can add noise and cut power. For a real
//! line, give `start` what [`line::open`] returns:
//!
//! | URL | Line |
//! | --- | --- |
//! | `serial:/dev/ttyUSB0?baud=115200` | An RS-485 adapter |
//! | `tcp-listen://0.0.0.0:4149` | Waits for TCP connections |
//! | `tcp://lab-server:4149` | Makes a TCP connection, and makes it again when it breaks |
//!
//! # Features
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `history` | The module `history`: samples and alarms in SQLite, which is compiled in |
//! | `io4edge` | `io4edge://` lines, for Ci4Rail's adapter to the original synchronous bus |
//!
//! # Other crates
//!
//! `bitbus-branch` puts instruments behind a station, `bitbus-service` gives a master a page and an
//! HTTP API, `bitbus-embedded` is the station for firmware, and `bitbus-capture` reads frames out
//! of a logic analyser's files.
//!
//! [`StationHandle::command`]: master::StationHandle::command

pub use bitbus_core::message::BufferSize;
pub use bitbus_core::{
    Call, Cancellation, Cause, ConfigError, Error, Failure, HandlerResult, Priority, Refusal,
    printable,
};
pub use bitbus_core::{files, objects, points, records, time};
#[cfg(feature = "history")]
pub use bitbus_master::history;
pub use bitbus_master::{self as master, Master, alarms, monitor};
pub use bitbus_sdlc::{Address, AddressError, line, sim};
pub use bitbus_station::{self as station, Interlock, Point, Safety, Station};

/// The protocol's own layers.
pub mod wire {
    pub use bitbus_core::{describe_frame, describe_message, function, message, rac};
    pub use bitbus_sdlc::{
        BROADCAST, Damage, Damaged, Decoded, Encoding, Frame, FrameKind, FrameTooLong, MAX_INFO,
        Timing,
    };
    pub use bitbus_sdlc::{bitsync, fcs, link, octet};
}

/// Makes the manual's code run as doctests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    mod readme {}
    #[doc = include_str!("../docs/tutorial.md")]
    mod tutorial {}
    #[doc = include_str!("../docs/points.md")]
    mod points {}
    #[doc = include_str!("../docs/safety.md")]
    mod safety {}
}
