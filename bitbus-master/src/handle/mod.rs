//! What a master can ask of one station.

mod catalogue;
mod clock;
mod command;
mod discover;
mod files;
mod named;
mod options;
mod points;
mod ports;
mod rac;
mod segment;

pub(crate) use catalogue::Catalogue;
pub(crate) use discover::has_code;
pub(crate) use files::Commander;
pub use segment::RemoteSegment;
