//! `lab.toml`. Everything in it is checked before anything starts.

mod allow;
mod checked;
mod doubts;
mod explain;
mod file;
mod foreign_table;
mod forward;
mod http;
mod line_table;
mod mqtt;
mod notify;
mod permit;
mod point_table;
mod values;

pub use checked::{
    Config, LineConfig, Source, UNNAMED_LINE, check_standby, dir, lines, single_line,
};
pub use doubts::doubts;
pub use explain::explain;
pub use file::read;
pub use forward::ForwardConfig;
pub use http::{HttpConfig, HttpOverrides};
pub use mqtt::MqttConfig;
pub use notify::{Format, NoticeConfig, NotifierConfig, Target, Url};
pub use permit::Permit;
pub use values::{Listen, Name, Token, check_station_name};
