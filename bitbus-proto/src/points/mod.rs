//! Monitor and control points: named values that a station declares and a master reads and writes.

mod address;
mod declaration;
#[cfg(feature = "alloc")]
mod info;
mod value;
pub mod wire;

pub use address::PointAddress;
pub use declaration::{Declaration, MAX_POINTS, Unfit};
#[cfg(feature = "alloc")]
pub use info::{PointInfo, Reading};
pub use value::{Kind, Value};
