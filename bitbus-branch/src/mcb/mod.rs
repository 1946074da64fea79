//! The VLBA Monitor and Control Bus: 16-bit registers in one 15-bit address space, at 57,600 baud.
//!
//! A [`Controller`] reads and writes the registers. It is also a [`Driver`](crate::Driver), whose
//! channel is a [`Register`]. It works on any [`Port`]: a [`SerialPort`], which has the parity that
//! the bus needs, a [`StreamPort`], or a [`SimBranch`].
//!
//! ```
//! use bitbus_branch::mcb::{Controller, SimBranch, codec::Scheme};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let branch = SimBranch::new(Scheme::Original);
//! let device = branch.add_interface(5);
//! let builder = Controller::builder(Scheme::Original).interface(5, 0x0200..0x0220);
//! let controller = builder.start(branch)?;
//!
//! controller.write(0x0201, 17).await?;
//! assert_eq!(device.get(1), 17);
//! # Ok(()) }
//! ```

mod bus;
pub mod codec;
mod controller;
mod driver;
mod error;
mod port;
mod sim;

pub use controller::{Controller, ControllerBuilder};
pub use driver::Register;
pub use error::Error;
pub use port::{Port, SerialPort, StreamPort};
pub use sim::{SimBranch, SimDevice};
