//! Modbus instruments: RTU on a serial port or through a device server, and Modbus TCP.
//!
//! One [`Modbus`] drives all the units on a port, and a [`Register`] says where a point's value is.
//! Neighbouring registers with the same period are read in one request.
//!
//! ```
//! use bitbus::Point;
//! use bitbus_branch::Instrument;
//! use bitbus_branch::modbus::{Format, Modbus, Register};
//!
//! let driver = Modbus::rtu("serial:/dev/ttyUSB0?baud=19200&parity=even".parse()?);
//! let mut chamber = Instrument::new("chamber", driver);
//! let tenths = Register::input(100).unit(2).format(Format::I16).scale(0.1, 0.0);
//! chamber.point(Point::new("temperature", 0.0).unit("°C"), tenths)?;
//! # Ok::<(), bitbus::ConfigError>(())
//! ```

// `driver.rs` makes the requests, `frames.rs` finds the answers and takes them apart, and
// `register.rs` turns their words into values.

mod driver;
mod frames;
mod register;

pub use driver::Modbus;
pub use register::{Format, Register};
