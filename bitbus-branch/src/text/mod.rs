//! Instruments that speak lines of text, such as SCPI.
//!
//! [`Text`] has what holds for the whole instrument, such as its terminator. A [`Channel`] has one
//! point's question and command, and says how its value is found in the answer. An answer that can
//! be read in two ways makes its point fail, with the setting that would decide it.
//!
//! ```
//! use bitbus::Point;
//! use bitbus_branch::Instrument;
//! use bitbus_branch::text::{Channel, Text};
//!
//! let driver = Text::new("serial:/dev/ttyUSB0?baud=9600".parse()?).terminator("\r\n");
//! let mut supply = Instrument::new("supply", driver.error_query("SYST:ERR?", None));
//! let channel = Channel::new().read("CURR?").write("CURR {:.3}");
//! supply.point(Point::new("current", 0.0).unit("A"), channel)?;
//! # Ok::<(), bitbus::ConfigError>(())
//! ```

// `driver.rs` asks and commands, and `sync_query.rs` helps it back into step. What is heard goes
// through `lines.rs`, which cuts it into answers, and `answer.rs` and `units.rs`, which find the
// value. `template.rs` puts a value into a command.

mod answer;
mod channel;
mod driver;
mod lines;
mod sync_query;
mod template;
mod units;

pub use channel::Channel;
pub use driver::Text;
