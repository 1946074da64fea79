//! A simulated multi-drop, half-duplex bus, for demonstrations and for testing applications.
//!
//! Frames are encoded, damaged as [`Faults`] say, and decoded, and they take the time that the bit
//! rate implies. On a single-threaded runtime with tokio's clock paused, an hour passes in moments
//! and the same seed gives the same run.
//!
//! Each master or station gets a [`SimPort`] of one [`SimBus`] in place of a real line:
//!
//! ```
//! use bitbus_sdlc::line::{Line, LineEvent};
//! use bitbus_sdlc::sim::{Faults, SimBus};
//! use bitbus_sdlc::{Frame, FrameKind};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() {
//! let bus = SimBus::new(375_000).with_seed(7);
//! let mut sender = bus.port();
//! let mut receiver = bus.port();
//! let frame = Frame::bare(27, FrameKind::Disc);
//!
//! sender.send(&[frame.clone()]).await;
//! assert_eq!(receiver.receive().await, LineEvent::Frame(frame.clone()));
//!
//! bus.set_faults(Faults::new().loss(1.0));
//! sender.send(&[frame]).await;
//! assert_eq!(bus.stats().lost, 1);
//! # }
//! ```

// No task runs the bus. `wire` works out a frame's whole fate when it is sent, with `signal` for its
// bits, and puts the result in each receiver's inbox with the time of its arrival. A `port` sleeps
// until that time. The order of the random draws is part of what a seed means.

mod bus;
mod faults;
mod port;
mod signal;
mod wire;

pub use bus::SimBus;
pub use faults::Faults;
pub use port::{PowerSwitch, SimPort};
pub use wire::SimStats;
