//! `lab.toml`. Everything in it is checked before anything starts.

mod allow;
mod checked;
mod warnings;
mod explain;
mod file;
mod foreign;
mod forward;
mod http;
mod line;
mod mqtt;
mod notify;
mod permit;
mod rule;
mod values;

pub use checked::{
    Config, LineConfig, Source, UNNAMED_LINE, check_standby, dir, lines, single_line,
};
pub use warnings::doubts;
pub use explain::explain;
pub use file::read;
pub use forward::ForwardConfig;
pub use http::{HttpConfig, HttpOverrides};
pub use mqtt::MqttConfig;
pub use notify::{Format, NoticeConfig, NotifierConfig, Target, Url};
pub use permit::Permit;
pub use values::{Listen, Name, Token, check_station_name};
