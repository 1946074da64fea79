//! `lab.toml`. Everything in it is checked before anything starts.
//!
//! [`read`] parses the file into the tree of `bitbus_config`, and hands each table to the file
//! that is named after it. That refuses unknown keys, reads the others, and returns plain settings
//! or a mistake with its line. The result is a [`Config`], which a reload compares with the one in
//! force. Without a file, [`single_line`] makes one from the command line.
//!
//! | File | Its job |
//! | --- | --- |
//! | `file.rs` | The top level and `[history]`, and the order in which the tables are read |
//! | `line.rs`, `foreign.rs` | `[[line]]` and `[[line.foreign]]` |
//! | `rule.rs` | `[[point]]` |
//! | `allow.rs`, `forward.rs`, `http.rs`, `mqtt.rs`, `notify.rs` | The tables of those names |
//! | `values.rs` | Names, tokens and addresses, which the command line takes too |
//! | `checked.rs` | The result |
//! | `warnings.rs`, `explain.rs` | What `--check` and `--explain` say of the result |

mod allow;
mod checked;
mod explain;
mod file;
mod foreign;
mod forward;
mod http;
mod line;
mod mqtt;
mod notify;
mod rule;
mod values;
mod warnings;

pub use allow::Permit;
pub use checked::{
    Config, LineConfig, Source, UNNAMED_LINE, check_standby, dir, lines, single_line,
};
pub use explain::explain;
pub use file::read;
pub use forward::ForwardConfig;
pub use http::{HttpConfig, HttpOverrides};
pub use mqtt::MqttConfig;
pub use notify::{Format, NoticeConfig, NotifierConfig, Target, Url};
pub use values::{Listen, Name, Token, check_station_name};
pub use warnings::collect_warnings;
