//! The station's side of the protocol. It needs no heap.
//!
//! A driver gives a [`Node`] each frame and carries out the [`Action`] that it returns. It then
//! calls [`Node::advance`], which gives out the answer when that is due, and calls it again by
//! [`Node::deadline`].
//!
//! The node starts commands and does not run them. [`Clock`] and [`points`] help a driver to run
//! the framework's own.

mod action;
mod broadcasts;
mod clock;
mod functions;
mod line_watch;
mod node;
mod objects;
pub mod points;
mod pool_objects;
mod rac;
mod replies;
mod settings;
mod tagged;

pub use action::{Action, MessageReceipt, Receipt, Reset, Warning};
pub use clock::Clock;
pub use node::{Node, StationCounters};
pub use objects::{Buffer, Objects};
pub use pool_objects::{PoolObjects, RequestState};
pub use rac::{Access, Space};
pub use settings::{Effect, NotStarted, Settings};
