//! The JSON of the API, of MQTT and of the program.
//!
//! The names of these types and of their fields are released. Their doc comments are written for
//! the API's users, since they become its OpenAPI description.

mod alarms;
mod commands;
mod event;
mod history;
mod points;
mod records;
mod results;
mod state;
mod timestamp;

pub use alarms::*;
pub use commands::*;
pub use event::*;
pub use history::*;
pub use points::*;
pub use records::*;
pub use results::*;
pub use state::*;
pub use timestamp::*;
