//! The SCUBA-2 bus backplane: one instruction line to up to ten cards, and a reply line from each.
//!
//! Its document does not list the command codes, so the application supplies them.
//!
//! The [`Controller`] plays the clock card. It sends an [`Instruction`] to some [`Cards`], gathers
//! their [`Replies`], and sends it again to those that gave none. A toggle bit, which changes with
//! each new instruction, lets a card notice one that it has missed.
//!
//! ```
//! use bitbus_branch::backplane::{Card, Instruction, Meaning, SimBackplane};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! const ACTIVE_ROW: u8 = 0x01;
//! let mut subrack = SimBackplane::new([(ACTIVE_ROW, Meaning::Parameter(1))], true);
//! subrack.add(Card::Ac);
//! let controller = subrack.connect().start();
//!
//! let instruction = Instruction::new(ACTIVE_ROW).to([Card::Ac]).with_data(&[2]);
//! let replies = controller.write(instruction).await?.complete()?;
//! assert_eq!(replies.values[&Card::Ac], [2]);
//! # Ok(()) }
//! ```

mod cards;
pub mod codec;
mod controller;
mod error;
mod lines;
mod sim;

pub use cards::{Card, Cards};
pub use codec::Instruction;
pub use controller::{Controller, ControllerBuilder};
pub use error::Error;
pub use lines::Replies;
pub use sim::{Meaning, SimBackplane, SimCard};
