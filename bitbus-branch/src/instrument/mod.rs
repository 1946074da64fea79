//! One tokio task owns each instrument. It samples the points at their own pace and carries out
//! writes, so nobody else ever waits for an instrument.
//!
//! # The idea
//!
//! An instrument does one thing at a time, and may take a whole timeout over it. Three things
//! compete for it: samples, ordinary writes, and the *urgent* writes by which the station's safety
//! switches outputs off. The owner takes one *action* at a time: it samples a group of points,
//! sends a write, or reads a write back. An action is made of *exchanges*, each a request with its
//! answer. A new urgent write ends the action under way between two exchanges, so it waits for one
//! exchange at most. An action that was ended is begun again later, unless it has sent a write.
//!
//! A port may have several *units*, as Modbus has. One that is dead must not starve the others.
//!
//! # A worked case
//!
//! An operator sets a supply's current, and an interlock trips while the driver is still emptying
//! the supply's queue of errors, which comes before an ordinary write.
//!
//! 1. Safety's `output = false` arrives in the urgent queue as a first try.
//! 2. The exchange under way ends. The operator's write was not sent, and goes back to its queue.
//! 3. `OUTP 0` is sent, and so are the trip's other writes. Then each is read back.
//! 4. Safety is told what the supply holds. If that is not `false` it writes again. That is a
//!    retry, which ends no action and alternates with samples, since it may go on for ever.
//! 5. The operator's write is begun again, unless safety has withdrawn it.
//!
//! # The files
//!
//! | File | Its job |
//! | --- | --- |
//! | `driver.rs` | What a protocol must do |
//! | `builder.rs` | Wiring points to a driver, and starting the task |
//! | `equipment.rs` | Calls the driver, with limits, and hides its type from all that follows |
//! | `owner.rs` | The task: it takes actions, and ends them for urgent writes |
//! | `priority.rs` | Which action comes next |
//! | `schedule.rs` | Which group is due, and whether a unit is down |
//! | `sampler.rs` | Reads, and notes what came of it |
//! | `readings.rs` | Stores samples and failures in the points, and logs each change once |
//! | `suspects.rs` | Which samples may be another question's answer |
//! | `queues.rs` | The writes that wait, and their stages |
//! | `writer.rs` | Sends a write, reads it back and replies |
//! | `probe.rs` | Reads every point once, with no owner |
//! | `scaling.rs`, `invalid.rs`, `recent.rs` | Parts that the drivers share |

mod builder;
mod driver;
mod equipment;
mod invalid;
mod owner;
mod priority;
mod probe;
mod queues;
mod readings;
mod recent;
mod sampler;
mod scaling;
mod schedule;
mod suspects;
mod writer;

pub use builder::{Instrument, RunningInstrument};
pub use driver::{Access, Direction, Driver, ExchangeLock, Fault, Sample, Tap, Wired};
pub(crate) use driver::{Care, Urgency};
pub(crate) use invalid::InvalidMarks;
pub use probe::{Overload, Probed};
pub(crate) use queues::RETRY_WINDOW;
pub(crate) use recent::RecentWrites;
pub(crate) use scaling::Scaling;
