//! A whole station from `station.toml`, which `docs/instruments.md` describes.

mod bench;
mod channels;
mod commands;
mod file;
mod instruments;
mod interlocks;
mod models;
mod outline;
mod points;
mod running;
mod safety;
mod signature;

pub use bench::Bench;
pub use running::RunningBench;
