//! `bitbus decode` and `bitbus sniff`: frames from a file or a live line, as lines or a summary.
//!
//! `decode` gets its frames from `bitbus_capture::read`, and `sniff` from a line. Both hand them to
//! `printer`, which works out who sent each, and prints it or counts it for `summary`.

mod decode;
mod printer;
mod sniff;
mod summary;

pub use decode::{DecodeArgs, decode};
pub use sniff::{SniffArgs, sniff};
