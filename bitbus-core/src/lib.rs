//! What bitbus masters and stations share, from the frame upwards:
//!
//! - [`message`]: the 7-byte-header message in a frame's information field.
//! - [`rac`] and [`function`]: remote access and control, and the nine functions on tasks 1 to 9.
//! - [`objects`]: the segments and mailboxes that those functions work on.
//! - [`Call`], [`Failure`] and [`Error`]: commands and requests, and what became of them.
//! - [`files`], [`records`], [`time`] and [`points`]: the services built on commands and requests.

mod cancellation;
pub mod files;
mod handler;
mod line_file;
pub mod objects;
pub mod records;
mod runtime;
mod sync;
mod system;
mod text;
pub mod time;

pub use bitbus_proto::{Cause, ConfigError, Error, Failure, HandlerResult, Priority, Refusal};
pub use bitbus_proto::{describe_frame, describe_message, printable};
pub use bitbus_proto::{function, message, rac};
pub use cancellation::Cancellation;
pub use handler::Call;

use bitbus_proto::{fields, service};

/// Monitor and control points: named values that a station declares and a master reads and writes.
pub mod points {
    pub use bitbus_proto::points::{Class, CommandInfo, Datum, MAX_TEXT, TripState, Values};
    pub use bitbus_proto::points::{Kind, MAX_POINTS, PointAddress, PointInfo, Reading, Value};
}

/// Shared by the other bitbus crates, and not part of the public API.
#[doc(hidden)]
pub mod internal {
    pub use crate::files::endpoint::{Endpoint, Key, Placement, Slice};
    pub use crate::files::name::{MAX_NAME, escape_path, fit_name, original_name, split_extension};
    pub use crate::files::server::{FileServer, list_page, put_listing};
    pub use crate::files::transfer::{
        Place, Report, copy, fetch_bytes, find_durable, local_file, send_bytes,
    };
    pub use crate::files::{
        directory::{reopen_root, sync_folder_in},
        protection::{lies_within, refuse_key},
        raw::RawStore,
        remote::*,
    };
    pub use crate::handler::{BoxFuture, Handlers, cancelling, guarded, panicked};
    pub use crate::line_file::LineFile;
    pub use crate::objects::{remote::*, table::Purpose};
    pub use crate::runtime::{DeadlineTimer, Tasks, Timebase, let_others_run};
    pub use crate::sync::lock;
    pub use crate::time::{clock_reading, seconds_between, since_1970};

    /// The messages of task 10, on the heap.
    pub mod extension {
        pub use bitbus_proto::extension::{Hello, Operation};

        /// Cuts messages into fragments.
        pub type Sender = bitbus_proto::extension::Sender<bitbus_proto::memory::Heap>;
    }
    pub use bitbus_proto::fields::{Fields, Malformed, Put};
    pub use bitbus_proto::service;

    /// Files on Unix and on Windows.
    pub mod system {
        pub use crate::files::windows_names::storable_name;
        pub use crate::system::*;
    }

    /// Records as they travel.
    pub mod records {
        pub use crate::records::wire::*;
    }

    /// The reason of a point that nobody has set or written. That is no failure of an instrument.
    pub const NO_VALUE_YET: &str = "it has no value yet";

    /// `time`, cut to a length that can safely be added to any instant.
    pub fn bounded(time: std::time::Duration) -> std::time::Duration {
        time.min(std::time::Duration::from_secs(10 * 365 * 24 * 3600))
    }
}
