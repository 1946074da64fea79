//! The SCUBA-2 bus backplane: one instruction line to up to ten cards, and a reply line from each.
//!
//! Its document does not list the command codes, so the application supplies them.

mod cards;
pub mod codec;
mod controller;
mod error;
mod sim;

pub use cards::{Card, Cards};
pub use codec::Instruction;
pub use controller::{Controller, ControllerBuilder, Replies};
pub use error::Error;
pub use sim::{Meaning, SimBackplane, SimCard};
