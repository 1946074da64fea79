//! A whole station from `station.toml`, which `docs/instruments.md` describes.
//!
//! [`Bench::read`] checks the file and builds the station and its instruments, but opens nothing.
//! [`Bench::start`] gives a [`RunningBench`]. For a reload the file is read again into a new
//! `Bench`, so a file with a mistake changes nothing.

// The tables are read in this order, since each refers to those before it:
//
// | File | Its job |
// | --- | --- |
// | `file.rs` | The keys above the tables, and this order |
// | `models.rs` | Merges each instrument's model into its table and its points' tables |
// | `instruments.rs`, `drivers.rs` | `[[instrument]]`: who shares a port, and its driver's keys |
// | `points.rs` | `[[point]]`: wires each to its port, or lets the station hold it |
// | `declaration.rs`, `channels.rs` | A point's keys: what it is, and where in the instrument |
// | `safety.rs`, `interlocks.rs`, `commands.rs` | The tables of those names |
//
// The result is in `bench.rs` and `port.rs`, and at work in `running.rs`. A reload compares two
// files by their `outline.rs`, which holds the `signature.rs` of each table.

mod bench;
mod channels;
mod commands;
mod declaration;
mod drivers;
mod file;
mod instruments;
mod interlocks;
mod models;
mod outline;
mod points;
mod port;
mod running;
mod safety;
mod signature;

pub use bench::Bench;
pub use running::RunningBench;
