//! One task owns each instrument. It samples the points at their own pace and carries out writes,
//! so nobody else ever waits for it.

mod builder;
mod driver;
mod equipment;
mod invalid;
mod queues;
mod owner;
mod probe;
mod recent;
mod scaling;
mod schedule;

pub use builder::{Instrument, RunningInstrument};
pub use driver::{Access, Direction, Driver, ExchangeLock, Fault, Sample, Tap, Wired};
pub(crate) use invalid::InvalidMarks;
pub(crate) use queues::SAME_EFFORT;
pub use probe::{Overload, Probed};
pub(crate) use recent::RecentWrites;
pub(crate) use scaling::Scaling;
