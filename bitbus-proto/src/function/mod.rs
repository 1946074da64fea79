//! The nine functions of NASA TM-4149, on tasks 1 to 9 of a station's extension.

mod order;
#[cfg(feature = "alloc")]
mod owned;
mod reply;

pub use order::{Content, Function, MAX_SEGMENT, MailboxToken, Order, SegmentToken, Status};
#[cfg(feature = "alloc")]
pub use owned::{Parcel, Reply};
pub use reply::{ParcelRef, ReplyRef};
