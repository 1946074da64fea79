//! What `lab.toml` and `station.toml` have in common. This is not public API.
#![allow(missing_docs, reason = "internal")]

mod reader;
mod values;

pub use reader::{Mistake, read, resolve};
pub use values::{Parsed, Time, duration, parse};
