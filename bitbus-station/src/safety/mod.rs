//! What a station does by itself to keep its bench safe.
//!
//! [`machine`] has all the rules. [`shared`] puts it behind one lock, so that a sample is judged
//! by whichever thread stores it. [`driver`] is the task that carries out its writes and keeps its
//! time, and [`Safeguards`] is what the rest of the station calls. None of them waits for the line,
//! the disk or a handler before it acts.

mod assemble;
mod driver;
#[cfg(all(test, bitbus_loom))]
mod loom_models;
mod machine;
mod safeguards;
mod settings;
mod shared;

pub(crate) use assemble::{Declarations, Layout, RESET_COMMAND};
pub(crate) use machine::{Author, Occasion, Start};
pub(crate) use safeguards::Safeguards;
pub use settings::{Interlock, Safety};
