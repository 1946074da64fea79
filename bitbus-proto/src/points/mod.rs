//! Monitor and control points: named values that a station declares and a master reads and writes.
//! Named commands are declared beside them.

mod address;
#[cfg(feature = "alloc")]
mod command;
#[cfg(feature = "alloc")]
mod datum;
mod declaration;
#[cfg(feature = "alloc")]
#[doc(hidden)]
pub mod described;
#[cfg(feature = "alloc")]
#[doc(hidden)]
pub mod errand;
#[cfg(feature = "alloc")]
mod info;
#[cfg(feature = "alloc")]
#[doc(hidden)]
pub mod kept;
mod value;
#[doc(hidden)]
pub mod wire;

pub use address::PointAddress;
pub use declaration::{Declaration, MAX_POINTS, Unfit};
pub use value::{Kind, Value};
#[cfg(feature = "alloc")]
pub use {
    command::{CommandInfo, MAX_COMMANDS, MAX_FIELDS, Values},
    datum::{Datum, MAX_TEXT},
    info::{Class, PointInfo, Reading, TripState},
};
