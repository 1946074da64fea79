//! A live image of the laboratory, after VLA Computer Memo 114.
//!
//! A [`Monitor`] scans the points of every listed station into memory. Readers, subscribers and
//! the alarm checker use that image and never touch the bus.

mod alarm;
mod builder;
mod checker;
mod entry;
mod error;
mod filter;
mod handle;
mod image;
mod judge;
mod limits;
pub(crate) mod review;
mod roll_call;
mod rule;
mod rules;
mod scan;
mod shared;
mod state;
mod subscription;
mod update;
mod watch;

pub(crate) use checker::{START_UP, WHOLE_STATION};
#[cfg(feature = "history")]
pub(crate) use shared::Shared;

pub use alarm::{Alarm, AlarmKind, Level};
pub use builder::MonitorBuilder;
pub use error::LookupError;
pub use handle::Monitor;
pub use limits::Limits;
pub use rule::Rule;
pub use state::{Latches, PointId, PointState, Quality};
pub use subscription::Subscription;
pub use update::Update;
pub use watch::{Sample, Until, Watch};
