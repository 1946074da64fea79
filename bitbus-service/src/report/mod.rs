//! The JSON of the API, of MQTT and of the program. Its fields and schema names are released.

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
