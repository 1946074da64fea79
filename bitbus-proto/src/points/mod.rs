//! Monitor and control points: named values that a station declares and a master reads and writes.
//! Named commands are declared beside them.
//!
//! A station's points form a list, and reads and writes name a point by its index in that list. Each
//! also carries the list's fingerprint, so that an index is never applied to a list that has changed.
//!
//! There are two levels. A [`Declaration`] and a [`Value`] need no heap, and every station and
//! master knows them. `PointInfo`, `Datum` and `CommandInfo` add descriptions, texts, named states
//! and commands, which travel in a station's *description*.
//!
//! | File | Job |
//! | --- | --- |
//! | `value.rs`, `address.rs`, `declaration.rs` | The first level |
//! | `datum.rs`, `info.rs`, `command.rs` | The second |
//! | `wire.rs`, `described.rs` | How each level travels |
//! | `relayed.rs` | How a relayed request travels |
//! | `kept.rs` | How a station's backlog of samples travels |

mod address;
#[cfg(feature = "alloc")]
mod command;
#[cfg(feature = "alloc")]
mod datum;
mod declaration;
// `bitbus-master` and `bitbus-station` need these layouts, one to write each and one to read it.
#[cfg(feature = "alloc")]
#[doc(hidden)]
pub mod described;
// The same two need this, and `bitbus-service` routes relayed requests.
#[cfg(feature = "alloc")]
mod info;
#[cfg(feature = "alloc")]
#[doc(hidden)]
pub mod relayed;
// `bitbus-station` writes these pages, and `bitbus-master` reads them.
#[cfg(feature = "alloc")]
#[doc(hidden)]
pub mod kept;
mod value;
// `bitbus-master`, `bitbus-station` and `bitbus-embedded` need these layouts.
#[doc(hidden)]
pub mod wire;

pub use address::PointAddress;
#[cfg(feature = "alloc")]
pub use command::{CommandInfo, MAX_COMMANDS, MAX_FIELDS, Values};
#[cfg(feature = "alloc")]
pub use datum::{Datum, MAX_TEXT};
pub use declaration::{Declaration, MAX_POINTS, Unfit};
#[cfg(feature = "alloc")]
pub use info::{Class, PointInfo, Reading, TripState};
pub use value::{Kind, Value};
