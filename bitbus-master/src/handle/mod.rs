//! What a master can ask of one station.

mod catalogue;
mod clock;
mod command;
mod files;
mod options;
mod points;
mod rac;
mod segment;

pub(crate) use catalogue::Catalogue;
pub(crate) use files::Commander;
pub(crate) use points::has_code;
pub use segment::RemoteSegment;
