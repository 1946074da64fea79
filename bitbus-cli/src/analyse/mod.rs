//! `bitbus decode` and `bitbus sniff`: frames from a file or a live line, as lines or a summary.

mod decode;
mod printer;
mod sniff;
mod summary;

pub use decode::{DecodeArgs, decode};
pub use sniff::{SniffArgs, sniff};
