//! What bitbus masters and stations share.
//!
//! Applications use the `bitbus` crate, which re-exports all of this. This crate stands on
//! `bitbus-proto`, the protocol without I/O, and on the lines of `bitbus-sdlc`. `bitbus-master` and
//! `bitbus-station` stand on it.
//!
//! - [`Call`], [`Failure`] and [`Error`]: commands and requests, and what became of them.
//! - [`objects`]: the segments and mailboxes through which those travel.
//! - [`files`], [`records`], [`time`] and [`points`]: the services that are built on them.
//! - [`message`]: the 7-byte-header message in a frame's information field.
//! - [`rac`] and [`function`]: remote access and control, and the nine functions on tasks 1 to 9.
//!
//! A handler takes a [`Call`], and gives a reply or a [`Failure`]. It can be tested with no bus:
//!
//! ```
//! use bitbus_core::{Call, Failure, HandlerResult};
//!
//! const SET_CURRENT: u8 = 0x10;
//!
//! fn set_current<S>(call: Call<S>) -> HandlerResult {
//!     let &[amperes] = call.args() else {
//!         return Err(Failure::new(Failure::BAD_ARGUMENTS, "give the current as one byte"));
//!     };
//!     Ok(format!("{amperes} A").into_bytes())
//! }
//!
//! let reply = set_current(Call::new((), SET_CURRENT, vec![5]));
//! assert_eq!(reply.unwrap(), b"5 A");
//!
//! let refusal = set_current(Call::new((), SET_CURRENT, Vec::new()));
//! assert_eq!(refusal.unwrap_err().code(), Failure::BAD_ARGUMENTS);
//! ```

mod cancellation;
pub mod files;
mod handler;
#[doc(hidden)]
pub mod internal;
mod line_file;
pub mod objects;
pub mod records;
mod runtime;
mod sync;
mod system;
mod text;
pub mod time;
mod time_arithmetic;

pub use bitbus_proto::{
    Cause, ConfigError, Error, Failure, HandlerResult, Priority, Refusal, describe_frame,
    describe_message, function, message, printable, rac,
};
pub use cancellation::Cancellation;
pub use handler::Call;

use bitbus_proto::{fields, service};

/// Monitor and control points: named values that a station declares and a master reads and writes.
pub mod points {
    pub use bitbus_proto::points::{
        Class, CommandInfo, Datum, Kind, MAX_POINTS, MAX_TEXT, PointAddress, PointInfo, Reading,
        TripState, Value, Values,
    };
}
