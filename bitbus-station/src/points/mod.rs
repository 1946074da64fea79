//! A station's points: how they are declared, measured, written and served.
//!
//! The application declares a point as a [`Point`] or an [`AnyPoint`], and keeps a clone. All
//! clones share one [`cell`], which has the present value. A value gets there in one of three ways:
//!
//! - The application sets it.
//! - Its `on_read` hook returns it. [`measure`] calls that when the master asks, or at the point's
//!   period.
//! - A write has succeeded. [`safety`](crate::safety) admits the write, and the point's [`slot`]
//!   passes it to the `on_write` hook.
//!
//! Each value is first checked to be [`plausible`], and the cell then shows it to the interlocks.
//! The [`table`] has the slots of a running station, and answers the master.

mod any;
mod cell;
mod measure;
mod plausible;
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
