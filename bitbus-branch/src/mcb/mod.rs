//! The VLBA Monitor and Control Bus: 16-bit registers in one 15-bit address space, at 57,600 baud.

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
