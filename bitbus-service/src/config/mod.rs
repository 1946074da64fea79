//! `lab.toml`. Everything in it is checked before anything starts.

mod checked;
mod file;
mod http;
mod line_table;
mod mqtt;
mod point_table;
mod values;

pub use checked::{Config, LineConfig, UNNAMED_LINE, lines, single_line};
pub use file::read;
pub use http::{HttpConfig, HttpOverrides};
pub use mqtt::MqttConfig;
pub use values::{Listen, Name, Token, check_station_name};
