//! What `lab.toml` and `station.toml` have in common. This is not public API.
#![allow(missing_docs, reason = "internal")]
#![doc(hidden)]

mod reader;
mod sources;
mod tree;
mod values;

pub use reader::{read, resolve};
pub use sources::{Mistake, Sources};
pub use tree::{Entry, Item, Table, nearest};
pub use values::{Parsed, Time, duration, parse};
