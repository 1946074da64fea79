//! Modbus instruments: RTU on a serial port or through a device server, and Modbus TCP.

mod driver;
mod frames;
mod register;

pub use driver::Modbus;
pub use register::{Format, Register};
