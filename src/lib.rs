//! Distributed lab control: one [`Master`] and up to 250 [`Station`]s on an RS-485 pair, TCP or a
//! simulated bus.
//!
//! From the application down to the wire:
//!
//! - [`master`] and [`station`]: the two roles, with commands, requests, records, time and
//!   interlocks.
//! - [`monitor`]: the live image of the stations' [`points`], with alarms. The feature `history`
//!   adds SQLite.
//! - [`alarms`]: their life cycle, and the master's own troubles.
//! - [`files`], [`records`], [`time`] and [`objects`]: what both work with.
//! - [`wire`]: messages, frames, encodings and link machines, for tools and other implementations.
//! - [`line`](mod@line) and [`sim`]: what carries the frames.
//!
//! ```
//! use bitbus::{Address, Master, Station, sim::SimBus};
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let (bus, bench) = (SimBus::new(375_000), Address::new(27)?);
//! let _station = Station::builder(bench).on(0x10, |_| async { Ok(b"12.6 V".to_vec()) }).start(bus.port())?;
//! let master = Master::builder().stations([bench]).start(bus.port())?;
//! assert_eq!(master.station(bench).command(0x10, &[]).await?, b"12.6 V");
//! # Ok(()) }
//! ```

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
