//! What the other bitbus crates need of this one. It is not public API, and may change in any release.
//!
//! Every item is listed by name, and some crate uses each.

// Both roles: the task that owns a line, and the running of handlers.
pub use crate::handler::{BoxFuture, Handlers, cancelling, guarded, panicked};
pub use crate::runtime::{DeadlineTimer, Tasks, Timebase, let_others_run};
pub use crate::sync::lock;
pub use crate::time_arithmetic::{bounded, clock_reading, seconds_between, since_1970};

// Both roles: the layouts of commands and requests.
pub use bitbus_proto::fields::{Fields, Malformed, Put};
pub use bitbus_proto::service;

// Both roles: the two ends of a file's transfer, and the names of records.
pub use crate::files::endpoint::{Endpoint, Key, Placement};
pub use crate::files::name::{MAX_NAME, escape_path, fit_name, original_name, split_extension};
pub use crate::files::remote::{Caller, RemoteStore, put_digest, take_digest};
pub use crate::files::server::{FileServer, list_page, put_listing};
pub use crate::files::transfer::{
    Place, Report, copy, fetch_bytes, find_durable, local_file, send_bytes,
};

// Whoever has files of its own in a store's directory: the archive, the records and the service.
pub use crate::files::directory::{reopen_root, sync_folder_in};
pub use crate::files::protection::{lies_within, refuse_key};
pub use crate::files::raw::RawStore;
pub use crate::line_file::LineFile;

// The station: its segments and mailboxes as the master uses them.
pub use crate::objects::remote::RemoteAccess;
pub use crate::objects::table::Purpose;

/// The reason of a point that nobody has set or written. That is no failure of an instrument.
pub const NO_VALUE_YET: &str = "it has no value yet";

/// The messages of task 10, on the heap, for tests that play a station.
pub mod extension {
    pub use bitbus_proto::extension::{Hello, Operation};

    /// Cuts messages into fragments.
    pub type Sender = bitbus_proto::extension::Sender<bitbus_proto::memory::Heap>;
}

/// Files on Unix and on Windows.
pub mod system {
    pub use crate::files::windows_names::storable_name;
    pub use crate::system::{
        Identity, Space, can_run, check_writable, host_name, identity, identity_of, read_at, space,
        sync_folder, temporary_file,
    };
}

/// Records as they travel between a station and the master.
pub mod records {
    pub use crate::records::wire::{
        Block, CopyHint, FOLLOWS, Listed, MAX_BLOCK, MAX_GROWING, MAX_LISTED, MAX_LISTED_FAULTS,
        MAX_NAME_DEPTH, MAX_QUEUED, Offer, Order, PrefixHash, RecordId, Summary, Survey, name_mark,
        put_kept, take_kept,
    };
}
