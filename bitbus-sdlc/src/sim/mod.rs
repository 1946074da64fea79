//! A simulated multi-drop, half-duplex bus, for demonstrations and for testing applications.
//!
//! Frames are encoded, damaged as [`Faults`] say, and decoded, and they take the time that the bit
//! rate implies. On a single-threaded runtime with tokio's clock paused, an hour passes in moments
//! and the same seed gives the same run.

mod bus;
mod faults;
mod port;
mod signal;
mod wire;

pub use bus::SimBus;
pub use faults::Faults;
pub use port::{PowerSwitch, SimPort};
pub use wire::SimStats;
