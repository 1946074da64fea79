//! A station's points: how they are declared, measured, written and served.

mod any;
mod cell;
mod measure;
mod plausible;
mod serve;
mod slot;
mod table;
mod typed;
mod write;

pub use any::AnyPoint;
pub(crate) use cell::Observer;
pub(crate) use slot::Slot;
pub(crate) use table::{PointTable, check_addition};
pub use typed::{Point, PointType};
pub use write::Write;
