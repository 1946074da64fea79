//! Who is polled when.

mod adaptive;
mod fixed;
mod interface;
mod polling;

pub(super) use interface::{Outcome, Schedule};
pub use polling::Polling;
